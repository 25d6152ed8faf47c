/* One ICAP request and its response, as the files of this folder share it. */
#ifndef RIFFLE_PROTO_ICAP_TRANSACTION_H
#define RIFFLE_PROTO_ICAP_TRANSACTION_H
#include "core/base/span.h"
#include "proto/icap/icap.h"

/* Each method's value is also the number of HTTP heads that it may carry. */
enum icap_method {
    ICAP_OPTIONS,
    ICAP_REQMOD,
    ICAP_RESPMOD,
};

#define ICAP_BAD_REQUEST "400 Bad Request"
#define ICAP_NO_SERVICE "404 Service Not Found"

/* All zero is empty. The message's header holds the ICAP head, and then the HTTP heads in its
 * place. Its payload is the HTTP body as it was sent, without the chunks of ICAP. */
struct icap_transaction {
    struct message message;
    enum icap_method method;
    char set[SET_NAME_MAX + 1]; /* Empty for the default set. */

    size_t heads_len; /* The length of the HTTP heads. */
    size_t head_at;   /* Where that of the message being inspected starts among them. */
    bool has_head, has_body;
    bool allows_204; /* The client said so, or the whole body was in its preview. */
    bool in_preview;

    bool has_length; /* The inspected message has a Content-Length. */
    struct decoder_codings codings;

    bool body_failed;   /* The fault is that the body is too long, or in an unknown coding. */
    bool received;      /* All of the request has arrived, and was well formed. */
    const char *status; /* For a fault whose code alone does not give it, or NULL. */

    /* A response that was begun before the verdict: see icap_write_early(). */
    bool is_answering;
    size_t sent;      /* The bytes of the payload that it has passed on. */
    size_t paused_at; /* The length of the payload when the client last paused. */
};

static inline struct icap_transaction *icap_transaction_of(struct message *message)
{
    return (struct icap_transaction *)message;
}

/* The head of the HTTP message that is being inspected. */
static inline struct span icap_http_head(const struct icap_transaction *transaction)
{
    const struct buffer *heads = &transaction->message.header;
    return span_from((struct span){(const uint8_t *)heads->data, heads->len}, transaction->head_at);
}

/* These read the message's header once it holds the whole ICAP head, or the HTTP heads. They return
 * false after setting the fault. */
bool icap_read_head(struct icap_transaction *transaction, size_t max_heads_bytes);
bool icap_read_http_head(struct icap_transaction *transaction);

/* Sends a little of the response, if the client seems to be waiting for that to go on sending. */
void icap_write_early(struct icap_transaction *transaction, const struct icap_service *service);

void icap_write_response(struct icap_transaction *transaction, const struct icap_service *service,
                         const struct response *response, struct buffer *out);
#endif
