/* A set of small numbers, with one bit for each, that grows as they are added. All zero is
 * empty. The owner releases it by freeing `words`. */
#ifndef RIFFLE_BASE_BITSET_H
#define RIFFLE_BASE_BITSET_H
#include "core/base/util.h"

struct bitset {
    uint64_t *words;
    size_t count, capacity; /* In words. Those from `count` on are not initialised. */
};

/* Adds the number. Returns false when out of memory. */
static inline bool bitset_add(struct bitset *bits, uint64_t number)
{
    size_t word = number / 64;
    if (word >= bits->count) {
        if (!ARRAY_RESERVE(bits->words, bits->capacity, word + 1))
            return false;
        memset(bits->words + bits->count, 0, (word + 1 - bits->count) * sizeof *bits->words);
        bits->count = word + 1;
    }
    bits->words[word] |= UINT64_C(1) << number % 64;
    return true;
}

static inline bool bitset_has(const struct bitset *bits, uint64_t number)
{
    return number / 64 < bits->count && bits->words[number / 64] >> number % 64 & 1;
}

/* The least member that is at least `from`, or UINT64_MAX. */
static inline uint64_t bitset_next(const struct bitset *bits, uint64_t from)
{
    for (; from / 64 < bits->count; from = (from | 63) + 1) {
        uint64_t rest = bits->words[from / 64] >> from % 64;
        if (rest)
            return from + (unsigned)__builtin_ctzll(rest);
    }
    return UINT64_MAX;
}

/* Removes the greatest member and stores it in *number. Returns false when the set is empty. */
static inline bool bitset_pop(struct bitset *bits, uint64_t *number)
{
    while (bits->count && !bits->words[bits->count - 1])
        bits->count--;
    if (!bits->count)
        return false;
    uint64_t *word = &bits->words[bits->count - 1];
    unsigned bit = 63 - (unsigned)__builtin_clzll(*word);
    *word ^= UINT64_C(1) << bit;
    *number = (bits->count - 1) * 64 + bit;
    return true;
}

/* Empties the set. Up to 32 KiB of its memory is kept for reuse, and more is freed. */
static inline void bitset_clear(struct bitset *bits)
{
    bits->count = 0;
    if (bits->capacity > 4096) {
        free(bits->words);
        *bits = (struct bitset){0};
    }
}
#endif
