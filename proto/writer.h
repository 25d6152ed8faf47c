/* Writes JSON text straight into a growing buffer, far faster than building a jansson tree. */
#ifndef RIFFLE_PROTO_WRITER_H
#define RIFFLE_PROTO_WRITER_H
#include <stdarg.h>

#include "core/base/util.h"

/* All zero is empty. `data` is not terminated. Running out of memory sets `failed`, after which
 * the contents are unusable, so one check at the end is enough. */
struct writer {
    char *data;
    size_t len, capacity;
    bool failed;
};

void writer_fini(struct writer *out);

bool writer_grow(struct writer *out, size_t more);

/* Makes room for `more` bytes at data + len. */
static inline bool writer_reserve(struct writer *out, size_t more)
{
    return LIKELY(out->capacity - out->len >= more) || writer_grow(out, more);
}

/* These append their argument as it is. */
static inline void writer_bytes(struct writer *out, const void *bytes, size_t len)
{
    if (len && writer_reserve(out, len)) {
        memcpy(out->data + out->len, bytes, len);
        out->len += len;
    }
}

static inline void writer_text(struct writer *out, const char *text)
{
    writer_bytes(out, text, strlen(text));
}

void writer_number(struct writer *out, uint64_t value);
void writer_format(struct writer *out, const char *format, ...) PRINTF_LIKE(2, 3);

/* Appends a quoted JSON string that is valid UTF-8 and safe on a terminal, whatever the bytes.
 * Control characters are escaped, and a byte outside any UTF-8 character becomes \u00XX. */
void writer_string_bytes(struct writer *out, const void *bytes, size_t len);

/* The same for a terminated string. NULL gives null. */
void writer_string(struct writer *out, const char *text);

/* The length of the well-formed UTF-8 character at text, whose code point goes to *point, or 0. */
size_t utf8_decode(const uint8_t *text, size_t len, uint32_t *point);
#endif
