/* The functions of a buffer that are too large or too rare to inline. */
#include "proto/json/buffer.h"

#include <stdio.h>

#include "core/base/meter.h"

enum {
    LEAST_BYTES = 256,
    LARGE_BYTES = 1 << 20, /* Past this, a metered buffer grows by quarters and not by doubling. */
};

void buffer_fini(struct buffer *out)
{
    free(out->data);
    *out = (struct buffer){0};
}

bool buffer_resize(struct buffer *out, size_t capacity)
{
    assert(capacity && capacity >= out->len);
    bool allowed = !out->metered || capacity <= out->capacity ||
                   meter_charge(meter_current, capacity - out->capacity);
    char *data = allowed ? realloc(out->data, capacity) : NULL;
    out->failed |= !data;
    if (data) {
        out->data = data;
        out->capacity = capacity;
    }
    return data;
}

void buffer_shrink(struct buffer *out)
{
    char *data = out->len && out->len < out->capacity ? realloc(out->data, out->len) : NULL;
    if (data) {
        out->data = data;
        out->capacity = out->len;
    } else if (!out->len) {
        free(out->data);
        out->data = NULL;
        out->capacity = 0;
    }
}

bool buffer_grow(struct buffer *out, size_t more)
{
    assert(out->len <= out->capacity);
    if (more > PTRDIFF_MAX - out->len) {
        out->failed = true;
        return false;
    }
    size_t step = out->metered && out->capacity > LARGE_BYTES ? out->capacity / 4 : out->capacity;
    size_t capacity = MAX(out->len + more, out->capacity + step);
    return buffer_resize(out, MAX(capacity, (size_t)LEAST_BYTES));
}

void buffer_number(struct buffer *out, uint64_t value)
{
    if (buffer_reserve(out, DECIMAL_MAX_DIGITS))
        out->len = (size_t)(decimal_put(out->data + out->len, value) - out->data);
}

void buffer_format(struct buffer *out, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    int len = vsnprintf(NULL, 0, format, args);
    va_end(args);
    if (len < 0 || !buffer_reserve(out, (size_t)len + 1)) {
        out->failed = true;
        return;
    }
    va_start(args, format);
    vsnprintf(out->data + out->len, (size_t)len + 1, format, args);
    va_end(args);
    out->len += (size_t)len;
}

/* Whether a terminal would print the character, and leave those around it in their order. */
static bool is_harmless(uint32_t point)
{
    return point >= 0xa0 && !(point >= 0x2028 && point <= 0x202e) &&
           !(point >= 0x2066 && point <= 0x2069);
}

static void write_escape(struct buffer *out, uint32_t point)
{
    static const char meanings[] = "\"\\\n\r\t", letters[] = "\"\\nrt";
    const char *known = point && point < 0x80 ? strchr(meanings, (int)point) : NULL;
    char text[6] = {'\\', known ? letters[known - meanings] : 'u'};
    for (unsigned i = 0; i < 4; i++)
        text[2 + i] = "0123456789abcdef"[point >> (12 - 4 * i) & 15];
    buffer_bytes(out, text, known ? 2 : 6);
}

void buffer_string_bytes(struct buffer *out, const void *bytes, size_t len)
{
    const uint8_t *text = bytes;
    buffer_text(out, "\"");
    for (size_t at = 0; at < len;) {
        size_t from = at;
        while (at < len && json_is_plain(text[at]))
            at++;
        buffer_bytes(out, text + from, at - from);
        if (at == len)
            break;
        uint32_t point;
        size_t width = utf8_decode(text + at, len - at, &point);
        if (width && is_harmless(point))
            buffer_bytes(out, text + at, width);
        else
            write_escape(out, point);
        at += width ? width : 1;
    }
    buffer_text(out, "\"");
}

void buffer_string(struct buffer *out, const char *text)
{
    if (text)
        buffer_string_bytes(out, text, strlen(text));
    else
        buffer_text(out, "null");
}
