/* The buffers that Suricata makes of a message's header fields. */
#include "proto/ids/http_message.h"

/* The header fields that have a buffer of their own. */
static const struct {
    const char *name, *buffer;
    enum ids_direction direction;
} own_buffers[] = {
    {"host", "http.host.raw", IDS_TO_SERVER},
    {"user-agent", "http.user_agent", IDS_TO_SERVER},
    {"referer", "http.referer", IDS_TO_SERVER},
    {"accept", "http.accept", IDS_TO_SERVER},
    {"accept-encoding", "http.accept_enc", IDS_TO_SERVER},
    {"accept-language", "http.accept_lang", IDS_TO_SERVER},
    {"cookie", "http.cookie", IDS_TO_SERVER},
    {"set-cookie", "http.cookie", IDS_TO_CLIENT},
    {"server", "http.server", IDS_TO_CLIENT},
    {"location", "http.location", IDS_TO_CLIENT},
    {"connection", "http.connection", IDS_EITHER_WAY},
    {"content-type", "http.content_type", IDS_EITHER_WAY},
    {"content-length", "http.content_len", IDS_EITHER_WAY},
};

static unsigned buffer_named(const char *name)
{
    return (unsigned)ids_buffer_find(span_of(name));
}

static void add_own_buffer(struct ids_message *message, const struct http_field *field)
{
    for (size_t i = 0; i < ARRAY_LEN(own_buffers); i++) {
        enum ids_direction direction = own_buffers[i].direction;
        if ((!direction || direction == message->flow.direction) &&
            span_is(field->name, own_buffers[i].name) &&
            !ids_bit(message->has.buffers, buffer_named(own_buffers[i].buffer)))
            ids_message_copy(message, own_buffers[i].buffer, field->value);
    }
}

void http_message_add_host(struct ids_message *message, struct span name)
{
    size_t bracket = name.len && name.data[0] == '[' ? span_find(name, ']') : 0;
    name = span_head(name, bracket + span_find(span_from(name, bracket), ':'));
    uint8_t *lower = arena_alloc(&message->arena, name.len);
    if (!lower)
        return;
    for (size_t i = 0; i < name.len; i++)
        lower[i] = ascii_lower(name.data[i]);
    ids_message_add(message, buffer_named("http.host"), (struct span){lower, name.len});
}

/* Text being written into memory that is known to be large enough. */
struct text_builder {
    uint8_t *data;
    size_t len;
};

static void put(struct text_builder *text, struct span bytes)
{
    if (bytes.len)
        memcpy(text->data + text->len, bytes.data, bytes.len);
    text->len += bytes.len;
}

/* Appends a field's line, and returns it without its line end. */
static struct span put_line(struct text_builder *text, const struct http_field *field)
{
    size_t start = text->len;
    put(text, field->name);
    put(text, span_of(": "));
    put(text, field->value);
    put(text, span_of("\r\n"));
    return (struct span){text->data + start, text->len - start - 2};
}

void http_message_add_fields(struct ids_message *message, const struct http_field *fields,
                             size_t count)
{
    assert(message->flow.direction != IDS_EITHER_WAY);
    bool request = message->flow.direction == IDS_TO_SERVER;
    size_t room = 4;
    for (size_t i = 0; i < count; i++)
        room += fields[i].name.len + fields[i].value.len + 4;
    uint8_t *memory = arena_alloc(&message->arena, 3 * room);
    if (!memory)
        return;
    /* http.header leaves out the cookie. */
    struct text_builder header = {memory, 0}, cookies = {memory + room, 0},
                        names = {memory + 2 * room, 0};
    unsigned each = buffer_named(request ? "http.request_header" : "http.response_header");
    put(&names, span_of("\r\n"));
    for (size_t i = 0; i < count; i++) {
        bool cookie = span_is(fields[i].name, request ? "cookie" : "set-cookie");
        ids_message_add(message, each, put_line(cookie ? &cookies : &header, &fields[i]));
        put(&names, fields[i].name);
        put(&names, span_of("\r\n"));
        add_own_buffer(message, &fields[i]);
    }
    put(&names, span_of("\r\n"));
    if (!count)
        return;
    ids_message_add(message, buffer_named("http.header"), (struct span){header.data, header.len});
    ids_message_add(message, buffer_named("http.header_names"),
                    (struct span){names.data, names.len});
}
