/* The buffers of an event's `http` object that take more than one field to make. */
#include "core/ids/app/http.h"
#include "proto/ids/eve_event.h"

/* Suricata cuts the names and values of dump-all-headers to these lengths. */
enum {
    MAX_NAME_BYTES = 255,
    MAX_VALUE_BYTES = 2047,
};

/* Reads dump-all-headers. Suricata leaves out a name or a value that is not UTF-8. The list is
 * known only up to a name that is missing or cut, and *whole says whether there was none. */
static size_t read_fields(json_t *list, struct ids_http_field *fields, bool *whole)
{
    size_t count = 0;
    *whole = true;
    for (size_t i = 0; *whole && i < json_array_size(list); i++) {
        json_t *field = json_array_get(list, i), *name = json_object_get(field, "name");
        json_t *value = json_object_get(field, "value");
        /* HTTP/2 lists changes to its table among the fields. */
        if (json_object_get(field, "table_size_update"))
            continue;
        *whole = json_is_string(name) && json_string_length(name) < MAX_NAME_BYTES;
        if (*whole)
            fields[count++] = (struct ids_http_field){
                span_of_json(name), span_of_json(value),
                !json_is_string(value) || json_string_length(value) == MAX_VALUE_BYTES};
    }
    return count;
}

static void add_fields(struct ids_message *message, json_t *list)
{
    struct ids_http_field *fields =
        arena_alloc(&message->arena, json_array_size(list) * sizeof *fields);
    bool whole;
    size_t count = fields ? read_fields(list, fields, &whole) : 0;
    if (!count)
        return;
    (message->flow.app == IDS_APP_HTTP2 ? ids_http2_add_fields
                                        : ids_http_add_fields)(message, fields, count);
    for (size_t i = 0; !whole && i < message->item_count; i++) {
        struct ids_item *item = &message->items[i];
        item->cut |= item->buffer == IDS_HTTP_HEADER || item->buffer == IDS_HTTP_HEADER_NAMES;
        item->bytes.len -= item->buffer == IDS_HTTP_HEADER_NAMES ? 2 : 0;
    }
}

/* Without its fields, a request of HTTP/2 still has its method and path. */
static void add_pseudo_fields(struct ids_message *message, struct span method, struct span target)
{
    const struct ids_http_field fields[] = {{span_of(":method"), method, false},
                                            {span_of(":path"), target, false}};
    ids_http2_add_fields(message, fields, ARRAY_LEN(fields));
    for (struct ids_item *item = message->items; item < message->items + message->item_count;
         item++) {
        if (item->buffer == IDS_HTTP_HEADER || item->buffer == IDS_HTTP_HEADER_NAMES) {
            item->cut = true;
            item->bytes.len = 0;
        }
    }
}

static void add_request(struct ids_message *message, json_t *http)
{
    struct span method = eve_text(message, json_object_get(http, "http_method"));
    struct span target = eve_text(message, json_object_get(http, "url"));
    struct span protocol = eve_text(message, json_object_get(http, "protocol"));
    json_t *fields = json_object_get(http, "request_headers");
    if (message->flow.app == IDS_APP_HTTP2) {
        add_fields(message, fields);
        if (!message->item_count && method.len && target.len)
            add_pseudo_fields(message, method, target);
        return;
    }
    /* A host in the target comes before that of the Host field. */
    if (target.len) {
        ids_message_add(message, IDS_HTTP_URI_RAW, target);
        ids_http_add_uri(message, method, target);
    }
    add_fields(message, fields);
    const struct span line[] = {method, span_of(" "), target, span_of(" "), protocol};
    if (method.len && target.len && protocol.len)
        ids_message_join(message, IDS_HTTP_REQUEST_LINE, line, ARRAY_LEN(line));
}

void eve_add_http(struct ids_message *message, json_t *http)
{
    if (message->flow.direction == IDS_TO_SERVER)
        add_request(message, http);
    else
        add_fields(message, json_object_get(http, "response_headers"));
}
