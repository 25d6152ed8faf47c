/* A request is answered before the next is read, as HTTP/1.1 allows. One that is refused on its
 * head is answered at once. Its body is then skipped if it is short and sure to come; otherwise the
 * connection closes, since the start of the next request could not be found. */
#include "proto/http/http.h"

#include "proto/http/chunked.h"
#include "proto/http/exchange.h"

enum {
    MAX_SKIPPED_BYTES = 1 << 20
};

struct http_session {
    struct codec_limits limits;
    enum {
        BETWEEN,
        IN_HEAD,
        IN_BODY, /* Of which `remaining` bytes are to come. */
        IN_CHUNKS,
        SKIPPING, /* The `remaining` bytes of a body that was refused. */
    } state;
    uint64_t remaining;
    struct chunked chunked;
};

static void http_session_init(void *session, const struct codec_setup *setup)
{
    ((struct http_session *)session)->limits = setup->limits;
}

static void http_message_fini(struct message *message)
{
    frame_fini(frame_of(message));
}

static enum codec_phase http_phase(const void *argument)
{
    const struct http_session *session = argument;
    if (session->state == BETWEEN)
        return CODEC_IDLE;
    return session->state == SKIPPING ? CODEC_DISCARDING : CODEC_READING;
}

static void complete(struct http_session *session, struct message *message)
{
    session->state = BETWEEN;
    message->complete = true;
}

static void http_refuse_message(void *argument, struct message *message)
{
    struct http_session *session = argument;
    assert(message->fault.code);
    buffer_fini(&message->payload);
    buffer_fini(&message->interim);
    if (message->complete)
        return;
    bool skips = session->state == IN_BODY && session->remaining <= MAX_SKIPPED_BYTES &&
                 !(session->remaining && http_exchange_of(message)->expects_continue);
    complete(session, message);
    message->last |= !skips;
    if (skips && session->remaining)
        session->state = SKIPPING;
}

/* Checks that the payload may grow by `more` bytes. */
static bool fits(const struct http_session *session, struct message *message, uint64_t more)
{
    return more <= session->limits.payload - message->payload.len ||
           fault_set(&message->fault, FAULT_TOO_LARGE,
                     "a request may carry %zu bytes (max_payload)", session->limits.payload);
}

static void begin_body(struct http_session *session, struct http_exchange *exchange)
{
    struct message *message = &exchange->frame.message;
    session->state = exchange->chunked ? IN_CHUNKS : IN_BODY;
    session->chunked = (struct chunked){0};
    session->remaining = message->expected = exchange->length;
    http_route(exchange);
    if (message->announced != OP_SCAN && (exchange->chunked || exchange->length))
        http_refuse(exchange, HTTP_STATUS_BAD_REQUEST, "only a scan takes a body");
    if (message->fault.code || !fits(session, message, exchange->length))
        return;
    message->parsable = !exchange->chunked;
    if (!exchange->chunked && !exchange->length)
        complete(session, message);
    else if (exchange->expects_continue)
        buffer_text(&message->interim, "HTTP/1.1 100 Continue\r\n\r\n");
}

static void http_filled(void *argument, struct message *message, size_t len)
{
    struct http_session *session = argument;
    message->payload.len += len;
    if (session->state == IN_CHUNKS)
        chunked_advance(&session->chunked, len);
    else if (!(session->remaining -= len))
        complete(session, message);
}

static size_t feed_body(struct http_session *session, struct message *message, struct span in)
{
    size_t len = message_payload_copy(message, session->remaining, in);
    if (len)
        http_filled(session, message, len);
    return len;
}

static size_t feed_chunks(struct http_session *session, struct message *message, struct span in)
{
    struct span data;
    size_t used = chunked_step(&session->chunked, in, &data, &message->fault);
    buffer_bytes(&message->payload, data.data, data.len);
    if (message->payload.failed)
        return fault_nomem(&message->fault);
    if (!message->fault.code && fits(session, message, session->chunked.remaining) &&
        session->chunked.state == CHUNKED_DONE)
        complete(session, message);
    return used;
}

static size_t step(struct http_session *session, struct message *message, struct span in)
{
    struct http_exchange *exchange = http_exchange_of(message);
    size_t used = 0;
    switch (session->state) {
    case BETWEEN:
        while (used < in.len && (in.data[used] == '\r' || in.data[used] == '\n'))
            used++;
        if (used)
            return used;
        session->state = IN_HEAD;
        /* fall through */
    case IN_HEAD:
        used = http_head_feed(exchange, in, session->limits.line);
        if (exchange->head_complete)
            begin_body(session, exchange);
        return used;
    case IN_BODY:
        return feed_body(session, message, in);
    case IN_CHUNKS:
        return feed_chunks(session, message, in);
    case SKIPPING:
        used = (size_t)MIN(in.len, session->remaining);
        if (!(session->remaining -= used))
            session->state = BETWEEN;
    }
    return used;
}

static size_t http_feed(void *argument, struct message *message, const uint8_t *bytes, size_t len)
{
    struct http_session *session = argument;
    size_t at = 0;
    for (size_t used = 1; used && at < len && !message->complete; at += used) {
        bool in_head = session->state == IN_HEAD;
        used = step(session, message, (struct span){bytes + at, len - at});
        if (message->fault.code)
            http_refuse_message(session, message);
        /* The daemon checks rights and limits here, before any of the body is kept. */
        if (in_head && session->state != IN_HEAD)
            return at + used;
    }
    return at;
}

static uint8_t *http_space(void *argument, struct message *message, size_t *room)
{
    struct http_session *session = argument;
    bool in_chunk = session->state == IN_CHUNKS && session->chunked.state == CHUNKED_DATA;
    uint64_t remaining = in_chunk ? session->chunked.remaining : session->remaining;
    if (in_chunk ? remaining < CODEC_DIRECT_READ_BYTES
                 : session->state != IN_BODY || message->expected < CODEC_DIRECT_READ_BYTES)
        return NULL;
    uint8_t *space = message_payload_space(message, remaining, room);
    if (!space)
        http_refuse_message(session, message);
    return space;
}

static void http_end(void *argument, struct message *message)
{
    struct http_session *session = argument;
    if (session->state != SKIPPING) {
        fault_set(&message->fault, FAULT_BAD_REQUEST, "the connection ended within the request");
        http_refuse_message(session, message);
        message->last = true;
    }
    session->state = BETWEEN;
}

static void http_parse(void *argument, struct message *message, struct request *request)
{
    const struct http_session *session = argument;
    if (!message->fault.code)
        http_read_request(http_exchange_of(message), session->limits.batch, request);
}

static void http_encode(void *session, struct message *message, const struct request *request,
                        const struct response *response, struct buffer *out)
{
    http_write_response(http_exchange_of(message), response, out);
}

const struct codec_ops http_codec = {
    .session_size = sizeof(struct http_session),
    .message_size = sizeof(struct http_exchange),
    .announces_close = true,
    .session_init = http_session_init,
    .message_fini = http_message_fini,
    .phase = http_phase,
    .feed = http_feed,
    .space = http_space,
    .filled = http_filled,
    .end = http_end,
    .refuse = http_refuse_message,
    .parse = http_parse,
    .encode = http_encode,
    .keepalive = HTTP_RESPONSE_START,
    .keepalive_begins_reply = true,
};
