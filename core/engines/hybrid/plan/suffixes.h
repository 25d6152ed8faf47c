/* Finds, for each state of a rule that accepts a byte, a few short literals of which one must
 * end with that byte. They are the candidates for literal triggers. In /(ab|cd)[ef]/ the state
 * of `[ef]` has "abe", "abf", "cde" and "cdf". */
#ifndef RIFFLE_HYBRID_SUFFIXES_H
#define RIFFLE_HYBRID_SUFFIXES_H
#include "core/engines/hybrid/plan/graph.h"

enum {
    SUFFIX_MAX_LEN = 8,
    SUFFIX_MAX_COUNT = 16
};

/* A set of literals, none of which ends with another. A count of 0 means that nothing is known. */
struct suffixes {
    uint8_t count;
    bool caseless;
    uint8_t lens[SUFFIX_MAX_COUNT];
    uint64_t words[SUFFIX_MAX_COUNT]; /* The last byte is the lowest. */
};

/* Writes out one literal's bytes in their order in the input. */
static inline void suffix_bytes(const struct suffixes *suffixes, unsigned index, uint8_t *out)
{
    assert(index < suffixes->count && suffixes->lens[index] <= SUFFIX_MAX_LEN);
    for (unsigned i = 0, len = suffixes->lens[index]; i < len; i++)
        out[i] = (uint8_t)(suffixes->words[index] >> 8 * (len - 1 - i));
}

/* Shortens the literals just enough to make them fewer. Returns false if that cannot be done. */
bool suffixes_shrink(struct suffixes *suffixes);

/* Returns an array by state, which the caller frees, or NULL when out of memory. */
struct suffixes *suffixes_find(const struct graph *graph);
#endif
