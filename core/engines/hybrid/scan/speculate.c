/* The interleaved loop. It has no branches: a lane that meets an unknown transition falls into
 * row 0, which keeps it there until the segment ends. */
#include "core/engines/hybrid/scan/speculate.h"

static ALWAYS_INLINE size_t guess(const uint32_t *cells, const uint8_t *class_of, uint32_t entry,
                                  const uint8_t *data, size_t len, bool list_matches,
                                  struct speculate_segment segments[SPECULATE_MAX_SEGMENTS])
{
    size_t each = MIN(len / SEGMENT_BYTES, (size_t)SPECULATE_MAX_SEGMENTS) / SPECULATE_LANES;
    size_t stride = each * SEGMENT_BYTES;
    uint32_t at[SPECULATE_LANES];
    for (size_t lane = 0; lane < SPECULATE_LANES; lane++)
        at[lane] = entry;
    for (size_t segment = 0; segment < each; segment++) {
        uint32_t flags[SPECULATE_LANES] = {0};
        for (size_t lane = 0; lane < SPECULATE_LANES; lane++) {
            at[lane] = at[lane] & LAZY_UNKNOWN ? entry : at[lane];
            segments[lane * each + segment].from = at[lane] & LAZY_OFFSET;
        }
#pragma GCC unroll 4
        for (size_t i = 0; i < SEGMENT_BYTES; i++, data++) {
#pragma GCC unroll 4
            for (size_t lane = 0; lane < SPECULATE_LANES; lane++) {
                at[lane] = cells[(at[lane] & LAZY_OFFSET) + class_of[data[lane * stride]]];
                flags[lane] = list_matches ? flags[lane] >> 1 | (at[lane] & LAZY_MATCH)
                                           : flags[lane] | at[lane];
                /* Keeps the compiler from packing the lanes into a vector, which is slower. */
                __asm__("" : "+r"(flags[lane]));
            }
        }
        for (size_t lane = 0; lane < SPECULATE_LANES; lane++) {
            segments[lane * each + segment].to = at[lane];
            segments[lane * each + segment].flags = flags[lane];
        }
    }
    return each * SPECULATE_LANES;
}

size_t speculate_segments(const uint32_t *cells, const uint8_t *class_of, uint32_t entry,
                          const uint8_t *data, size_t len, bool list_matches,
                          struct speculate_segment segments[SPECULATE_MAX_SEGMENTS])
{
    assert(entry != LAZY_UNKNOWN && len >= SPECULATE_MIN_BYTES);
    return list_matches ? guess(cells, class_of, entry, data, len, true, segments)
                        : guess(cells, class_of, entry, data, len, false, segments);
}
