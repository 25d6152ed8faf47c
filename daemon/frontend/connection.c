/* A connection runs one request at a time, which keeps replies in order and lets each request see
 * what those before it did, and it receives the next one meanwhile. On its turn it reads, frames
 * and answers until its time is up or it must wait, and then writes all the replies at once. */
#include "daemon/frontend/connection.h"

#include <unistd.h>

#include "daemon/net/tls.h"
#include "daemon/runtime/clock.h"
#include "daemon/runtime/timeouts.h"

#define TURN_TIME (400 * MICROSECOND)

enum {
    INPUT_BYTES = 128 << 10,
    LARGEST_READ_BYTES = 1 << 20,
    UNSENT_BYTES = 8 << 20, /* Past this, no more requests are begun. */
    COPIED_REPLY_BYTES = 32 << 10,
};

#define CONNECTION_OF(pointer, member)                                                             \
    ((struct connection *)(void *)((char *)(pointer)-offsetof(struct connection, member)))

static void schedule(struct connection *connection)
{
    loop_schedule(connection->io->loop, &connection->turn);
}

void connection_fail(struct connection *connection)
{
    connection->failed = true;
    if (connection->running)
        connection->running->cancelled = true;
    schedule(connection);
}

void connection_finish(struct connection *connection)
{
    connection->ended = true;
    schedule(connection);
}

static bool has_request(const struct connection *connection)
{
    return connection->incoming && connection->incoming->message->complete;
}

/* The frame being received. NULL when out of memory. */
static struct message *incoming_frame(struct connection *connection)
{
    if (!connection->incoming)
        connection->incoming = call_new(connection->io->context, connection->codec);
    return connection->incoming ? connection->incoming->message : NULL;
}

static void take_no_more(struct connection *connection)
{
    connection->lost = true;
    connection->refused_at = connection->heard_at = clock_now();
}

static bool send_last_reply(struct connection *connection, const struct fault *fault)
{
    struct message *frame = incoming_frame(connection);
    if (!frame)
        return false;
    frame->fault = *fault;
    connection->codec->refuse(connection->session, frame);
    take_no_more(connection);
    connection->incoming->received_at = connection->heard_at;
    return true;
}

void connection_time_out(struct connection *connection, const char *why)
{
    struct fault fault = {0};
    fault_set(&fault, FAULT_TIMEOUT, "%s", why);
    connection->failed = !send_last_reply(connection, &fault);
    schedule(connection);
}

static void account_for_buffers(struct connection *connection, size_t input_bytes)
{
    budget_hold(&connection->io->context->budget, &connection->held,
                input_bytes + evbuffer_get_length(connection->output));
}

/* After bytes have gone into the incoming frame. */
static void account_for_frame(struct connection *connection, uint64_t now)
{
    struct call *call = connection->incoming;
    struct transport *transport = &connection->transport;
    struct message *frame = call->message;
    /* What has moved from the input to the frame must not count twice against it. */
    if (message_bytes(frame) > BUDGET_SMALL_BYTES)
        account_for_buffers(connection, connection->input_end - connection->input_at);
    if (!budget_claim(&call->context->budget, &call->held, message_bytes(frame), &frame->fault))
        connection->codec->refuse(connection->session, frame);
    if (!frame->complete)
        return;
    call->received_at = connection->heard_at = now;
    if (frame->fault.code)
        connection->refused_at = now;
    connection->lost |= frame->last;
    if (frame->wants_fd)
        call->fd = transport_take_fd(transport, &frame->fault);
    if (transport->passed_count)
        transport_expire_fds(transport,
                             transport->received - (connection->input_end - connection->input_at));
}

static bool has_input(const struct connection *connection)
{
    return connection->input_at < connection->input_end && !connection->input_is_cut;
}

static void frame_input(struct connection *connection, struct message *frame, uint64_t now)
{
    if (connection->lost) {
        connection->input_at = connection->input_end;
        return;
    }
    if (connection_phase(connection) == CODEC_IDLE)
        connection->heard_at = now;
    connection->input_at += connection->codec->feed(connection->session, frame,
                                                    connection->input + connection->input_at,
                                                    connection->input_end - connection->input_at);
    connection->input_is_cut = !frame->complete;
    account_for_frame(connection, now);
}

static size_t read_into(struct connection *connection, uint8_t *to, size_t room, uint64_t now)
{
    struct transport *transport = &connection->transport;
    size_t got;
    enum io_status status = transport_read(transport, to, room, &got);
    connection->readable = !transport->drained;
    connection->ended |= status == IO_END;
    connection->failed |= status == IO_FAILED;
    if (transport->received - connection->heard_bytes >= PROGRESS_BYTES) {
        connection->heard_bytes = transport->received;
        connection->heard_at = now;
    }
    return got;
}

