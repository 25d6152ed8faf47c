/* Replies wait in an evbuffer. A short one is copied there, so that many go out in one write, and a
 * long one is handed over as it is. */
#include "daemon/frontend/connection.h"
#include "daemon/runtime/log.h"

enum {
    UNSENT_BYTES = 8 << 20, /* Past this, no more requests are begun. */
    COPIED_BYTES = 32 << 10,
};

static void free_bytes(const void *data, size_t len, void *memory)
{
    free(memory);
}

/* Appends the buffer from `from` on. */
static bool append(struct evbuffer *output, struct buffer *bytes, size_t from)
{
    size_t len = bytes->len - from;
    if (len <= COPIED_BYTES)
        return !len || evbuffer_add(output, bytes->data + from, len) == 0;
    buffer_shrink(bytes);
    if (evbuffer_add_reference(output, bytes->data + from, len, free_bytes, bytes->data) != 0)
        return false;
    bytes->data = NULL; /* Handed over. */
    return true;
}

static void queue_from(struct connection *connection, struct buffer *bytes, size_t from,
                       uint64_t now)
{
    if (!evbuffer_get_length(connection->output))
        connection->sent_at = now;
    if (!connection->transport.refused)
        connection->failed |= bytes->failed || !append(connection->output, bytes, from);
    buffer_fini(bytes);
}

void connection_queue(struct connection *connection, struct buffer *bytes, uint64_t now)
{
    queue_from(connection, bytes, 0, now);
}

void connection_queue_reply(struct connection *connection, struct call *call, uint64_t now)
{
    static log_ratelimit ratelimit;
    const struct codec_ops *codec = connection->codec;
    struct message *message = call->message;
    size_t sent = connection->sent_keepalive && codec->keepalive_begins_reply
                      ? MIN(strlen(codec->keepalive), call->reply.len)
                      : 0;
    queue_from(connection, &call->reply, sent, now);
    if (message->echoes_payload) {
        connection_queue(connection, &message->payload, now);
        connection_queue(connection, &message->after_payload, now);
    }
    if (message->resets) {
        const struct linger at_once = {.l_onoff = 1, .l_linger = 0};
        setsockopt(connection->transport.fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
        connection->failed = true;
    }
    /* A feed has no replies, so the log must say why it ends. */
    if (codec->is_feed && message->last && message->fault.code && log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "closing a connection%s: %s", connection->frontend->log_suffix,
                  message->fault.error.message);
    if (message->last && connection->incoming && !connection->scanning_early) {
        call_free(connection->incoming, 0);
        connection->incoming = NULL;
    }
    if (message->last)
        connection_stop_taking(connection);
    connection->running = NULL;
    connection->sent_keepalive = false;
    connection->heard_at = now;
    /* The reply moves from the call's share to the connection's, without a gap between them. */
    if (call->held > BUDGET_SMALL_BYTES)
        budget_hold(&connection->context->budget, &connection->held,
                    connection->input_capacity + evbuffer_get_length(connection->output));
    call_free(call, now);
}

/* A client that does not read its replies is not read from, and sooner so when memory is short. */
bool connection_has_room(const struct connection *connection)
{
    const struct budget *budget = &connection->context->budget;
    size_t unsent = evbuffer_get_length(connection->output);
    if (unsent < BUDGET_TINY_BYTES)
        return true;
    if (!connection->rights || budget_used(budget) > budget->limit)
        return false;
    return unsent < BUDGET_SMALL_BYTES ||
           (unsent < UNSENT_BYTES && budget_used(budget) + unsent < budget->limit / 4);
}

void connection_send(struct connection *connection, uint64_t now)
{
    size_t before = evbuffer_get_length(connection->output);
    if (!before || connection->failed)
        return;
    enum io_status status = transport_write(&connection->transport, connection->output);
    if (status == IO_REFUSED) {
        evbuffer_drain(connection->output, SIZE_MAX);
        connection_stop_taking(connection);
    }
    connection->failed = status == IO_FAILED;
    if (evbuffer_get_length(connection->output) < before)
        connection->sent_at = connection->heard_at = now;
}
