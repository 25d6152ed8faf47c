/* The store of an SFA's mappings, each an array of uint16_t, plain or compressed.
 * Threads may put different states at once, each through a shelf of its own. */
#ifndef RIFFLE_DFA_MAPPINGS_H
#define RIFFLE_DFA_MAPPINGS_H
#include <stdatomic.h>

#include "core/base/cpu.h"
#include "core/base/util.h"
#include "core/riffle.h"

enum {
    MAPPINGS_MIN_COMPRESSED = 64 /* Bytes. Shorter mappings must be left plain. */
};

struct mapping {
    const void *data; /* NULL for a number that no state has. */
    uint32_t bytes;   /* Fewer than plain_bytes when it is compressed. */
};

struct mappings {
    struct mapping *items; /* By state. The user sizes it. */
    size_t plain_bytes;
    enum isa isa;
    bool compressed;                     /* Mappings are compressed as they are put. */
    _Atomic(struct shape *) *dictionary; /* Chains, each released by a swap of its head. */
    _Atomic(struct slab *) slabs;        /* Relaxed: walked only while no thread puts. */
    atomic_size_t slab_bytes;            /* Relaxed. */
};

/* The unused end of one thread's slab. All zero is empty. */
struct shelf {
    uint8_t *at;
    size_t room, slab_bytes;
};

/* False when out of memory. */
RIFFLE_MUST_USE bool mappings_put(struct mappings *mappings, struct shelf *shelf, uint32_t state,
                                  const uint16_t *mapping);

/* Takes back the shelf's last put. */
void mappings_unput(struct mappings *mappings, struct shelf *shelf, uint32_t state);

const uint16_t *mappings_unpack(const struct mappings *mappings, const struct mapping *item,
                                uint16_t *buffer);

/* The mapping where it lies, or else unpacked into `buffer`, which holds plain_bytes. */
static inline const uint16_t *mappings_get(const struct mappings *mappings, uint32_t state,
                                           uint16_t *buffer)
{
    const struct mapping *item = &mappings->items[state];
    return item->bytes == mappings->plain_bytes ? item->data
                                                : mappings_unpack(mappings, item, buffer);
}

/* One element of it, with no unpacking. */
uint16_t mappings_apply(const struct mappings *mappings, uint32_t state, uint32_t entry);

/* Compresses the first `count` items and all later ones. Every shelf must be emptied afterwards.
 * False when out of memory; the store can then only be freed. */
RIFFLE_MUST_USE bool mappings_compress(struct mappings *mappings, uint32_t count,
                                       struct riffle_pool *pool, unsigned threads);

/* Frees what only mappings_put() needs. */
void mappings_seal(struct mappings *mappings);

void mappings_fini(struct mappings *mappings);
#endif
