/* jansson's values as the spans and endpoints of core/ids. */
#ifndef RIFFLE_PROTO_IDS_INSPECT_JSON_H
#define RIFFLE_PROTO_IDS_INSPECT_JSON_H
#include <jansson.h>

#include "core/ids/message.h"
#include "proto/json/buffer.h"

static inline struct span span_of_buffer(const struct buffer *buffer)
{
    return (struct span){(const uint8_t *)buffer->data, buffer->len};
}

/* Borrowed from the value. Empty for anything but a string. */
static inline struct span span_of_json(const json_t *value)
{
    return json_is_string(value)
               ? (struct span){(const uint8_t *)json_string_value(value), json_string_length(value)}
               : span_of("");
}

/* These are false for a value of the wrong kind. */
static inline bool endpoint_read_address(struct ids_endpoint *endpoint, const json_t *value)
{
    endpoint->has_address = ids_address_parse(span_of_json(value), &endpoint->address);
    return endpoint->has_address;
}

static inline bool endpoint_read_port(struct ids_endpoint *endpoint, const json_t *value)
{
    json_int_t port = json_integer_value(value);
    endpoint->has_port = json_is_integer(value) && port >= 0 && port <= UINT16_MAX;
    endpoint->port = (uint16_t)port;
    return endpoint->has_port;
}

static inline bool flow_read_proto(struct ids_flow *flow, const json_t *value)
{
    json_int_t proto =
        json_is_integer(value) ? json_integer_value(value) : ids_proto_find(span_of_json(value));
    flow->has_proto = proto >= 0 && proto <= UINT8_MAX;
    flow->proto = (uint8_t)proto;
    return flow->has_proto;
}

static inline enum ids_direction direction_of_json(const json_t *value)
{
    return span_is(span_of_json(value), "to_server")   ? IDS_TO_SERVER
           : span_is(span_of_json(value), "to_client") ? IDS_TO_CLIENT
                                                       : IDS_EITHER_WAY;
}
#endif
