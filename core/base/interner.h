/* Numbers keys, which are arrays of words, from 0 in the order in which they are first seen.
 * All zero is empty. */
#ifndef RIFFLE_BASE_INTERNER_H
#define RIFFLE_BASE_INTERNER_H
#include "core/base/util.h"

#define INTERNER_FAILED UINT32_MAX

struct interner {
    uint64_t *words;
    size_t *starts;  /* Key i is words[starts[i]] up to words[starts[i + 1]]. */
    uint64_t *slots; /* 32 bits of hash above the key's number plus 1, or 0. */
    size_t word_count, word_capacity, start_capacity, slot_count;
    uint32_t count;
};

/* Room for the next key, or NULL when out of memory. Earlier keys may move. */
uint64_t *interner_room(struct interner *interner, size_t len);

/* The number of the key just written to that room, or INTERNER_FAILED when out of memory. */
uint32_t interner_commit(struct interner *interner, size_t len);

/* Both at once, for a key of two numbers. */
uint32_t interner_pair(struct interner *interner, uint32_t high, uint32_t low);

static inline const uint64_t *interner_key(const struct interner *interner, uint32_t number)
{
    return interner->words + interner->starts[number];
}

static inline size_t interner_key_len(const struct interner *interner, uint32_t number)
{
    return interner->starts[number + 1] - interner->starts[number];
}

size_t interner_bytes(const struct interner *interner);
void interner_fini(struct interner *interner);
#endif
