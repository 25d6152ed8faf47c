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
    DIRECT_READ_BYTES = 32 << 10, /* With this much to come, a payload is read into its place. */
    LARGEST_READ_BYTES = 1 << 20,
    UNSENT_BYTES = 8 << 20, /* Past this, no more requests are begun. */
    COPIED_REPLY_BYTES = 32 << 10,
};

#define CONNECTION_OF(pointer, member)                                                             \
    ((struct connection *)(void *)((char *)(pointer)-offsetof(struct connection, member)))

static void schedule(struct connection *connection)
{
    loop_schedule(connection->site->loop, &connection->turn);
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
    return connection->incoming && connection->incoming->frame.complete;
}

/* The frame being received. NULL when out of memory. */
static struct frame *incoming_frame(struct connection *connection)
{
    if (!connection->incoming)
        connection->incoming = call_new(connection->site->server);
    return connection->incoming ? &connection->incoming->frame : NULL;
}

static void take_no_more(struct connection *connection)
{
    connection->framer.state = FRAMER_LOST;
    connection->refused_at = connection->heard_at = clock_now();
}

static bool send_last_reply(struct connection *connection, const struct fault *fault)
{
    struct frame *frame = incoming_frame(connection);
    if (!frame)
        return false;
    frame->fault = *fault;
    framer_refuse(&connection->framer, frame);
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
    budget_hold(&connection->site->server->budget, &connection->held,
                input_bytes + evbuffer_get_length(connection->output));
}

/* After bytes have gone into the incoming frame. */
static void account_for_frame(struct connection *connection, uint64_t now)
{
    struct call *call = connection->incoming;
    struct transport *transport = &connection->transport;
    struct frame *frame = &call->frame;
    /* What has moved from the input to the frame must not count twice against it. */
    if (frame_bytes(frame) > BUDGET_SMALL_BYTES)
        account_for_buffers(connection, connection->input_end - connection->input_at);
    if (!budget_claim(&call->server->budget, &call->held, frame_bytes(frame), &frame->fault))
        framer_refuse(&connection->framer, frame);
    if (!frame->complete)
        return;
    call->received_at = connection->heard_at = now;
    if (frame->fault.code)
        connection->refused_at = now;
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

static void frame_input(struct connection *connection, struct frame *frame, uint64_t now)
{
    if (connection->framer.state == FRAMER_BETWEEN)
        connection->heard_at = now;
    connection->input_at +=
        framer_feed(&connection->framer, frame, connection->input + connection->input_at,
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

static void read_payload(struct connection *connection, struct frame *frame, uint64_t now)
{
    size_t room;
    uint8_t *space = framer_space(&connection->framer, frame, &room);
    if (space)
        framer_filled(&connection->framer, frame,
                      read_into(connection, space, MIN(room, LARGEST_READ_BYTES), now));
    account_for_frame(connection, now);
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
    struct framer *framer = &connection->framer;
    bool can_read = connection->readable && !connection->ended;
    bool cut_short = connection->ended && framer->state != FRAMER_BETWEEN;
    if (!has_input(connection) && !can_read && !cut_short)
        return false;
    struct frame *frame = incoming_frame(connection);
    if (!frame) {
        connection->failed = true;
    } else if (has_input(connection)) {
        frame_input(connection, frame, now);
    } else if (cut_short) {
        framer_end(framer, frame);
        account_for_frame(connection, now);
    } else if (framer->state == FRAMER_PAYLOAD && framer->remaining >= DIRECT_READ_BYTES) {
        read_payload(connection, frame, now);
    } else {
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

static void on_call_done(struct task *task)
{
    struct call *call = call_of(task);
    struct connection *connection = call->owner;
    queue_reply(connection, call, clock_now());
    schedule(connection);
}

/* False when the loop has been taken over. */
static bool begin_request(struct connection *connection, uint64_t *now)
{
    struct server *server = connection->site->server;
    struct loop *loop = connection->site->loop;
    struct call *call = connection->running = connection->incoming;
    connection->incoming = NULL;
    if (!connection->rights_known)
        connection->rights =
            access_rights(&server->access, connection->transport.fd, connection->transport.ssl);
    connection->rights_known = true;
    call->rights = connection->rights;
    call->streams = &connection->streams;
    call->owner = connection;
    call->task.done = on_call_done;
    call->task.loop = loop;
    if (!call_is_quick(call) || !loop_has_standby(loop)) {
        workers_submit(server->workers, &call->task);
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
    const struct budget *budget = &connection->site->server->budget;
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
    struct server *server = connection->site->server;
    enum admission admission = connection->admission;
    LIST_REMOVE(connection, link);
    loop_unschedule(connection->site->loop, &connection->turn);
    if (connection->read_event)
        event_free(connection->read_event);
    if (connection->write_event)
        event_free(connection->write_event);
    call_free(connection->incoming, 0);
    streams_fini(&connection->streams, server);
    evbuffer_free(connection->output);
    free(connection->input);
    budget_hold(&server->budget, &connection->held, 0);
    transport_fini(&connection->transport);
    free(connection);
    server_dismiss(server, admission);
}

/* Closing with input unread would reset the connection, and could lose the last replies. So the
 * daemon shuts its own side, and discards input until the peer closes or time is up.
 * True when the connection is over. */
static bool wind_down(struct connection *connection, uint64_t now)
{
    if (connection->running || has_request(connection) || has_input(connection) ||
        evbuffer_get_length(connection->output))
        return false;
    uint64_t draining_since = connection->site->server->draining_since;
    bool between = connection->framer.state == FRAMER_BETWEEN;
    if (draining_since && clock_passed(draining_since, DRAIN_GRACE_MS, now) && between &&
        !connection->streams.count && !transport_has_unread(&connection->transport))
        take_no_more(connection);
    bool over = connection->ended && between;
    if (!connection->shut && (over || connection->framer.state == FRAMER_LOST)) {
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

static bool serve(struct turn *turn)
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

static void on_ready(evutil_socket_t fd, short events, void *context)
{
    struct connection *connection = context;
    connection->readable |= events & EV_READ || connection->transport.read_needs_write;
    schedule(connection);
}

static void arrive(struct task *task)
{
    struct connection *connection = CONNECTION_OF(task, arrival);
    struct event_base *base = loop_base(task->loop);
    int fd = connection->transport.fd;
    LIST_INSERT_HEAD(&connection->site->connections, connection, link);
    connection->read_event = event_new(base, fd, EV_READ | EV_PERSIST, on_ready, connection);
    connection->write_event = event_new(base, fd, EV_WRITE | EV_PERSIST, on_ready, connection);
    connection->failed = !connection->read_event || !connection->write_event;
    schedule(connection);
}

bool connection_start(struct site *site, int fd, bool tls, enum admission admission,
                      const struct fault *fault)
{
    const struct limits *limits = &site->server->config->limits;
    struct connection *connection = malloc(sizeof *connection);
    if (!connection)
        return false;
    *connection = (struct connection){
        .turn.serve = serve,
        .arrival = {.done = arrive, .loop = site->loop},
        .site = site,
        .admission = admission,
        .transport = {.fd = fd, .ssl = tls ? tls_session(site->server->tls) : NULL},
        .readable = true,
        .framer.limits = {limits->max_line, limits->max_payload, limits->max_batch},
        .output = evbuffer_new(),
        .heard_at = clock_now(),
    };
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
