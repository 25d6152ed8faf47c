/* A set of byte values, with one bit for each. All zero is empty. */
#ifndef RIFFLE_BASE_BYTESET_H
#define RIFFLE_BASE_BYTESET_H
#include <stdbool.h>
#include <stdint.h>

struct byteset {
    uint64_t words[4];
};

static inline bool byteset_has(const struct byteset *set, uint8_t c)
{
    return set->words[c >> 6] >> (c & 63) & 1;
}

static inline void byteset_add(struct byteset *set, uint8_t c)
{
    set->words[c >> 6] |= UINT64_C(1) << (c & 63);
}

/* Adds the bytes from low to high, both included. */
static inline void byteset_add_range(struct byteset *set, uint8_t low, uint8_t high)
{
    for (unsigned c = low; c <= high; c++)
        byteset_add(set, (uint8_t)c);
}

static inline void byteset_union(struct byteset *set, const struct byteset *other)
{
    for (int i = 0; i < 4; i++)
        set->words[i] |= other->words[i];
}

static inline void byteset_invert(struct byteset *set)
{
    for (int i = 0; i < 4; i++)
        set->words[i] = ~set->words[i];
}

static inline unsigned byteset_count(const struct byteset *set)
{
    unsigned count = 0;
    for (int i = 0; i < 4; i++)
        count += (unsigned)__builtin_popcountll(set->words[i]);
    return count;
}

/* The least member that is at least `from`, or 256. */
static inline unsigned byteset_next(const struct byteset *set, unsigned from)
{
    for (; from < 256; from = (from | 63) + 1) {
        uint64_t rest = set->words[from >> 6] >> (from & 63);
        if (rest)
            return from + (unsigned)__builtin_ctzll(rest);
    }
    return 256;
}
#endif
