/* The files in a multipart body (RFC 2046): uploads in a form, and the attachments of a mail. A
 * part is a file if it has a file name. A body that is cut short gives what it has. */
#include "core/ids/app/http.h"
#include "core/ids/base64.h"

enum {
    MAX_DEPTH = 8,
    MAX_BOUNDARY_BYTES = 256,
};

struct span ids_mime_parameter(struct span field, const char *name)
{
    while (field.len) {
        size_t end = 0;
        for (bool quoted = false; end < field.len && (quoted || field.data[end] != ';'); end++) {
            quoted ^= field.data[end] == '"';
            end += quoted && field.data[end] == '\\' && end + 1 < field.len;
        }
        struct span parameter = span_trim(span_head(field, end));
        if (span_eat(&parameter, name) && span_eat(&parameter, "="))
            return span_unquote(parameter);
        field = span_from(field, end + 1);
    }
    return (struct span){0};
}

void ids_mime_add_file(struct ids_message *message, struct span name, struct span data, bool whole)
{
    if (name.data)
        ids_message_add(message, IDS_FILE_NAME, name);
    ids_message_add(message, IDS_FILE_DATA, data);
    ids_message_add_bound(message, IDS_FACT_FILESIZE, data.len, !whole);
}

/* Takes a header field off the front, with the lines that continue it. An empty one ends the
 * header. */
static struct span take_field(struct span *rest)
{
    size_t end = span_find(*rest, '\n');
    while (span_trim(span_head(*rest, end)).len && end + 1 < rest->len &&
           (rest->data[end + 1] == ' ' || rest->data[end + 1] == '\t'))
        end += 1 + span_find(span_from(*rest, end + 1), '\n');
    struct span field = span_trim(span_head(*rest, end));
    *rest = span_from(*rest, end + 1);
    return field;
}

static struct span decode_quoted_printable(struct span text, struct arena *arena)
{
    uint8_t *out = arena_alloc(arena, text.len);
    size_t len = 0;
    for (size_t i = 0; out && i < text.len; i++) {
        struct span next = span_head(span_from(text, i + 1), text.data[i] == '=' ? 2 : 0);
        size_t line_end = span_find(next, '\n');
        if (line_end < next.len) {
            i += line_end + 1;
        } else if (next.len == 2 && ascii_hex_value(next.data[0]) >= 0 &&
                   ascii_hex_value(next.data[1]) >= 0) {
            out[len++] =
                (uint8_t)(ascii_hex_value(next.data[0]) * 16 + ascii_hex_value(next.data[1]));
            i += 2;
        } else {
            out[len++] = text.data[i];
        }
    }
    return (struct span){out, len};
}

static bool add_parts(struct ids_message *message, struct span type, struct span body, bool whole,
                      unsigned depth);

static void add_entity(struct ids_message *message, struct span rest, bool whole, unsigned depth)
{
    struct span type = {0}, disposition = {0}, encoding = {0};
    for (struct span field; (field = take_field(&rest)).len;) {
        struct span name = span_cut(&field, ':');
        type = span_is(name, "content-type") ? field : type;
        disposition = span_is(name, "content-disposition") ? field : disposition;
        encoding = span_is(name, "content-transfer-encoding") ? field : encoding;
    }
    if (depth < MAX_DEPTH && add_parts(message, type, rest, whole, depth + 1))
        return;
    if (depth < MAX_DEPTH && ids_starts_with(type, "message/rfc822")) {
        add_entity(message, rest, whole, depth + 1);
        return;
    }
    struct span name = ids_mime_parameter(disposition, "filename");
    name = name.data ? name : ids_mime_parameter(type, "name");
    if (!name.data)
        return;
    if (span_is(encoding, "base64"))
        rest = ids_base64_stored(rest, IDS_BASE64_RFC2045, &message->arena);
    else if (span_is(encoding, "quoted-printable"))
        rest = decode_quoted_printable(rest, &message->arena);
    ids_mime_add_file(message, name, rest, whole);
}

/* The offset of the next "--BOUNDARY" that starts a line, or the length. */
static size_t find_delimiter(struct span body, struct span boundary)
{
    for (size_t at = 0; at < body.len; at += span_find(span_from(body, at), '\n') + 1)
        if (body.len - at >= 2 + boundary.len && body.data[at] == '-' && body.data[at + 1] == '-' &&
            memcmp(body.data + at + 2, boundary.data, boundary.len) == 0)
            return at;
    return body.len;
}

static bool add_parts(struct ids_message *message, struct span type, struct span body, bool whole,
                      unsigned depth)
{
    if (!ids_starts_with(type, "multipart/"))
        return false;
    struct span boundary = ids_mime_parameter(type, "boundary");
    if (!boundary.len || boundary.len > MAX_BOUNDARY_BYTES)
        return false;
    body = span_from(body, find_delimiter(body, boundary));
    while (body.len) {
        body = span_from(body, span_find(body, '\n') + 1);
        struct span part = span_head(body, find_delimiter(body, boundary));
        body = span_from(body, part.len);
        /* The line end before a delimiter belongs to it. */
        part.len -= body.len && part.len;
        part.len -= body.len && part.len && part.data[part.len - 1] == '\r';
        add_entity(message, part, whole || body.len, depth);
    }
    return true;
}

bool ids_mime_add_parts(struct ids_message *message, struct span type, struct span body, bool whole)
{
    return add_parts(message, type, body, whole, 0);
}

void ids_mime_add_mail(struct ids_message *message, struct span mail, bool whole)
{
    add_entity(message, mail, whole, 0);
}
