/* The buffers that Suricata makes of a message's header fields. */
#include "core/ids/app/http.h"

#define NAME(text)                                                                                 \
    {                                                                                              \
        (const uint8_t *)(text), sizeof(text) - 1                                                  \
    }

/* The header fields that have a buffer of their own. */
static const struct {
    struct span name;
    unsigned buffer;
    enum ids_direction direction;
} own_buffers[] = {
    {NAME("host"), IDS_HTTP_HOST_RAW, IDS_TO_SERVER},
    {NAME("user-agent"), IDS_HTTP_USER_AGENT, IDS_TO_SERVER},
    {NAME("referer"), IDS_HTTP_REFERER, IDS_TO_SERVER},
    {NAME("accept"), IDS_HTTP_ACCEPT, IDS_TO_SERVER},
    {NAME("accept-encoding"), IDS_HTTP_ACCEPT_ENC, IDS_TO_SERVER},
    {NAME("accept-language"), IDS_HTTP_ACCEPT_LANG, IDS_TO_SERVER},
    {NAME("cookie"), IDS_HTTP_COOKIE, IDS_TO_SERVER},
    {NAME("set-cookie"), IDS_HTTP_COOKIE, IDS_TO_CLIENT},
    {NAME("server"), IDS_HTTP_SERVER, IDS_TO_CLIENT},
    {NAME("location"), IDS_HTTP_LOCATION, IDS_TO_CLIENT},
    {NAME("connection"), IDS_HTTP_CONNECTION, IDS_EITHER_WAY},
    {NAME("content-type"), IDS_HTTP_CONTENT_TYPE, IDS_EITHER_WAY},
    {NAME("content-length"), IDS_HTTP_CONTENT_LEN, IDS_EITHER_WAY},
    {NAME(":method"), IDS_HTTP_METHOD, IDS_TO_SERVER},
    {NAME(":path"), IDS_HTTP_URI_RAW, IDS_TO_SERVER},
    {NAME(":authority"), IDS_HTTP_HOST_RAW, IDS_TO_SERVER},
    {NAME(":status"), IDS_HTTP_STAT_CODE, IDS_TO_CLIENT},
};

static void add_own_buffer(struct ids_message *message, const struct ids_http_field *field)
{
    for (size_t i = 0; i < ARRAY_LEN(own_buffers); i++) {
        enum ids_direction direction = own_buffers[i].direction;
        if (span_same(field->name, own_buffers[i].name) &&
            (!direction || direction == message->flow.direction) &&
            !ids_bit(message->has.buffers, own_buffers[i].buffer))
            ids_message_add_part(message, own_buffers[i].buffer, field->value, field->cut);
    }
}

struct span ids_http_field_value(const struct ids_http_field *fields, size_t count,
                                 const char *name)
{
    struct span wanted = span_of(name);
    for (size_t i = 0; i < count; i++)
        if (span_same(fields[i].name, wanted))
            return fields[i].value;
    return span_of("");
}

