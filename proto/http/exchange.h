/* One HTTP request and its response, as the files of this folder share it. */
#ifndef RIFFLE_PROTO_HTTP_EXCHANGE_H
#define RIFFLE_PROTO_HTTP_EXCHANGE_H
#include <http_parser.h>

#include "proto/native/frame.h"

#define HTTP_MAX_HEAD_BYTES ((size_t)UINT16_MAX) /* http-parser's offsets have 16 bits. */

/* A part of the message's header, which may move as it grows. */
struct http_range {
    size_t at, len;
};

/* All zero is empty. A scan's options are those of the native protocol, so it begins as a frame.
 * The message's header is the head as it arrived. */
struct http_exchange {
    struct frame frame;

    http_parser parser;
    size_t line_at; /* Where the line that is being received starts. */
    bool head_complete;
    struct http_range target, field, set, query;

    bool has_length, has_transfer_coding, chunked, expects_continue;
    uint64_t length;
    struct decoder_codings content_codings, transfer_codings;

    enum http_status status; /* For a fault whose code alone does not give it, or 0. */
    const char *allow;       /* The methods to list with a 405. */
};

static inline struct http_exchange *http_exchange_of(struct message *message)
{
    return (struct http_exchange *)message;
}

static inline struct span http_text(const struct http_exchange *exchange, struct http_range range)
{
    return (struct span){(const uint8_t *)exchange->frame.message.header.data + range.at,
                         range.len};
}

/* Sets the fault and its status, unless there is a fault already. Returns false. */
static inline bool http_refuse(struct http_exchange *exchange, enum http_status status,
                               const char *message)
{
    struct fault *fault = &exchange->frame.message.fault;
    if (!fault->code)
        exchange->status = status;
    return fault_set(fault, FAULT_BAD_REQUEST, "%s", message);
}

/* Takes at most one line of the head, and returns the bytes used. It sets `head_complete` once the
 * body's extent is known beyond doubt, and the fault as soon as it cannot be. */
size_t http_head_feed(struct http_exchange *exchange, struct span in, size_t max_line);

/* Once the head is complete: sets the message's operation, or its fault. */
void http_route(struct http_exchange *exchange);

/* Fills the request of an exchange that has a route, or sets its fault. */
void http_read_request(struct http_exchange *exchange, size_t max_batch, struct request *request);

/* Every response starts with this, whatever its status. */
#define HTTP_RESPONSE_START "HTTP/1.1 "
void http_write_response(struct http_exchange *exchange, const struct response *response,
                         struct buffer *out);
#endif
