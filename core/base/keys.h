/* A list of 64-bit sort keys, with a radix sort. The scan driver orders matches with it: a
 * match's key has its end offset in the high bits and its rule in the low bits. All zero is
 * empty. */
#ifndef RIFFLE_BASE_KEYS_H
#define RIFFLE_BASE_KEYS_H
#include "core/base/util.h"

struct keys {
    uint64_t *items;
    uint64_t *spare; /* Working space, kept from one sort to the next. */
    size_t count, capacity, spare_capacity;
};

/* Makes room for `more` further keys. Returns false when out of memory. */
static inline bool keys_reserve(struct keys *keys, size_t more)
{
    return ARRAY_RESERVE(keys->items, keys->capacity, keys->count + more);
}

/* Sorts the keys into rising order. Returns false when out of memory. */
bool keys_sort(struct keys *keys);

/* How many of the sorted keys are below `key`. */
size_t keys_below(const struct keys *keys, uint64_t key);

void keys_fini(struct keys *keys);
#endif
