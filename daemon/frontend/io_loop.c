/* One timer sweeps all of a loop's connections for timeouts, which keeps timers off the path of a
 * request. */
#include "daemon/frontend/io_loop.h"

#include "daemon/frontend/connection.h"
#include "daemon/runtime/clock.h"
#include "daemon/runtime/timeouts.h"

#define SWEEP_INTERVAL (100 * MILLISECOND)

/* A TCP peer that has closed looks like one that has only finished sending, until something is
 * sent to it. A space before the reply is still JSON. */
static void look_for_peer(struct connection *connection, uint64_t now)
{
    if (transport_is_gone(&connection->transport)) {
        connection_fail(connection);
    } else if (connection->ended && !connection->sent_keepalive &&
               clock_passed(connection->running->received_at, KEEPALIVE_AFTER_MS, now)) {
        connection->sent_keepalive = true;
        evbuffer_add(connection->output, " ", 1);
        connection->sent_at = now;
        loop_schedule(connection->io->loop, &connection->turn);
    }
}

/* For a connection that waits for its peer to send. */
static void check_silence(struct connection *connection, uint64_t now)
{
    const struct context *context = connection->io->context;
    const struct limits *limits = &context->config->limits;
    enum codec_phase phase = connection_phase(connection);
    uint64_t heard = connection->heard_at;
    bool handshaking =
        connection->transport.ssl && !SSL_is_init_finished(connection->transport.ssl);
    bool begun = phase != CODEC_IDLE || handshaking;

    if (phase == CODEC_DISCARDING) {
        uint64_t quiet_ms = connection->lost ? LINGER_QUIET_MS : 0;
        if (clock_passed(connection->refused_at, DISCARD_MS, now) ||
            clock_passed(heard, context->draining_since ? DRAIN_QUIET_MS : quiet_ms, now))
            connection_fail(connection);
    } else if (context->draining_since) {
        bool waited_for = begun || connection->streams.count;
        if (clock_passed(heard, waited_for ? DRAIN_BEGUN_MS : DRAIN_QUIET_MS, now))
            connection_finish(connection);
    } else if (begun && clock_passed(heard, limits->stall_timeout_ms, now)) {
        if (handshaking)
            connection_fail(connection);
        else
            connection_time_out(connection, "the request stopped arriving (stall_timeout)");
    } else if (!begun && clock_passed(heard, limits->idle_timeout_ms, now)) {
        connection_time_out(connection, "the connection was idle for too long (idle_timeout)");
    }
}

static void check(struct connection *connection, uint64_t now)
{
    struct context *context = connection->io->context;
    bool sending = evbuffer_get_length(connection->output);
    uint64_t timeout_ms =
        connection->admission == ADMIT ? context->config->limits.stall_timeout_ms : LINGER_QUIET_MS;
    if (connection->failed)
        return;
    if (sending && clock_passed(connection->sent_at, timeout_ms, now)) {
        counter_add(&context->counters.errors[FAULT_TIMEOUT], 1);
        connection_fail(connection);
    } else if (connection->running) {
        look_for_peer(connection, now);
    } else if (!sending && !connection->turn.scheduled) {
        check_silence(connection, now);
    }
}

static void sweep(evutil_socket_t fd, short events, void *argument)
{
    struct io_loop *io = argument;
    uint64_t now = clock_now();
    io->swept_at = now;
    struct connection *connection;
    LIST_FOREACH(connection, &io->connections, link)
    check(connection, now);
}

bool io_loop_start(struct io_loop *io, struct context *context)
{
    const struct timeval interval = clock_timeval(SWEEP_INTERVAL);
    *io = (struct io_loop){.context = context, .loop = loop_new(), .swept_at = clock_now()};
    if (io->loop)
        io->timer = event_new(loop_base(io->loop), -1, EV_PERSIST, sweep, io);
    return io->timer && event_add(io->timer, &interval) == 0 && loop_start(io->loop);
}

void io_loop_stop(struct io_loop *io)
{
    if (io->loop)
        loop_stop(io->loop);
    if (io->timer)
        event_free(io->timer);
    loop_free(io->loop);
}

uint64_t io_loop_last_progress(const struct io_loop *io)
{
    uint64_t swept = io->swept_at, alone = loop_alone_since(io->loop);
    return alone ? MIN(alone, swept) : swept;
}
