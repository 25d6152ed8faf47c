/* Stores an SFA's mappings, each an array of uint16_t, plain or compressed. Memory is cut from
 * large slabs. Threads may put different states at once, each through a cursor of its own. */
#ifndef RIFFLE_DFA_MAPPINGS_H
#define RIFFLE_DFA_MAPPINGS_H
#include <stdatomic.h>

#include "core/base/cpu.h"
#include "core/base/util.h"
#include "core/riffle.h"

enum {
    MAPPINGS_MIN_COMPRESSED = 64 /* Bytes. Shorter mappings must be left plain. */
};

struct mappings_item {
    const void *data; /* NULL for a number that no state has. */
    uint32_t bytes;   /* Fewer than plain_bytes when it is compressed. */
};

struct mappings {
    struct mappings_item *items; /* By state. The user sizes it. */
    size_t plain_bytes;          /* The size of a mapping that is not compressed. */
    enum isa isa;
    bool compressed; /* Mappings are compressed as they are put. */
    /* Hash chains of the shapes in use (see mappings.c). A shape is published by a
     * compare-and-swap of its chain's head. */
    _Atomic(struct mappings_shape *) *dictionary;
    _Atomic(struct mappings_slab *) slabs; /* Relaxed: walked only while no thread puts. */
    atomic_size_t slab_bytes;              /* Relaxed. */
};

/* The unused end of one thread's slab. All zero is empty. */
struct mappings_cursor {
    uint8_t *at;
    size_t room, slab_bytes;
};

/* Stores a copy of `mapping` as the state's. Returns false when out of memory. */
RIFFLE_MUST_USE bool mappings_put(struct mappings *mappings, struct mappings_cursor *cursor,
                                  uint32_t state, const uint16_t *mapping);

/* Takes back the last put through this cursor, which must have been for `state`. */
void mappings_undo_put(struct mappings *mappings, struct mappings_cursor *cursor, uint32_t state);

/* Expands a compressed item into `buffer`, and returns `buffer`. */
const uint16_t *mappings_unpack(const struct mappings *mappings, const struct mappings_item *item,
                                uint16_t *buffer);

/* The mapping where it lies, or else unpacked into `buffer`, which holds plain_bytes. */
static inline const uint16_t *mappings_get(const struct mappings *mappings, uint32_t state,
                                           uint16_t *buffer)
{
    const struct mappings_item *item = &mappings->items[state];
    return item->bytes == mappings->plain_bytes ? item->data
                                                : mappings_unpack(mappings, item, buffer);
}

/* Returns the DFA state to which the SFA state maps `entry`, without unpacking the mapping. */
uint16_t mappings_apply(const struct mappings *mappings, uint32_t state, uint32_t entry);

/* Compresses the first `count` items and all later ones. Every cursor must be emptied afterwards.
 * False when out of memory; the store can then only be freed. */
RIFFLE_MUST_USE bool mappings_compress(struct mappings *mappings, uint32_t count,
                                       struct riffle_pool *pool, unsigned threads);

/* Frees what only mappings_put() needs. */
void mappings_seal(struct mappings *mappings);

void mappings_fini(struct mappings *mappings);
#endif
