/* A growing array of bytes, and functions that write JSON text straight into one. That is far
 * faster than building a jansson tree. */
#ifndef RIFFLE_PROTO_JSON_BUFFER_H
#define RIFFLE_PROTO_JSON_BUFFER_H
#include <stdarg.h>

#include "core/base/utf8.h"

/* All zero is empty. `data` is not terminated. Running out of memory sets `failed`, after which
 * the contents are unusable, so one check at the end is enough. */
struct buffer {
    char *data;
    size_t len, capacity;
    bool failed;
    bool metered; /* Its growth is charged to the thread's meter (core/base/meter.h). */
};

void buffer_fini(struct buffer *out);

/* Sets the capacity, which must be at least `len` and more than 0. */
bool buffer_resize(struct buffer *out, size_t capacity);

/* Gives back the room past `len`, if it can. */
void buffer_shrink(struct buffer *out);

/* The slow path of buffer_reserve(). */
bool buffer_grow(struct buffer *out, size_t more);

/* Makes room for `more` bytes at data + len. */
static inline bool buffer_reserve(struct buffer *out, size_t more)
{
    return LIKELY(out->capacity - out->len >= more) || buffer_grow(out, more);
}

/* These append their argument as it is. */
static inline void buffer_bytes(struct buffer *out, const void *bytes, size_t len)
{
    if (len && buffer_reserve(out, len)) {
        memcpy(out->data + out->len, bytes, len);
        out->len += len;
    }
}

static inline void buffer_text(struct buffer *out, const char *text)
{
    buffer_bytes(out, text, strlen(text));
}

void buffer_number(struct buffer *out, uint64_t value);
void buffer_format(struct buffer *out, const char *format, ...) PRINTF_LIKE(2, 3);

/* Appends a quoted JSON string that is valid UTF-8 and safe on a terminal, whatever the bytes.
 * Control characters are escaped, and a byte outside any UTF-8 character becomes \u00XX. */
void buffer_string_bytes(struct buffer *out, const void *bytes, size_t len);

/* The same for a terminated string. NULL gives null. */
void buffer_string(struct buffer *out, const char *text);

/* Whether the byte stands for itself in a JSON string. */
static inline bool json_is_plain(uint8_t c)
{
    return c >= 0x20 && c < 0x7f && c != '"' && c != '\\';
}

/* Whether none of eight bytes is a control character, a quote, a backslash or above 0x7f. Each
 * subtraction sets the top bit of a byte that is below the value subtracted. */
static inline bool json_word_is_plain(uint64_t word)
{
    const uint64_t ones = UINT64_MAX / 255;
    uint64_t quotes = word ^ ones * '"', slashes = word ^ ones * '\\';
    return !((word | (word - ones * ' ') | (quotes - ones) | (slashes - ones)) & ones * 0x80);
}

/* How many bytes at the start stand for themselves within a JSON string. */
static inline size_t json_plain_length(const uint8_t *text, size_t len)
{
    size_t at = 0;
    for (uint64_t word; len - at >= sizeof word; at += sizeof word) {
        memcpy(&word, text + at, sizeof word);
        if (!json_word_is_plain(word))
            break;
    }
    while (at < len && json_is_plain(text[at]))
        at++;
    return at;
}

#define DECIMAL_MAX_DIGITS 20

/* Writes the digits, and returns their end. */
static inline char *decimal_put(char *to, uint64_t value)
{
    static const char pairs[] = "00010203040506070809101112131415161718192021222324"
                                "25262728293031323334353637383940414243444546474849"
                                "50515253545556575859606162636465666768697071727374"
                                "75767778798081828384858687888990919293949596979899";
    size_t digits = 1;
    for (uint64_t bound = 10; digits < DECIMAL_MAX_DIGITS && value >= bound; bound *= 10)
        digits++;
    size_t left = digits;
    for (; left >= 2; left -= 2, value /= 100)
        memcpy(to + left - 2, pairs + value % 100 * 2, 2);
    if (left)
        to[0] = (char)('0' + value);
    return to + digits;
}
#endif
