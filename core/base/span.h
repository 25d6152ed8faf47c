/* A run of borrowed bytes, and the ways in which rule text is taken apart. */
#ifndef RIFFLE_BASE_SPAN_H
#define RIFFLE_BASE_SPAN_H
#include "core/base/util.h"

struct span {
    const uint8_t *data;
    size_t len;
};

/* The arguments of "%.*s", cut to a length that suits a message. */
#define SPAN_ARGS(span) (int)MIN((span).len, (size_t)80), (const char *)(span).data

static inline struct span span_of(const char *text)
{
    return (struct span){(const uint8_t *)text, strlen(text)};
}

static inline struct span span_head(struct span span, size_t len)
{
    return (struct span){span.data, MIN(len, span.len)};
}

static inline struct span span_from(struct span span, size_t at)
{
    return at < span.len ? (struct span){span.data + at, span.len - at}
                         : (struct span){span.len ? span.data + span.len : span.data, 0};
}

static inline bool span_is_space(uint8_t c)
{
    return c == ' ' || (uint8_t)(c - '\t') < 5;
}

static inline struct span span_trim(struct span span)
{
    while (span.len && span_is_space(span.data[0]))
        span = span_from(span, 1);
    while (span.len && span_is_space(span.data[span.len - 1]))
        span.len--;
    return span;
}

/* Where the byte first is, or the span's length. */
static inline size_t span_find(struct span span, uint8_t c)
{
    const uint8_t *at = span.len ? memchr(span.data, c, span.len) : NULL;
    return at ? (size_t)(at - span.data) : span.len;
}

/* These two ignore the case of ASCII letters. */
static inline bool span_same(struct span a, struct span b)
{
    if (a.len != b.len)
        return false;
    for (size_t i = 0; i < a.len; i++)
        if (ascii_lower(a.data[i]) != ascii_lower(b.data[i]))
            return false;
    return true;
}

static inline bool span_is(struct span span, const char *word)
{
    return span_same(span, span_of(word));
}

/* The place of the word among `words`, which end with NULL, or -1. */
int span_choice(struct span word, const char *const *words);

/* Drops the prefix and the blanks after it, if the span starts with it. */
bool span_eat(struct span *span, const char *prefix);

/* These remove what they return from *rest, and trim both. */
struct span span_cut(struct span *rest, uint8_t separator);
struct span span_word(struct span *rest);

/* The span without the double quotes around it, if it has them. */
struct span span_unquote(struct span span);

/* Reads digits as strtoull() does, base 0 included. Returns the bytes used; 0 without a digit, or
 * when the number does not fit. */
size_t span_scan_number(struct span span, unsigned base, uint64_t *out);

/* The whole span as a decimal number, or a hexadecimal one after 0x. */
bool span_number(struct span span, uint64_t *out);
#endif
