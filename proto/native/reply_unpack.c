#include "proto/native/reply_unpack.h"

static void write_path(struct buffer *out, const struct unpack_path *path)
{
    const char *names[UNPACK_MAX_DEPTH];
    size_t count = unpack_path_names(path, names);
    buffer_text(out, "\"path\":[");
    for (size_t i = 0; i < count; i++) {
        buffer_text(out, i ? "," : "");
        buffer_string(out, names[i]);
    }
    buffer_text(out, "]");
}

static void write_base64(struct buffer *out, struct span bytes)
{
    static const char letters[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    for (; bytes.len; bytes = span_from(bytes, 3)) {
        uint32_t group = 0;
        char text[4] = {'=', '=', '=', '='};
        for (size_t i = 0; i < 3; i++)
            group = group << 8 | (i < bytes.len ? bytes.data[i] : 0);
        for (size_t i = 0; i <= MIN(bytes.len, (size_t)3); i++)
            text[i] = letters[group >> (18 - 6 * i) & 63];
        buffer_bytes(out, text, sizeof text);
    }
}

void reply_place(struct buffer *out, const struct unpack_place *place)
{
    if (place->path) {
        buffer_text(out, ",");
        write_path(out, place->path);
    }
    if (!place->line)
        return;
    buffer_text(out, ",\"line\":");
    buffer_number(out, place->line);
    buffer_text(out, ",\"column\":");
    buffer_number(out, place->column);
    buffer_text(out, ",\"excerpt_start\":");
    buffer_number(out, place->excerpt_at);
    buffer_text(out, ",\"excerpt\":\"");
    write_base64(out, place->excerpt);
    buffer_text(out, "\"");
}

void reply_gap(struct buffer *out, const struct unpack_gap *gap, bool has_item)
{
    buffer_text(out, "{");
    write_path(out, gap->path);
    if (has_item) {
        buffer_text(out, ",\"item\":");
        buffer_number(out, gap->item);
    }
    buffer_text(out, ",\"reason\":");
    buffer_string(out, gap->text);
    buffer_text(out, "}");
}
