/* For each byte of a rule, a few short literals of which one must have just been read. */
#ifndef RIFFLE_HYBRID_SUFFIXES_H
#define RIFFLE_HYBRID_SUFFIXES_H
#include "core/engines/hybrid/plan/graph.h"

enum {
    SUFFIX_MAX_LEN = 8,
    SUFFIX_MAX_COUNT = 16
};

/* With a count of 0, nothing is known. */
struct suffixes {
    uint8_t count;
    bool caseless;
    uint8_t lens[SUFFIX_MAX_COUNT];
    uint64_t words[SUFFIX_MAX_COUNT]; /* The last byte is the lowest. */
};

static inline void suffix_bytes(const struct suffixes *suffixes, unsigned index, uint8_t *out)
{
    for (unsigned i = 0, len = suffixes->lens[index]; i < len; i++)
        out[i] = (uint8_t)(suffixes->words[index] >> 8 * (len - 1 - i));
}

/* Cuts a set to the longest suffixes that are fewer. False when there are none. */
bool suffixes_shrink(struct suffixes *suffixes);

/* By state: what ends with the byte that the state takes. The caller frees it. NULL when out of
 * memory. */
struct suffixes *suffixes_find(const struct graph *graph);
#endif
