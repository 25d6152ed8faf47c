/* Base64 as Suricata decodes it, in its three modes. Nothing here keeps state. */
#ifndef RIFFLE_IDS_BASE64_H
#define RIFFLE_IDS_BASE64_H
#include "core/base/arena.h"

enum ids_base64_mode {
    IDS_BASE64_RFC4648, /* Stops at the first byte outside the alphabet. */
    IDS_BASE64_RFC2045, /* Passes over such bytes. */
    IDS_BASE64_STRICT,  /* Refuses them, and padding that is missing or out of place. */
};

/* The most bytes that `len` characters can decode to. */
static inline size_t ids_base64_room(size_t len)
{
    return len / 4 * 3 + 2;
}

/* Decodes into `out`, which must hold ids_base64_room(text.len) bytes. Returns the number of
 * bytes decoded, or SIZE_MAX if the strict mode refuses the text. */
size_t ids_base64_decode(struct span text, enum ids_base64_mode mode, uint8_t *out);

/* Decodes into memory from the arena. The result's data is NULL if the text is refused, or if
 * memory ran out, which also sets arena->failed. */
struct span ids_base64_stored(struct span text, enum ids_base64_mode mode, struct arena *arena);
#endif
