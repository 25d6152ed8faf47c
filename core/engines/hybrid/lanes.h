/* A DFA step waits for the load before it, so one core can step several parts of the input in the
 * time of one. Only the first part's true state is known. The others start from that same state as
 * a guess, and mostly fall in with the truth within a few bytes. */
#ifndef RIFFLE_HYBRID_LANES_H
#define RIFFLE_HYBRID_LANES_H
#include "core/nfa/lazy_dfa.h"

enum {
    LANES = 4,
    LANES_LEG_BYTES = 16,
    LANES_MAX_LEGS = 96,
    LANES_FIRST_MATCH_BIT = __builtin_ctz(LAZY_MATCH) + 1 - LANES_LEG_BYTES,
    LANES_LEAST_BYTES = 3 * LANES * LANES_LEG_BYTES
};

/* What LANES_LEG_BYTES bytes do to the state in row `from`. */
struct leg {
    uint32_t from, to;
    /* The OR of all the entries on the way. With `list_matches`, a bit for each byte that has
     * LAZY_MATCH, from LANES_FIRST_MATCH_BIT up. */
    uint32_t flags;
};

/* Fills in consecutive legs for a prefix of the bytes, and returns how many. Builds nothing. */
size_t lanes_guess(const uint32_t *cells, const uint8_t *class_of, uint32_t entry,
                   const uint8_t *data, size_t len, bool list_matches,
                   struct leg legs[LANES_MAX_LEGS]);
#endif
