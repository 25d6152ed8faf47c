/* Speculative stepping of one DFA in several lanes. Each DFA step waits for the load before it,
 * so a core can step several parts of the input in the time of one. Only the first part's true
 * state is known. The other lanes start from that same state as a guess, and most DFAs forget
 * their start within a few bytes. The caller accepts each segment that began in the true state,
 * and reads the others again. */
#ifndef RIFFLE_HYBRID_SPECULATE_H
#define RIFFLE_HYBRID_SPECULATE_H
#include "core/nfa/lazy_dfa.h"

enum {
    SPECULATE_LANES = 4,
    SEGMENT_BYTES = 16,
    SPECULATE_MAX_SEGMENTS = 96,
    SEGMENT_FIRST_MATCH_BIT = __builtin_ctz(LAZY_MATCH) + 1 - SEGMENT_BYTES,
    SPECULATE_MIN_BYTES = 3 * SPECULATE_LANES * SEGMENT_BYTES
};

/* What SEGMENT_BYTES bytes do to the state in row `from`. `to` is LAZY_UNKNOWN if they met a
 * transition that is not built yet. */
struct speculate_segment {
    uint32_t from, to;
    /* The OR of all the entries on the way. With `list_matches`, a bit for each byte that has
     * LAZY_MATCH, from SEGMENT_FIRST_MATCH_BIT up. */
    uint32_t flags;
};

/* Fills in consecutive segments for a prefix of the bytes, and returns their number. It only
 * reads the DFA's table, and builds no state. */
size_t speculate_segments(const uint32_t *cells, const uint8_t *class_of, uint32_t entry,
                          const uint8_t *data, size_t len, bool list_matches,
                          struct speculate_segment segments[SPECULATE_MAX_SEGMENTS]);
#endif