void ids_http_add_host(struct ids_message *message, struct span name)
{
    size_t bracket = name.len && name.data[0] == '[' ? span_find(name, ']') : 0;
    name = span_head(name, bracket + span_find(span_from(name, bracket), ':'));
    uint8_t *lower = arena_alloc(&message->arena, name.len);
    if (!lower)
        return;
    for (size_t i = 0; i < name.len; i++)
        lower[i] = ascii_lower(name.data[i]);
    ids_message_add(message, IDS_HTTP_HOST, (struct span){lower, name.len});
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
static struct span put_line(struct text_builder *text, const struct ids_http_field *field)
{
    size_t start = text->len;
    put(text, field->name);
    put(text, span_of(": "));
    put(text, field->value);
    put(text, span_of("\r\n"));
    return (struct span){text->data + start, text->len - start - 2};
}

void ids_http_add_fields(struct ids_message *message, const struct ids_http_field *fields,
                         size_t count)
{
    assert(message->flow.direction != IDS_EITHER_WAY);
    bool request = message->flow.direction == IDS_TO_SERVER;
    size_t room = 4;
    for (size_t i = 0; i < count; i++)
        room += fields[i].name.len + fields[i].value.len + 4;
    uint8_t *memory = arena_alloc(&message->arena, 3 * room);
    if (!memory || !count)
        return;
    /* http.header leaves out the cookie. */
    struct text_builder header = {memory, 0}, cookies = {memory + room, 0},
                        names = {memory + 2 * room, 0};
    unsigned each = request ? IDS_HTTP_REQUEST_HEADER : IDS_HTTP_RESPONSE_HEADER;
    size_t known = SIZE_MAX; /* The header is known up to the end of the first cut field. */
    put(&names, span_of("\r\n"));
    for (size_t i = 0; i < count; i++) {
        bool cookie = span_is(fields[i].name, request ? "cookie" : "set-cookie");
        ids_message_add_part(message, each, put_line(cookie ? &cookies : &header, &fields[i]),
                             fields[i].cut);
        if (fields[i].cut && !cookie)
            known = MIN(known, header.len - 2);
        put(&names, fields[i].name);
        put(&names, span_of("\r\n"));
        add_own_buffer(message, &fields[i]);
    }
    put(&names, span_of("\r\n"));
    ids_message_add_part(message, IDS_HTTP_HEADER,
                         (struct span){header.data, MIN(header.len, known)}, known != SIZE_MAX);
    ids_message_add(message, IDS_HTTP_HEADER_NAMES, (struct span){names.data, names.len});
}

/* HTTP/2 sends each cookie in a field of its own. They are joined as libhtp joins repeated fields.
 */
static void add_cookies(struct ids_message *message, const struct ids_http_field *fields,
                        size_t count)
{
    const char *name = message->flow.direction == IDS_TO_SERVER ? "cookie" : "set-cookie";
    struct span *parts = arena_alloc(&message->arena, 2 * count * sizeof *parts);
    size_t found = 0;
    for (size_t i = 0; parts && i < count; i++) {
        if (!span_is(fields[i].name, name) || fields[i].cut)
            continue;
        parts[found++] = fields[i].value;
        parts[found++] = span_of(", ");
    }
    if (found > 2)
        ids_message_join(message, IDS_HTTP_COOKIE, parts, found - 1);
}

/* Suricata gives the path of HTTP/2 as it was sent, and makes up the first line. */
void ids_http2_add_fields(struct ids_message *message, const struct ids_http_field *fields,
                          size_t count)
{
    add_cookies(message, fields, count);
    ids_http_add_fields(message, fields, count);
    struct span path = ids_message_get(message, IDS_HTTP_URI_RAW);
    struct span host = ids_message_get(message, IDS_HTTP_HOST_RAW);
    struct span status = ids_message_get(message, IDS_HTTP_STAT_CODE);
    ids_message_add(message, IDS_HTTP_PROTOCOL, span_of("HTTP/2"));
    if (path.data) {
        const struct span line[] = {ids_message_get(message, IDS_HTTP_METHOD), span_of(" "), path,
                                    span_of(" HTTP/2\r\n")};
        ids_message_add(message, IDS_HTTP_URI, path);
        ids_message_join(message, IDS_HTTP_REQUEST_LINE, line, ARRAY_LEN(line));
    }
    if (host.data) {
        size_t user = span_find(host, '@');
        ids_http_add_host(message, user < host.len ? span_from(host, user + 1) : host);
    }
    if (status.data) {
        const struct span line[] = {span_of("HTTP/2 "), status, span_of("\r\n")};
        ids_message_join(message, IDS_HTTP_RESPONSE_LINE, line, ARRAY_LEN(line));
        ids_message_add(message, IDS_HTTP_STAT_MSG, span_of(""));
    }
}
