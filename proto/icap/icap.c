/* A request is answered before the next is read. One that is refused before its end closes the
 * connection. A verdict needs the whole body, so a preview that is not all of it is always followed
 * by "100 Continue". */
#include "proto/icap/icap.h"

#include "proto/http/chunked.h"
#include "proto/icap/transaction.h"

enum {
    MAX_HEAD_BYTES = 64 << 10,
    MAX_HTTP_HEADS_BYTES = 256 << 10,
    PAUSE_MS = 100, /* A client that is silent for this long may be waiting for the response. */
};

struct icap_session {
    struct codec_limits limits;
    struct icap_service service;
    enum {
        BETWEEN,
        IN_HEAD,
        IN_HTTP_HEADS,
        IN_BODY,
    } state;
    struct chunked chunked;
    bool saw_ieof; /* The last chunk of the preview said that the body ends with it. */
};

static void icap_session_init(void *argument, const struct codec_setup *setup)
{
    struct icap_session *session = argument;
    session->limits = setup->limits;
    if (setup->service)
        session->service = *(const struct icap_service *)setup->service;
}

static enum codec_phase icap_phase(const void *session)
{
    return ((const struct icap_session *)session)->state == BETWEEN ? CODEC_IDLE : CODEC_READING;
}

static void icap_refuse(void *session, struct message *message)
{
    assert(message->fault.code);
    buffer_fini(&message->payload);
    message->last |= !message->complete;
    message->complete = true;
    ((struct icap_session *)session)->state = BETWEEN;
}

static void complete(struct icap_session *session, struct icap_transaction *transaction)
{
    session->state = BETWEEN;
    transaction->allows_204 |= transaction->in_preview;
    transaction->received = transaction->message.complete = true;
}

static void begin_body(struct icap_session *session, struct icap_transaction *transaction)
{
    session->state = IN_BODY;
    session->chunked = (struct chunked){0};
    if (!transaction->has_body)
        complete(session, transaction);
}

static bool ends_with_empty_line(const struct buffer *head)
{
    const char *end = head->data + head->len;
    return (head->len >= 2 && memcmp(end - 2, "\n\n", 2) == 0) ||
           (head->len >= 3 && memcmp(end - 3, "\n\r\n", 3) == 0);
}

/* Takes at most one line. */
static size_t feed_head(struct icap_session *session, struct icap_transaction *transaction,
                        struct span in)
{
    struct message *message = &transaction->message;
    size_t most = MIN(session->limits.line, MAX_HEAD_BYTES);
    in = span_head(in, span_find(in, '\n') + 1);
    if (in.len > most - message->header.len)
        return fault_set(&message->fault, FAULT_TOO_LARGE, "an ICAP head may take %zu bytes%s",
                         most, most < MAX_HEAD_BYTES ? " (max_line)" : "");
    buffer_bytes(&message->header, in.data, in.len);
    if (message->header.failed)
        return fault_nomem(&message->fault);
    if (ends_with_empty_line(&message->header) &&
        icap_read_head(transaction, MIN(session->limits.line, MAX_HTTP_HEADS_BYTES))) {
        message->header.len = 0;
        message->announced = OP_SCAN;
        session->state = IN_HTTP_HEADS;
        if (!transaction->heads_len)
            begin_body(session, transaction);
    }
    return in.len;
}

static size_t feed_http_heads(struct icap_session *session, struct icap_transaction *transaction,
                              struct span in)
{
    struct message *message = &transaction->message;
    in = span_head(in, transaction->heads_len - message->header.len);
    buffer_bytes(&message->header, in.data, in.len);
    if (message->header.failed)
        return fault_nomem(&message->fault);
    if (message->header.len < transaction->heads_len)
        return in.len;
    /* Otherwise the offsets are wrong, and some of the body would be taken for a head. */
    if (!ends_with_empty_line(&message->header))
        return fault_set(&message->fault, FAULT_BAD_REQUEST,
                         "the HTTP heads do not end where Encapsulated says");
    transaction->body_failed = transaction->has_body && !icap_read_http_head(transaction);
    if (!transaction->body_failed)
        begin_body(session, transaction);
    return in.len;
}

