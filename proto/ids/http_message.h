/* Suricata's http.* buffers, from a raw HTTP/1 message or from the parts of one. */
#ifndef RIFFLE_PROTO_IDS_HTTP_MESSAGE_H
#define RIFFLE_PROTO_IDS_HTTP_MESSAGE_H
#include "core/ids/message.h"
#include "core/riffle.h"
#include "proto/json/buffer.h"

#define HTTP_MESSAGE_MAX_INFLATED_BYTES (64 << 20)

static inline struct span span_of_buffer(const struct buffer *buffer)
{
    return (struct span){(const uint8_t *)buffer->data, buffer->len};
}

/* Whether the first line is a request line or a status line of HTTP/1. */
bool http_message_recognise(struct span bytes);

/* Adds the buffers of one request or response, and fills in the flow's direction and app where they
 * are not given. The body may be cut short. RIFFLE_ERR_ARGUMENT when the bytes are not one message,
 * and RIFFLE_ERR_TOO_LARGE when a compressed body passes the limit above. */
RIFFLE_MUST_USE enum riffle_code http_message_read(struct ids_message *message, struct span bytes,
                                                   struct riffle_error *err);

/* Replaces the body by what its gzip or deflate encodings stand for. Bytes that are not what they
 * claim to be stay as they are. */
RIFFLE_MUST_USE enum riffle_code http_message_inflate(struct buffer *body, struct span encodings,
                                                      struct riffle_error *err);

/* Adds http.uri, from a request's target as it was sent. */
void http_message_add_uri(struct ids_message *message, struct span raw);

/* Adds http.host: the name in lower case, without its port. */
void http_message_add_host(struct ids_message *message, struct span name);

struct http_field {
    struct span name, value;
};

/* Adds what comes of all the header fields of a message whose direction is set. */
void http_message_add_fields(struct ids_message *message, const struct http_field *fields,
                             size_t count);
#endif
