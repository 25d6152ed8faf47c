/* Reading network messages without passing their end, and keeping bytes between packets. */
#ifndef RIFFLE_IDS_APP_BYTES_H
#define RIFFLE_IDS_APP_BYTES_H
#include "core/base/span.h"

/* A big-endian number of up to four bytes, which must be there. */
static inline uint32_t ids_be(const uint8_t *at, size_t width)
{
    uint32_t value = 0;
    for (size_t i = 0; i < width; i++)
        value = value << 8 | at[i];
    return value;
}

/* A cursor in a message. Reading past the end gives zeros and empty spans, and sets `overrun`, so
 * a parser may read many fields and check once. */
struct ids_cursor {
    struct span rest;
    bool overrun;
};

static inline struct span ids_take(struct ids_cursor *cursor, size_t len)
{
    cursor->overrun |= len > cursor->rest.len;
    struct span taken = span_head(cursor->rest, cursor->overrun ? 0 : len);
    cursor->rest = span_from(cursor->rest, cursor->overrun ? SIZE_MAX : len);
    return taken;
}

static inline uint32_t ids_take_number(struct ids_cursor *cursor, size_t width)
{
    struct span bytes = ids_take(cursor, width);
    return ids_be(bytes.data, bytes.len);
}

/* Takes a length of `width` bytes, and then that many bytes. */
static inline struct span ids_take_counted(struct ids_cursor *cursor, size_t width)
{
    return ids_take(cursor, ids_take_number(cursor, width));
}

/* Whether the bytes start with the word, in any case. */
static inline bool ids_starts_with(struct span bytes, const char *word)
{
    return span_is(span_head(bytes, strlen(word)), word);
}

/* A growing string of bytes. All zero is empty. */
struct ids_bytes {
    uint8_t *data;
    size_t len, capacity;
};

/* False when out of memory. */
static inline bool ids_bytes_add(struct ids_bytes *bytes, struct span more)
{
    if (!more.len)
        return true;
    if (!ARRAY_RESERVE(bytes->data, bytes->capacity, bytes->len + more.len))
        return false;
    memcpy(bytes->data + bytes->len, more.data, more.len);
    bytes->len += more.len;
    return true;
}

static inline struct span ids_bytes_span(const struct ids_bytes *bytes)
{
    return bytes->len ? (struct span){bytes->data, bytes->len} : span_of("");
}

static inline void ids_bytes_fini(struct ids_bytes *bytes)
{
    free(bytes->data);
    *bytes = (struct ids_bytes){0};
}
#endif