/* Reads straight into the payload. False when the codec wants the bytes fed to it. */
static bool read_payload(struct connection *connection, struct message *frame, uint64_t now)
{
    size_t room;
    uint8_t *space =
        connection->lost ? NULL : connection->codec->space(connection->session, frame, &room);
    if (space)
        connection->codec->filled(connection->session, frame,
                                  read_into(connection, space, MIN(room, LARGEST_READ_BYTES), now));
    if (space || frame->complete)
        account_for_frame(connection, now);
    return space || frame->complete;
}

static void read_input(struct connection *connection, uint64_t now)
{
    size_t left = connection->input_end - connection->input_at;
    if (!connection->input && !(connection->input = malloc(INPUT_BYTES))) {
        connection->failed = true;
        return;
    }
    memmove(connection->input, connection->input + connection->input_at, left);
    size_t got = read_into(connection, connection->input + left, INPUT_BYTES - left, now);
    connection->input_at = 0;
    connection->input_end = left + got;
    connection->input_is_cut = !got;
}

/* Takes one step towards a complete request. False when there is none to take. */
static bool receive(struct connection *connection, uint64_t now)
{
    bool can_read = connection->readable && !connection->ended;
    bool cut_short =
        connection->ended && !connection->lost && connection_phase(connection) != CODEC_IDLE;
    if (!has_input(connection) && !can_read && !cut_short)
        return false;
    struct message *frame = incoming_frame(connection);
    if (!frame) {
        connection->failed = true;
    } else if (has_input(connection)) {
        frame_input(connection, frame, now);
    } else if (cut_short) {
        connection->codec->end(connection->session, frame);
        account_for_frame(connection, now);
    } else if (!read_payload(connection, frame, now)) {
        read_input(connection, now);
    }
    return true;
}

static void free_reply(const void *data, size_t len, void *memory)
{
    free(memory);
}

static bool append_reply(struct evbuffer *output, struct buffer *reply)
{
    if (reply->len <= COPIED_REPLY_BYTES)
        return evbuffer_add(output, reply->data, reply->len) == 0;
    if (evbuffer_add_reference(output, reply->data, reply->len, free_reply, reply->data) != 0)
        return false;
    reply->data = NULL; /* Handed over. */
    return true;
}

/* Takes the call. */
static void queue_reply(struct connection *connection, struct call *call, uint64_t now)
{
    struct buffer *reply = &call->reply;
    struct evbuffer *output = connection->output;
    if (!evbuffer_get_length(output))
        connection->sent_at = now;
    connection->failed |= reply->failed || !append_reply(output, reply);
    connection->running = NULL;
    connection->heard_at = now;
    call_free(call, now);
}

static void on_call_done(struct loop_task *task)
{
    struct call *call = call_of(task);
    struct connection *connection = call->owner;
    queue_reply(connection, call, clock_now());
    schedule(connection);
}

/* False when the loop has been taken over. */
static bool begin_request(struct connection *connection, uint64_t *now)
{
    struct context *context = connection->io->context;
    struct loop *loop = connection->io->loop;
    struct call *call = connection->running = connection->incoming;
    connection->incoming = NULL;
    if (!connection->rights_known)
        connection->rights =
            access_rights(&context->access, connection->transport.fd, connection->transport.ssl);
    connection->rights_known = true;
    call->rights = connection->rights;
    call->streams = &connection->streams;
    call->owner = connection;
    call->task.done = on_call_done;
    call->task.loop = loop;
    if (!call_is_quick(call) || !loop_has_standby(loop)) {
        workers_submit(context->workers, &call->task);
        return true;
    }
    if (!loop_run_here(loop, &call->task))
        return false;
    *now = clock_now();
    queue_reply(connection, call, *now);
    return true;
}

/* A client that does not read its replies is not read from, sooner so when memory is short. */
static bool may_begin(const struct connection *connection)
{
    const struct budget *budget = &connection->io->context->budget;
    size_t unsent = evbuffer_get_length(connection->output);
    return !connection->running &&
           (unsent < BUDGET_SMALL_BYTES ||
            (unsent < UNSENT_BYTES && budget_used(budget) < budget->limit / 4));
}

static void send_replies(struct connection *connection, uint64_t now)
{
    size_t before = evbuffer_get_length(connection->output);
    if (!before || connection->failed)
        return;
    connection->failed = transport_write(&connection->transport, connection->output) != IO_OK;
    if (evbuffer_get_length(connection->output) < before)
        connection->sent_at = connection->heard_at = now;
}

static void watch(struct connection *connection, struct event *event, bool *added, bool wanted)
{
    if (wanted != *added)
        connection->failed |= (wanted ? event_add(event, NULL) : event_del(event)) != 0;
    *added = wanted;
}

static void watch_socket(struct connection *connection)
{
    const struct transport *transport = &connection->transport;
    bool reads = !connection->ended && !has_request(connection);
    bool writes = evbuffer_get_length(connection->output);
    bool on_read =
        (reads && !transport->read_needs_write) || (writes && transport->write_needs_read);
    bool on_write =
        (writes && !transport->write_needs_read) || (reads && transport->read_needs_write);
    watch(connection, connection->read_event, &connection->reading, on_read && !connection->failed);
    watch(connection, connection->write_event, &connection->writing,
          on_write && !connection->failed);
}

