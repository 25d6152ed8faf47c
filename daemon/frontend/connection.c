/* A connection runs one request at a time, which keeps replies in order and lets each request see
 * what those before it did. If its codec pipelines, it receives the next one meanwhile. On its turn
 * it reads and answers until its time is up or it must wait, and then writes all the replies at
 * once. Events only schedule a turn, so every change of state happens in one place. */
#include "daemon/frontend/connection.h"

#include "daemon/net/tls.h"
#include "daemon/ops/early_scan.h"
#include "daemon/runtime/timeouts.h"

#define TURN_TIME (400 * MICROSECOND)

#define CONNECTION_OF(pointer, member)                                                             \
    ((struct connection *)(void *)((char *)(pointer)-offsetof(struct connection, member)))

void connection_fail(struct connection *connection)
{
    connection->failed = true;
    connection_schedule(connection);
}

static void leave_turned_away(struct connection *connection)
{
    if (!connection->away_link.tqe_prev)
        return;
    TAILQ_REMOVE(&connection->io->turned_away, connection, away_link);
    connection->away_link.tqe_prev = NULL;
    connection->io->turned_away_count--;
}

/* A probe takes a moment, so closing the oldest keeps idle peers from shutting probes out. */
static void join_turned_away(struct connection *connection)
{
    struct io_loop *io = connection->io;
    TAILQ_INSERT_TAIL(&io->turned_away, connection, away_link);
    if (++io->turned_away_count > io->max_turned_away) {
        struct connection *oldest = TAILQ_FIRST(&io->turned_away);
        leave_turned_away(oldest);
        connection_fail(oldest);
    }
    if (!connection->frontend->answers_probes)
        connection_refuse(connection, connection->refusal);
}

static bool keep_refusal(struct connection *connection, const struct fault *refusal)
{
    connection->refusal = malloc(sizeof *refusal);
    if (connection->refusal)
        *connection->refusal = *refusal;
    return connection->refusal;
}

void connection_turn_away(struct connection *connection, const struct fault *refusal)
{
    if (keep_refusal(connection, refusal))
        join_turned_away(connection);
    else
        connection_fail(connection);
}

static void on_call_done(struct loop_task *task)
{
    struct call *call = call_of(task);
    struct connection *connection = call->owner;
    connection_queue_reply(connection, call, clock_now());
    connection_schedule(connection);
}

static void on_early_scan_done(struct loop_task *task)
{
    struct connection *connection = early_scan_call(task)->owner;
    connection->scanning_early = false;
    connection_schedule(connection);
}

/* Scans what has arrived of a large payload. False when the loop has been taken over. */
static bool scan_early(struct connection *connection)
{
    struct loop *loop = connection->io->loop;
    struct call *call = connection->incoming;
    if (!call || !call->message->parsable || connection->running || connection->scanning_early)
        return true;
    bool quick = false, has_time = loop_has_standby(loop) && !loop_has_turns(loop);
    struct loop_task *task = early_scan_next(call, has_time, &quick);
    if (!task)
        return true;
    task->done = on_early_scan_done;
    task->loop = loop;
    connection->scanning_early = true;
    if (!quick) {
        workers_submit(connection->context->workers, task);
        return true;
    }
    if (!loop_run_here(loop, task))
        return false;
    connection->scanning_early = false;
    early_scan_reuse_room(call);
    return true;
}

/* Whether the reply should tell the client to take its next request elsewhere. */
static bool closes_after(const struct connection *connection)
{
    if (connection->refusal)
        return true;
    return connection->codec->announces_close && connection->context->draining_since &&
           !connection_has_input(connection) && !transport_has_unread(&connection->transport);
}

/* False when the loop has been taken over. */
static bool begin_request(struct connection *connection, uint64_t *now)
{
    struct loop *loop = connection->io->loop;
    struct call *call = connection->running = connection->incoming;
    connection->incoming = NULL;
    call->message->last |= closes_after(connection);
    call->task.done = on_call_done;
    call->task.loop = loop;
    enum call_cost cost = call_estimate(call);
    if (cost == CALL_TRIVIAL) {
        call_run(&call->task);
    } else if (cost == CALL_LONG || !loop_has_standby(loop)) {
        workers_submit(connection->context->workers, &call->task);
        return true;
    } else if (!loop_run_here(loop, &call->task)) {
        return false;
    }
    *now = clock_now();
    connection_queue_reply(connection, call, *now);
    return true;
}

static bool may_begin(const struct connection *connection)
{
    return !connection->running && !connection->scanning_early && connection_has_room(connection);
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
    /* Leaving the event in place until it fires saves two system calls for most requests. */
    bool reads =
        !connection->ended && (connection_may_receive(connection) || !connection->readable);
    bool writes = evbuffer_get_length(connection->output);
    bool on_read =
        (reads && !transport->read_needs_write) || (writes && transport->write_needs_read);
    bool on_write =
        (writes && !transport->write_needs_read) || (reads && transport->read_needs_write);
    watch(connection, connection->read_event, &connection->reading, on_read && !connection->failed);
    watch(connection, connection->write_event, &connection->writing,
          on_write && !connection->failed);
}

