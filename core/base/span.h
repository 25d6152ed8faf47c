/* A span is a stretch of borrowed bytes that needs no terminator. The functions here take rule
 * text apart without copying it, so each result points into its argument. */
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

/* The first len bytes, or all if there are fewer. */
static inline struct span span_head(struct span span, size_t len)
{
    return (struct span){span.data, MIN(len, span.len)};
}

/* The bytes from `at` on, or an empty span if there are none. */
static inline struct span span_from(struct span span, size_t at)
{
    return at < span.len ? (struct span){span.data + at, span.len - at}
                         : (struct span){span.len ? span.data + span.len : span.data, 0};
}

/* What isspace() accepts in the C locale. */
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

/* The index of the byte's first occurrence, or the span's length if it has none. */
static inline size_t span_find(struct span span, uint8_t c)
{
    const uint8_t *at = span.len ? memchr(span.data, c, span.len) : NULL;
    return at ? (size_t)(at - span.data) : span.len;
}

/* These two test for equality, and ignore the case of ASCII letters. */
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

/* The index of the word, in any case, in a list that ends with NULL. -1 when it is not there. */
int span_choice(struct span word, const char *const *words);

/* If the span starts with the prefix, in any case, drops it, trims the rest and returns true. */
bool span_eat(struct span *span, const char *prefix);

/* These split off the first field of *rest, which ends at the separator or at white space. Both
 * the field and what remains in *rest are trimmed. */
struct span span_cut(struct span *rest, uint8_t separator);
struct span span_word(struct span *rest);

/* The span without the double quotes around it, if it has them. */
struct span span_unquote(struct span span);

/* Reads a number as strtoull() does, in a base up to 16 or with base 0. Returns the bytes used,
 * or 0 when there is no digit or the number does not fit. */
size_t span_scan_number(struct span span, unsigned base, uint64_t *out);

/* Reads the whole span as a decimal number, or as a hexadecimal one after 0x. Returns false when
 * it is anything else. */
bool span_number(struct span span, uint64_t *out);
#endif