static void destroy(struct connection *connection)
{
    struct context *context = connection->io->context;
    enum admission admission = connection->admission;
    LIST_REMOVE(connection, link);
    loop_unschedule(connection->io->loop, &connection->turn);
    if (connection->read_event)
        event_free(connection->read_event);
    if (connection->write_event)
        event_free(connection->write_event);
    call_free(connection->incoming, 0);
    stream_table_fini(&connection->streams, context);
    evbuffer_free(connection->output);
    free(connection->input);
    budget_hold(&context->budget, &connection->held, 0);
    transport_fini(&connection->transport);
    free(connection);
    context_release(context, admission);
}

/* Closing with input unread would reset the connection, and could lose the last replies. So the
 * daemon shuts its own side, and discards input until the peer closes or time is up.
 * True when the connection is over. */
static bool wind_down(struct connection *connection, uint64_t now)
{
    if (connection->running || has_request(connection) || has_input(connection) ||
        evbuffer_get_length(connection->output))
        return false;
    uint64_t draining_since = connection->io->context->draining_since;
    bool between = connection_phase(connection) == CODEC_IDLE;
    if (draining_since && clock_passed(draining_since, DRAIN_GRACE_MS, now) && between &&
        !connection->streams.count && !transport_has_unread(&connection->transport))
        take_no_more(connection);
    bool over = connection->ended && (between || connection->lost);
    if (!connection->shut && (over || connection->lost)) {
        transport_shutdown(&connection->transport);
        connection->shut = true;
    }
    return over;
}

static void end_turn(struct connection *connection, uint64_t now)
{
    send_replies(connection, now);
    if (connection->input_at == connection->input_end) {
        free(connection->input);
        connection->input = NULL;
        connection->input_at = connection->input_end = 0;
    }
    account_for_buffers(connection, connection->input_end);
    watch_socket(connection);
    if (connection->failed && connection->running)
        connection->running->cancelled = true;
    else if (connection->failed || wind_down(connection, now))
        destroy(connection);
    else if (has_request(connection) && may_begin(connection))
        schedule(connection);
}

static bool serve(struct loop_turn *turn)
{
    struct connection *connection = CONNECTION_OF(turn, turn);
    uint64_t now = clock_now(), until = now + TURN_TIME;
    while (!connection->failed) {
        if (now > until) {
            schedule(connection);
            break;
        }
        if (!has_request(connection)) {
            if (!receive(connection, now))
                break;
            now = clock_now();
        } else if (!may_begin(connection)) {
            break;
        } else if (!begin_request(connection, &now)) {
            return false;
        }
    }
    end_turn(connection, now);
    return true;
}

static void on_ready(evutil_socket_t fd, short events, void *argument)
{
    struct connection *connection = argument;
    connection->readable |= events & EV_READ || connection->transport.read_needs_write;
    schedule(connection);
}

static void arrive(struct loop_task *task)
{
    struct connection *connection = CONNECTION_OF(task, arrival);
    struct event_base *base = loop_base(task->loop);
    int fd = connection->transport.fd;
    LIST_INSERT_HEAD(&connection->io->connections, connection, link);
    connection->read_event = event_new(base, fd, EV_READ | EV_PERSIST, on_ready, connection);
    connection->write_event = event_new(base, fd, EV_WRITE | EV_PERSIST, on_ready, connection);
    connection->failed = !connection->read_event || !connection->write_event;
    schedule(connection);
}

bool connection_start(struct io_loop *io, const struct frontend_ops *frontend, int fd, bool tls,
                      enum admission admission, const struct fault *fault)
{
    const struct limits *limits = &io->context->config->limits;
    struct connection *connection = calloc(1, sizeof *connection + frontend->codec->session_size);
    if (!connection)
        return false;
    *connection = (struct connection){
        .turn.serve = serve,
        .arrival = {.done = arrive, .loop = io->loop},
        .io = io,
        .admission = admission,
        .transport = {.fd = fd, .ssl = tls ? tls_session(io->context->tls) : NULL},
        .readable = true,
        .codec = frontend->codec,
        .session = connection + 1,
        .output = evbuffer_new(),
        .heard_at = clock_now(),
    };
    const struct codec_setup setup = {{limits->max_line, limits->max_payload, limits->max_batch},
                                      NULL};
    connection->codec->session_init(connection->session, &setup);
    SSL *ssl = connection->transport.ssl;
    if (connection->output && (!tls || (ssl && SSL_set_fd(ssl, fd))) &&
        (admission == ADMIT || send_last_reply(connection, fault))) {
        loop_post(&connection->arrival);
        return true;
    }
    if (connection->output)
        evbuffer_free(connection->output);
    SSL_free(ssl);
    free(connection);
    return false;
}
