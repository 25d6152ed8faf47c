/* Reading an inspect request's JSON into a message. An unknown name is an error, since ignoring it
 * would leave rules silently unable to match. */
#include "core/base/error.h"
#include "core/base/strmap.h"
#include "core/base/suggest.h"
#include "core/ids/base64.h"
#include "proto/ids/inspect.h"
#include "proto/ids/inspect_json.h"

enum flow_field {
    FLOW_ID,
    FLOW_PROTO,
    FLOW_APP,
    FLOW_DIRECTION,
    FLOW_SRC_IP,
    FLOW_SRC_PORT,
    FLOW_DEST_IP,
    FLOW_DEST_PORT,
    FLOW_TIME,
    FLOW_STREAM_SIZE,
    FLOW_FIELD_COUNT,
};

static const struct {
    const char *name, *expected;
} flow_fields[] = {
    [FLOW_ID] = {"id", "a string or an integer"},
    [FLOW_PROTO] = {"proto", "a protocol such as \"tcp\", \"udp\" or \"icmp\", or its number"},
    [FLOW_APP] = {"app", "a protocol's name, such as \"http\" or \"unknown\""},
    [FLOW_DIRECTION] = {"direction", "\"to_server\" or \"to_client\""},
    [FLOW_SRC_IP] = {"src_ip", "an IPv4 or IPv6 address"},
    [FLOW_SRC_PORT] = {"src_port", "an integer from 0 to 65535"},
    [FLOW_DEST_IP] = {"dest_ip", "an IPv4 or IPv6 address"},
    [FLOW_DEST_PORT] = {"dest_port", "an integer from 0 to 65535"},
    [FLOW_TIME] = {"time", "seconds since 1970"},
    [FLOW_STREAM_SIZE] = {"stream_size", "an object with the integers \"client\" and \"server\""},
};

/* Fails with a message that names the unknown word, and the nearest known one if there is any. */
static enum riffle_code unknown(struct riffle_error *err, const char *what,
                                const struct suggestion *suggestion)
{
    if (suggestion->nearest)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "unknown %s '%.80s'; did you mean '%s'?", what,
                         suggestion->word, suggestion->nearest);
    return error_set(err, RIFFLE_ERR_ARGUMENT, "unknown %s '%.80s'", what, suggestion->word);
}

static bool read_fact_value(struct ids_message *message, unsigned fact, const json_t *value)
{
    uint64_t number =
        json_is_integer(value) ? (uint64_t)json_integer_value(value) : json_is_true(value);
    bool ok = json_is_string(value) ? ids_fact_value(fact, span_of_json(value), &number)
                                    : json_is_boolean(value) || (json_is_integer(value) &&
                                                                 json_integer_value(value) >= 0);
    if (ok)
        ids_message_add_fact(message, fact, number);
    return ok;
}

/* Reads a field of `flow` that is not one of flow_fields, and so must be a fact. */
static enum riffle_code read_fact(struct ids_message *message, const char *name, json_t *value,
                                  struct riffle_error *err)
{
    int fact = ids_fact_find(span_of(name));
    if (fact < 0) {
        struct suggestion suggestion = {.word = name};
        for (size_t i = 0; i < FLOW_FIELD_COUNT; i++)
            suggest_offer(&suggestion, flow_fields[i].name);
        for (unsigned i = 0; ids_fact_info(i); i++)
            suggest_offer(&suggestion, ids_fact_info(i)->name);
        return unknown(err, "field of flow", &suggestion);
    }
    bool ok = json_is_array(value) || read_fact_value(message, (unsigned)fact, value);
    for (size_t i = 0; ok && i < json_array_size(value); i++)
        ok = read_fact_value(message, (unsigned)fact, json_array_get(value, i));
    if (!ok)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "flow.%s must be a whole number, or a value as rules write it", name);
    return RIFFLE_OK;
}

static bool read_stream_size(struct ids_message *message, json_t *value)
{
    json_t *client = json_object_get(value, "client"), *server = json_object_get(value, "server");
    return json_is_object(value) && json_object_size(value) == (size_t) !!client + !!server &&
           (!client || read_fact_value(message, IDS_FACT_CLIENT_BYTES, client)) &&
           (!server || read_fact_value(message, IDS_FACT_SERVER_BYTES, server));
}

static bool read_flow_field(struct ids_message *message, enum flow_field field, json_t *value)
{
    struct ids_flow *flow = &message->flow;
    double seconds = json_number_value(value);
    switch (field) {
    case FLOW_ID:
        flow->id = json_is_integer(value) ? (uint64_t)json_integer_value(value)
                                          : strmap_hash(0, span_of_json(value));
        flow->has_id = true;
        return json_is_integer(value) || json_is_string(value);
    case FLOW_PROTO:
        return flow_read_proto(flow, value);
    case FLOW_APP:
        flow->app = ids_app_of_flow(span_of_json(value));
        return span_of_json(value).len > 0;
    case FLOW_DIRECTION:
        flow->direction = direction_of_json(value);
        return flow->direction != IDS_EITHER_WAY;
    case FLOW_SRC_IP:
    case FLOW_DEST_IP:
        return endpoint_read_address(field == FLOW_SRC_IP ? &flow->src : &flow->dest, value);
    case FLOW_SRC_PORT:
    case FLOW_DEST_PORT:
        return endpoint_read_port(field == FLOW_SRC_PORT ? &flow->src : &flow->dest, value);
    case FLOW_TIME:
        if (!json_is_number(value) || seconds < 0 || seconds > 1e11)
            return false;
        flow->time_us = (uint64_t)(seconds * 1e6) + 1; /* Never 0, which means now. */
        return true;
    default:
        return read_stream_size(message, value);
    }
}