/* Frees what connection_start() made, apart from the socket. */
static void release(struct connection *connection)
{
    if (connection->codec->session_fini)
        connection->codec->session_fini(connection->session);
    if (connection->ingest)
        connection->ingest->free(connection->ingest);
    if (connection->output)
        evbuffer_free(connection->output);
    free(connection->refusal);
    free(connection);
}

static void destroy(struct connection *connection)
{
    struct context *context = connection->context;
    enum admission admission = connection->admission;
    struct event *events[] = {connection->read_event, connection->write_event,
                              connection->pause_event};
    assert(!connection->running && !connection->scanning_early);
    LIST_REMOVE(connection, link);
    leave_turned_away(connection);
    loop_unschedule(connection->io->loop, &connection->turn);
    for (size_t i = 0; i < ARRAY_LEN(events); i++) {
        if (events[i])
            event_free(events[i]);
    }
    call_free(connection->incoming, 0);
    stream_table_fini(&connection->streams, context);
    free(connection->input);
    budget_hold(&context->budget, &connection->held, 0);
    transport_fini(&connection->transport);
    release(connection);
    context_release(context, admission);
}

/* Closing with input unread would reset the connection, and could lose the last replies. So the
 * daemon shuts its own side, and discards input until the peer closes or time is up.
 * True when the connection is over. */
static bool wind_down(struct connection *connection, uint64_t now)
{
    if (connection->running || connection->scanning_early || connection_has_request(connection) ||
        connection_has_input(connection) || evbuffer_get_length(connection->output))
        return false;
    uint64_t draining_since = connection->context->draining_since;
    if (draining_since && clock_passed(draining_since, DRAIN_GRACE_MS, now) &&
        connection_phase(connection) == CODEC_IDLE && !connection->streams.count &&
        !connection->refusal && !connection->codec->is_feed && connection->transport.received &&
        !transport_has_unread(&connection->transport))
        connection_stop_taking(connection);
    if (connection->closing && !connection->shut) {
        transport_shutdown(&connection->transport);
        connection->shut = true;
        connection->discarding_since = connection->heard_at = now;
    }
    return connection->closing && connection->ended;
}

static void end_turn(struct connection *connection, uint64_t now)
{
    connection_send(connection, now);
    connection_settle_buffers(connection);
    watch_socket(connection);
    if (connection->failed && connection->running)
        connection->running->cancelled = true;
    else if (connection->failed && connection->scanning_early)
        connection->incoming->cancelled = true;
    else if (connection->failed || wind_down(connection, now))
        destroy(connection);
    else if (connection_has_request(connection) && may_begin(connection))
        connection_schedule(connection);
}

static bool serve(struct loop_turn *turn)
{
    struct connection *connection = CONNECTION_OF(turn, turn);
    uint64_t now = clock_now(), until = now + TURN_TIME;
    while (!connection->failed) {
        if (now > until) {
            connection_schedule(connection);
            break;
        }
        if (!connection_has_request(connection)) {
            if (!scan_early(connection))
                return false;
            if (!connection_receive(connection, now))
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
    connection_schedule(connection);
}

static void on_pause(evutil_socket_t fd, short events, void *connection)
{
    connection_paused(connection);
}

static void arrive(struct loop_task *task)
{
    struct connection *connection = CONNECTION_OF(task, arrival);
    struct event_base *base = loop_base(task->loop);
    int fd = connection->transport.fd;
    LIST_INSERT_HEAD(&connection->io->connections, connection, link);
    connection->read_event = event_new(base, fd, EV_READ | EV_PERSIST, on_ready, connection);
    connection->write_event = event_new(base, fd, EV_WRITE | EV_PERSIST, on_ready, connection);
    if (connection->codec->paused)
        connection->pause_event = evtimer_new(base, on_pause, connection);
    connection->failed = !connection->read_event || !connection->write_event ||
                         (connection->codec->paused && !connection->pause_event);
    if (connection->refusal)
        join_turned_away(connection);
    connection_learn_rights(connection);
    connection_schedule(connection);
}

bool connection_start(struct io_loop *io, const struct connection_setup *setup)
{
    const struct frontend_ops *frontend = setup->frontend;
    struct connection *connection = calloc(1, sizeof *connection + frontend->codec->session_size);
    if (!connection)
        return false;
    SSL *ssl = setup->tls ? tls_session(io->context->tls) : NULL;
    *connection = (struct connection){
        .turn.serve = serve,
        .arrival = {.done = arrive, .loop = io->loop},
        .io = io,
        .context = io->context,
        .frontend = frontend,
        .codec = frontend->codec,
        .session = connection + 1,
        .ingest = frontend->ingest_new ? frontend->ingest_new(setup->service) : NULL,
        .admission = setup->admission,
        .transport = {.fd = setup->fd, .ssl = ssl},
        .readable = true,
        .output = evbuffer_new(),
        .heard_at = clock_now(),
    };
    const struct codec_setup codec_setup = frontend_setup(io->context, setup->service);
    connection->codec->session_init(connection->session, &codec_setup);
    if (connection->output && (connection->ingest || !frontend->ingest_new) &&
        (!setup->tls || (ssl && SSL_set_fd(ssl, setup->fd))) &&
        (setup->admission == ADMIT || keep_refusal(connection, setup->refusal))) {
        loop_post(&connection->arrival);
        return true;
    }
    SSL_free(ssl);
    release(connection);
    return false;
}
