/* One timer sweeps all of a site's connections for timeouts, which keeps timers off the path of a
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
    } else if (connection->ended && !connection->probed &&
               clock_passed(connection->running->received_at, PROBE_AFTER_MS, now)) {
        connection->probed = true;
        evbuffer_add(connection->output, " ", 1);
        connection->sent_at = now;
        loop_schedule(connection->site->loop, &connection->turn);
    }
}

/* For a connection that waits for its peer to send. */
static void check_silence(struct connection *connection, uint64_t now)
{
    const struct server *server = connection->site->server;
    const struct limits *limits = &server->config->limits;
    enum framer_state state = connection->framer.state;
    uint64_t heard = connection->heard_at;
    bool handshaking =
        connection->transport.ssl && !SSL_is_init_finished(connection->transport.ssl);
    bool begun = state != FRAMER_BETWEEN || handshaking;

    if (state >= FRAMER_SKIP_LINE) {
        uint64_t quiet_ms = state == FRAMER_LOST ? LINGER_QUIET_MS : 0;
        if (clock_passed(connection->refused_at, DISCARD_MS, now) ||
            clock_passed(heard, server->draining_since ? DRAIN_QUIET_MS : quiet_ms, now))
            connection_fail(connection);
    } else if (server->draining_since) {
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
    struct server *server = connection->site->server;
    bool sending = evbuffer_get_length(connection->output);
    uint64_t patience_ms =
        connection->admission == ADMIT ? server->config->limits.stall_timeout_ms : LINGER_QUIET_MS;
    if (connection->failed)
        return;
    if (sending && clock_passed(connection->sent_at, patience_ms, now)) {
        metrics_add(&server->metrics.errors[FAULT_TIMEOUT], 1);
        connection_fail(connection);
    } else if (connection->running) {
        look_for_peer(connection, now);
    } else if (!sending && !connection->turn.scheduled) {
        check_silence(connection, now);
    }
}

static void sweep(evutil_socket_t fd, short events, void *context)
{
    struct site *site = context;
    uint64_t now = clock_now();
    site->swept_at = now;
    struct connection *connection;
    LIST_FOREACH(connection, &site->connections, link)
    check(connection, now);
}

bool site_start(struct site *site, struct server *server)
{
    const struct timeval interval = clock_timeval(SWEEP_INTERVAL);
    *site = (struct site){.server = server, .loop = loop_new(), .swept_at = clock_now()};
    if (site->loop)
        site->timer = event_new(loop_base(site->loop), -1, EV_PERSIST, sweep, site);
    return site->timer && event_add(site->timer, &interval) == 0 && loop_start(site->loop);
}

void site_stop(struct site *site)
{
    if (site->loop)
        loop_stop(site->loop);
    if (site->timer)
        event_free(site->timer);
    loop_free(site->loop);
}

uint64_t site_last_progress(const struct site *site)
{
    uint64_t swept = site->swept_at, alone = loop_alone_since(site->loop);
    return alone ? MIN(alone, swept) : swept;
}