static enum riffle_code read_flow(struct ids_message *message, json_t *flow,
                                  struct riffle_error *err)
{
    if (!json_is_object(flow))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "'flow' must be an object");
    const char *name;
    json_t *value;
    json_object_foreach (flow, name, value) {
        enum flow_field field = 0;
        while (field < FLOW_FIELD_COUNT && strcmp(name, flow_fields[field].name) != 0)
            field++;
        if (field == FLOW_FIELD_COUNT) {
            if (read_fact(message, name, value, err) != RIFFLE_OK)
                return err->code;
        } else if (!json_is_null(value) && !read_flow_field(message, field, value)) {
            return error_set(err, RIFFLE_ERR_ARGUMENT, "flow.%s must be %s", name,
                             flow_fields[field].expected);
        }
    }
    return RIFFLE_OK;
}

/* Reads a string, or an object {"base64":...}, whose bytes are decoded into the message's arena. */
static enum riffle_code read_bytes(struct ids_message *message, const char *name, json_t *value,
                                   struct span *out, struct riffle_error *err)
{
    *out = span_of_json(value);
    if (json_is_string(value))
        return RIFFLE_OK;
    json_t *encoded = json_object_get(value, "base64");
    if (!json_is_string(encoded) || json_object_size(value) != 1)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "'%s' must hold a string or {\"base64\":...}",
                         name);
    *out = ids_base64_stored(span_of_json(encoded), IDS_BASE64_STRICT, &message->arena);
    if (out->data)
        return RIFFLE_OK;
    return message->arena.failed
               ? error_nomem(err)
               : error_set(err, RIFFLE_ERR_ARGUMENT, "'%s' holds invalid base64", name);
}

static enum riffle_code read_buffer(struct ids_message *message, const char *name, json_t *value,
                                    struct riffle_error *err)
{
    int buffer = ids_buffer_find(span_of(name));
    if (buffer < 0) {
        struct suggestion suggestion = {.word = name};
        for (unsigned i = 0; ids_buffer_info(i); i++)
            suggest_offer(&suggestion, ids_buffer_info(i)->name);
        return unknown(err, "buffer", &suggestion);
    }
    bool list = json_is_array(value);
    for (size_t i = 0; i < (list ? json_array_size(value) : 1); i++) {
        struct span bytes;
        if (read_bytes(message, name, list ? json_array_get(value, i) : value, &bytes, err))
            return err->code;
        ids_message_add(message, (unsigned)buffer, bytes);
    }
    return RIFFLE_OK;
}

static enum riffle_code read_buffers(struct ids_message *message, json_t *buffers,
                                     struct riffle_error *err)
{
    if (!json_is_object(buffers))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "'buffers' must be an object");
    const char *name;
    json_t *value;
    json_object_foreach (buffers, name, value)
        if (read_buffer(message, name, value, err) != RIFFLE_OK)
            return err->code;
    return RIFFLE_OK;
}

static enum riffle_code check_fields(json_t *request, struct riffle_error *err)
{
    static const char *const fields[] = {"op",   "set",    "flow", "buffers", "id",
                                         "http", "base64", "data", "size",    "fd"};
    const char *name;
    json_t *value;
    json_object_foreach (request, name, value) {
        size_t i = 0;
        while (i < ARRAY_LEN(fields) && strcmp(name, fields[i]) != 0)
            i++;
        if (i < ARRAY_LEN(fields))
            continue;
        struct suggestion suggestion = {.word = name};
        for (i = 0; i < ARRAY_LEN(fields); i++)
            suggest_offer(&suggestion, fields[i]);
        return unknown(err, "field", &suggestion);
    }
    return RIFFLE_OK;
}

enum riffle_code inspect_read_request(struct ids_message *message, json_t *request,
                                      struct span *carried, struct riffle_error *err)
{
    json_t *flow = json_object_get(request, "flow"), *buffers = json_object_get(request, "buffers");
    json_t *http = json_object_get(request, "http");
    if (check_fields(request, err) || (flow && read_flow(message, flow, err)) ||
        (buffers && read_buffers(message, buffers, err)))
        return err->code;
    if (http && carried->data)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "a request has 'http' or other bytes, not both");
    if (http && read_bytes(message, "http", http, carried, err))
        return err->code;
    if (!carried->data && !flow && !buffers)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "inspect needs 'flow', 'buffers', 'http' or bytes");
    return RIFFLE_OK;
}

enum riffle_code inspect_read_ends(struct ids_flow *out, json_t *flow, struct riffle_error *err)
{
    struct ids_message message = {0};
    enum riffle_code rc = read_flow(&message, flow, err);
    *out = message.flow;
    if (rc == RIFFLE_OK && (message.fact_count || out->has_id || out->app || out->direction ||
                            out->time_us || (out->has_proto && out->proto != IDS_TCP)))
        rc = error_set(err, RIFFLE_ERR_ARGUMENT,
                       "the flow of a stream has only src_ip and src_port, of its client, and "
                       "dest_ip and dest_port");
    ids_message_fini(&message);
    return rc;
}