static size_t feed_body(struct icap_session *session, struct icap_transaction *transaction,
                        struct span in)
{
    struct message *message = &transaction->message;
    struct chunked *chunked = &session->chunked;
    struct span data;
    bool at_size = chunked->state == CHUNKED_SIZE;
    size_t used = chunked_step(chunked, in, &data, &message->fault);
    if (!used)
        return 0;
    if (at_size)
        session->saw_ieof = memmem(in.data, used, "ieof", strlen("ieof"));
    buffer_bytes(&message->payload, data.data, data.len);
    if (message->payload.failed)
        return fault_nomem(&message->fault);
    transaction->body_failed = chunked->remaining > session->limits.payload - message->payload.len;
    if (transaction->body_failed)
        return fault_set(&message->fault, FAULT_TOO_LARGE,
                         "a body may have %zu bytes (max_payload)", session->limits.payload);
    if (chunked->state != CHUNKED_DONE)
        return used;
    if (transaction->in_preview && !session->saw_ieof) {
        transaction->in_preview = false;
        buffer_text(&message->interim, "ICAP/1.0 100 Continue\r\n\r\n");
        begin_body(session, transaction);
    } else {
        complete(session, transaction);
    }
    return used;
}

static size_t step(struct icap_session *session, struct icap_transaction *transaction,
                   struct span in)
{
    if (session->state == BETWEEN && (in.data[0] == '\r' || in.data[0] == '\n'))
        return 1;
    if (session->state == BETWEEN)
        session->state = IN_HEAD;
    if (session->state == IN_HEAD)
        return feed_head(session, transaction, in);
    if (session->state == IN_HTTP_HEADS)
        return feed_http_heads(session, transaction, in);
    return feed_body(session, transaction, in);
}

static size_t icap_feed(void *argument, struct message *message, const uint8_t *bytes, size_t len)
{
    struct icap_session *session = argument;
    size_t at = 0;
    for (size_t used = 1; used && at < len && !message->complete; at += used) {
        bool was_announced = message->announced;
        used = step(session, icap_transaction_of(message), (struct span){bytes + at, len - at});
        if (message->fault.code)
            icap_refuse(session, message);
        /* The daemon checks rights here, before any of the body is kept. */
        if (!was_announced && message->announced)
            return at + used;
    }
    return at;
}

static void icap_paused(void *argument, struct message *message)
{
    const struct icap_session *session = argument;
    if (session->state == IN_BODY)
        icap_write_early(icap_transaction_of(message), &session->service);
}

static void icap_end(void *session, struct message *message)
{
    fault_set(&message->fault, FAULT_BAD_REQUEST, "the connection ended within the request");
    icap_refuse(session, message);
}

/* OPTIONS is a scan too, of no bytes. That checks the client's right, and finds the generation. */
static void icap_parse(void *session, struct message *message, struct request *request)
{
    const struct icap_transaction *transaction = icap_transaction_of(message);
    request->op = message->announced;
    request->set = transaction->set[0] ? transaction->set : NULL;
    request->has_bytes = request->unpack = request->has_unpack = true;
    request->report = RIFFLE_REPORT_ANY;
    request->codings = transaction->codings;
}

static void icap_encode(void *argument, struct message *message, const struct request *request,
                        const struct response *response, struct buffer *out)
{
    const struct icap_session *session = argument;
    icap_write_response(icap_transaction_of(message), &session->service, response, out);
}

const struct codec_ops icap_codec = {
    .session_size = sizeof(struct icap_session),
    .message_size = sizeof(struct icap_transaction),
    .announces_close = true,
    .session_init = icap_session_init,
    .phase = icap_phase,
    .feed = icap_feed,
    .pause_ms = PAUSE_MS,
    .paused = icap_paused,
    .end = icap_end,
    .refuse = icap_refuse,
    .parse = icap_parse,
    .encode = icap_encode,
};
