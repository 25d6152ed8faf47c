/* A list of 64-bit keys that can be sorted fast. A match's key is its end above its rule. */
#ifndef RIFFLE_BASE_KEYS_H
#define RIFFLE_BASE_KEYS_H
#include "core/base/util.h"

struct keys {
    uint64_t *items, *spare;
    size_t count, capacity, spare_capacity;
};

static inline bool keys_reserve(struct keys *keys, size_t more)
{
    return ARRAY_RESERVE(keys->items, keys->capacity, keys->count + more);
}

/* False when out of memory. */
bool keys_sort(struct keys *keys);

/* How many of the sorted keys are below `key`. */
size_t keys_below(const struct keys *keys, uint64_t key);

void keys_fini(struct keys *keys);
#endif
