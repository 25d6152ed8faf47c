/* At any moment a connection waits for one thing, and each has its bound:
 *
 *     the peer to read a reply            stall_timeout
 *     its own request to finish           scan_timeout, which the request itself applies
 *     a handshake, or more of a request   stall_timeout
 *     a new request                       idle_timeout
 *     the end of what was refused         DISCARD_MS
 *
 * A drain shortens the last three. One timer sweeps all of a loop's connections, which keeps timers
 * off the path of a request. */
#include "daemon/frontend/connection.h"
#include "daemon/runtime/log.h"
#include "daemon/runtime/timeouts.h"

/* Acts as if the peer had finished sending. A feed first reads what the kernel holds for it. */
static void finish(struct connection *connection)
{
    if (connection->codec->is_feed) {
        transport_stop_reading(&connection->transport);
        connection->readable = true;
    } else {
        connection->ended = true;
    }
    connection_schedule(connection);
}

static void time_out(struct connection *connection, const char *why)
{
    static log_ratelimit ratelimit;
    struct fault fault = {0};
    if (!connection->codec->is_feed) {
        fault_set(&fault, FAULT_TIMEOUT, "%s", why);
        connection_refuse(connection, &fault);
        return;
    }
    counter_add(&connection->context->counters.errors[FAULT_TIMEOUT], 1);
    if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "closing a connection%s: %s", connection->frontend->log_suffix,
                  why);
    finish(connection);
}

/* A TCP peer that has closed looks like one that has only finished sending, until something is
 * sent to it. A sensor that has gone still gets its bytes inspected. */
static void look_for_peer(struct connection *connection, uint64_t now)
{
    const char *keepalive = connection->codec->keepalive;
    if (connection->codec->is_feed)
        return;
    enum transport_peer peer = transport_peer(&connection->transport);
    if (peer == TRANSPORT_PEER_GONE) {
        connection_fail(connection);
    } else if (peer == TRANSPORT_PEER_ENDED && keepalive && !connection->sent_keepalive &&
               clock_passed(connection->running->received_at, KEEPALIVE_AFTER_MS, now)) {
        struct buffer text = {0};
        buffer_text(&text, keepalive);
        connection_queue(connection, &text, now);
        connection->sent_keepalive = true;
        connection_schedule(connection);
    }
}

static void check_discarding(struct connection *connection, uint64_t now)
{
    uint64_t quiet_ms = connection->closing ? LINGER_QUIET_MS : 0;
    if (connection->context->draining_since)
        quiet_ms = DRAIN_QUIET_MS;
    if (clock_passed(connection->discarding_since, DISCARD_MS, now) ||
        clock_passed(connection->heard_at, quiet_ms, now))
        connection_fail(connection);
}

/* For a connection that waits for its peer to send. */
static void check_silence(struct connection *connection, uint64_t now)
{
    const struct context *context = connection->context;
    const struct limits *limits = &context->config->limits;
    enum codec_phase phase = connection_phase(connection);
    uint64_t heard = connection->heard_at;
    bool handshaking = transport_is_handshaking(&connection->transport);
    bool begun = phase != CODEC_IDLE || handshaking;
    bool stalled = clock_passed(heard, limits->stall_timeout_ms, now);

    /* A feed that skips a long line has not been refused, and goes on after it. */
    if (connection->closing || (phase == CODEC_DISCARDING && !connection->codec->is_feed)) {
        check_discarding(connection, now);
    } else if (connection->refusal) {
        if (clock_passed(heard, LINGER_QUIET_MS, now))
            connection_refuse(connection, connection->refusal);
    } else if (context->draining_since) {
        bool waited_for = begun || connection->streams.count;
        if (clock_passed(heard, waited_for ? DRAIN_BEGUN_MS : DRAIN_QUIET_MS, now))
            finish(connection);
    } else if (stalled && handshaking) {
        counter_add(&connection->context->counters.errors[FAULT_TIMEOUT], 1);
        connection_fail(connection);
    } else if (stalled && begun) {
        time_out(connection, "the request stopped arriving (stall_timeout)");
    } else if (!begun && clock_passed(heard, limits->idle_timeout_ms, now)) {
        time_out(connection, "the connection was idle for too long (idle_timeout)");
    } else if (stalled && connection->frontend->closes_idle_early) {
        time_out(connection, "the connection was idle for too long (stall_timeout)");
    }
}

/* A socket becomes writable only once much of its buffer is free, so a slow but steady reader shows
 * in the kernel's queue long before the daemon can write again. */
static bool has_stopped_reading(struct connection *connection, uint64_t now)
{
    uint64_t timeout_ms = connection->refusal
                              ? LINGER_QUIET_MS
                              : connection->context->config->limits.stall_timeout_ms;
    size_t unacknowledged = transport_unacknowledged(&connection->transport);
    if (unacknowledged < connection->unacknowledged)
        connection->sent_at = now;
    connection->unacknowledged = unacknowledged;
    return clock_passed(connection->sent_at, timeout_ms, now);
}

/* Room is reserved ahead of a payload, and the allocator may supply it from pages that are already
 * resident. A peer that sends slowly must not pin those. */
static void shrink_slow_payload(struct connection *connection)
{
    uint64_t gained = connection->transport.received - connection->swept_bytes;
    connection->swept_bytes = connection->transport.received;
    if (!connection->incoming)
        return;
    if (gained >= BUDGET_SMALL_BYTES)
        connection->incoming->message->slow = false;
    else if (!connection->scanning_early)
        message_shrink(connection->incoming->message);
}

void connection_sweep(struct connection *connection, uint64_t now)
{
    struct context *context = connection->context;
    bool sending = evbuffer_get_length(connection->output);
    if (connection->failed)
        return;
    shrink_slow_payload(connection);
    if (connection->codec->is_feed && context->draining_since && !connection->ended)
        finish(connection);
    if (sending && has_stopped_reading(connection, now)) {
        counter_add(&context->counters.errors[FAULT_TIMEOUT], 1);
        connection_fail(connection);
    } else if (connection->running) {
        look_for_peer(connection, now);
    } else if (connection->scanning_early) {
        connection->heard_at = now; /* The peer may be waiting for the daemon. */
    } else if (!sending && !connection_has_request(connection)) {
        /* A peer that keeps the connection busy with what is discarded may still be past its time.
         */
        if (!connection->turn.scheduled || connection_phase(connection) == CODEC_DISCARDING)
            check_silence(connection, now);
    }
}
