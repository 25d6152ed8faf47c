/* Base64 as Suricata decodes it. */
#ifndef RIFFLE_IDS_BASE64_H
#define RIFFLE_IDS_BASE64_H
#include "core/base/arena.h"

enum ids_base64_mode {
    IDS_BASE64_RFC4648, /* Stops at the first byte outside the alphabet. */
    IDS_BASE64_RFC2045, /* Passes over such bytes. */
    IDS_BASE64_STRICT,  /* Refuses them, and padding that is missing or out of place. */
};

static inline size_t ids_base64_room(size_t len)
{
    return len / 4 * 3 + 2;
}

/* `out` has ids_base64_room() bytes. Returns how many were decoded, or SIZE_MAX on a refusal. */
size_t ids_base64_decode(struct span text, enum ids_base64_mode mode, uint8_t *out);

/* The same into the arena. The result's data is NULL on a refusal, or when out of memory. */
struct span ids_base64_stored(struct span text, enum ids_base64_mode mode, struct arena *arena);
#endif
