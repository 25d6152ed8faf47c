/* An unfinished line stays in the message that is being received, so the connection's limits and
 * timeouts apply to it as they do to any other unfinished request. */
#include "proto/feed.h"

struct feed_session {
    enum codec_phase phase;
};

struct feed_message {
    struct message message;
    bool ends, paused;
};

static void feed_session_init(void *session, const struct codec_setup *setup)
{
    ((struct feed_session *)session)->phase = CODEC_IDLE;
}

static enum codec_phase feed_phase(const void *session)
{
    return ((const struct feed_session *)session)->phase;
}

static void feed_refuse(void *argument, struct message *message)
{
    struct feed_session *session = argument;
    bool drops_line = session->phase == CODEC_READING && message->fault.code != FAULT_FORBIDDEN;
    session->phase = drops_line ? CODEC_DISCARDING : CODEC_IDLE;
    buffer_fini(&message->payload);
    message->last |= !drops_line;
    message->complete = true;
}

static void append(void *session, struct message *message, const uint8_t *bytes, size_t len)
{
    message->announced = OP_INGEST;
    buffer_bytes(&message->payload, bytes, len);
    if (message->payload.failed) {
        fault_nomem(&message->fault);
        feed_refuse(session, message);
    }
}

static size_t feed_bytes(void *session, struct message *message, const uint8_t *bytes, size_t len)
{
    message->complete = true;
    append(session, message, bytes, len);
    return len;
}

static size_t feed_lines(void *argument, struct message *message, const uint8_t *bytes, size_t len)
{
    struct feed_session *session = argument;
    const uint8_t *first = memchr(bytes, '\n', len);
    size_t line_len = first ? (size_t)(first - bytes) : len;
    if (session->phase == CODEC_DISCARDING) {
        session->phase = first ? CODEC_IDLE : CODEC_DISCARDING;
        return MIN(line_len + 1, len);
    }
    if (message->payload.len + line_len > FEED_MAX_LINE_BYTES) {
        session->phase = CODEC_READING;
        fault_set(&message->fault, FAULT_TOO_LARGE, "the line is longer than 16 MiB");
        feed_refuse(session, message);
        return line_len;
    }
    if (first)
        len = (size_t)((const uint8_t *)memrchr(bytes, '\n', len) - bytes) + 1;
    session->phase = first ? CODEC_IDLE : CODEC_READING;
    message->complete = first;
    append(session, message, bytes, len);
    return len;
}

static void feed_end(void *session, struct message *message)
{
    ((struct feed_session *)session)->phase = CODEC_IDLE;
    ((struct feed_message *)message)->ends = message->complete = message->last = true;
}

static void feed_paused(void *session, struct message *message)
{
    ((struct feed_message *)message)->paused = message->complete = true;
}

static void feed_parse(void *session, struct message *message, struct request *request)
{
    const struct feed_message *own = (const struct feed_message *)message;
    request->op = OP_INGEST;
    request->has_bytes = true;
    request->ends = own->ends;
    request->paused = own->paused;
}

static void feed_encode(void *session, struct message *message, const struct request *request,
                        const struct response *response, struct buffer *out)
{
}

#define FEED_CODEC                                                                                 \
    .session_size = sizeof(struct feed_session), .message_size = sizeof(struct feed_message),      \
    .pipelines = true, .is_feed = true, .session_init = feed_session_init, .phase = feed_phase,    \
    .end = feed_end, .refuse = feed_refuse, .parse = feed_parse, .encode = feed_encode

const struct codec_ops feed_lines_codec = {FEED_CODEC, .feed = feed_lines};

const struct codec_ops feed_bytes_codec = {FEED_CODEC, .feed = feed_bytes, .pause_ms = 1000,
                                           .paused = feed_paused};
