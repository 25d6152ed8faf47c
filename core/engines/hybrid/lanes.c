#include "core/engines/hybrid/lanes.h"

static ALWAYS_INLINE size_t guess(const uint32_t *cells, const uint8_t *class_of, uint32_t entry,
                                  const uint8_t *data, size_t len, bool list_matches,
                                  struct leg legs[LANES_MAX_LEGS])
{
    size_t each = MIN(len / LANES_LEG_BYTES, (size_t)LANES_MAX_LEGS) / LANES;
    size_t stride = each * LANES_LEG_BYTES;
    uint32_t at[LANES];
    for (size_t lane = 0; lane < LANES; lane++)
        at[lane] = entry;
    for (size_t leg = 0; leg < each; leg++) {
        uint32_t flags[LANES] = {0};
        for (size_t lane = 0; lane < LANES; lane++) {
            at[lane] = at[lane] & LAZY_UNKNOWN ? entry : at[lane];
            legs[lane * each + leg].from = at[lane] & LAZY_OFFSET;
        }
#pragma GCC unroll 4
        for (size_t i = 0; i < LANES_LEG_BYTES; i++, data++) {
#pragma GCC unroll 4
            for (size_t lane = 0; lane < LANES; lane++) {
                at[lane] = cells[(at[lane] & LAZY_OFFSET) + class_of[data[lane * stride]]];
                flags[lane] = list_matches ? flags[lane] >> 1 | (at[lane] & LAZY_MATCH)
                                           : flags[lane] | at[lane];
                /* Keeps the compiler from packing the lanes into a vector, which is slower. */
                __asm__("" : "+r"(flags[lane]));
            }
        }
        for (size_t lane = 0; lane < LANES; lane++) {
            legs[lane * each + leg].to = at[lane];
            legs[lane * each + leg].flags = flags[lane];
        }
    }
    return each * LANES;
}

size_t lanes_guess(const uint32_t *cells, const uint8_t *class_of, uint32_t entry,
                   const uint8_t *data, size_t len, bool list_matches,
                   struct leg legs[LANES_MAX_LEGS])
{
    return list_matches ? guess(cells, class_of, entry, data, len, true, legs)
                        : guess(cells, class_of, entry, data, len, false, legs);
}
