/* Runs a Teddy filter with fewer masks while that pays.
 *
 * A filter's shape is chosen for input that resembles its literals. Most input does not, and
 * then fewer masks do as well. Each worker therefore keeps an account: it gains the cycles that
 * the reduced shape saves, and loses those that its candidates cost. When the account is
 * overdrawn, the full shape takes over for a while. Both shapes pass every true anchor, so the
 * matches are the same. */
#ifndef RIFFLE_LITERAL_TEDDY_REDUCED_H
#define RIFFLE_LITERAL_TEDDY_REDUCED_H
#include "core/engines/literal/cost.h"

enum {
    REDUCED_MASKS = 4,
    REDUCED_WIDE_MASKS = 1,
    REDUCED_MOST_CREDIT = 2000, /* In cycles. The cap makes a change of input show soon. */
    REDUCED_PAUSE_BYTES = 16 * BLOCK_BYTES,
};

/* A worker's scratch. */
struct teddy_reduced {
    struct teddy_filter filter;
    float saving, credit; /* In cycles: for each byte, and so far. */
    size_t pause;         /* Bytes that the full shape takes before the next try. */
};

/* The cycles that the reduced shape saves for each byte. Not above 0 when the filter is as cheap
 * already. */
static inline float reduced_saving(const struct teddy_filter *full, enum isa isa)
{
    return (float)(cost_of_teddy(isa, full->shape.masks, full->shape.wide_masks) -
                   cost_of_teddy(isa, REDUCED_MASKS, REDUCED_WIDE_MASKS));
}

/* Does what kernels->teddy() does, with whichever shape is due. */
static inline size_t teddy_reduced_filter(struct teddy_reduced *reduced,
                                          const struct literal_kernels *kernels,
                                          const struct teddy_filter *full, const uint8_t *block,
                                          size_t len, struct literal_candidates *out)
{
    if (reduced->pause) {
        reduced->pause -= MIN(reduced->pause, len);
        return kernels->teddy(full, block, len, out);
    }
    size_t count = kernels->teddy(&reduced->filter, block, len, out);
    reduced->credit += reduced->saving * (float)len -
                       (float)count * (float)(cost_of_candidate(1) + COST_MISPREDICTION);
    reduced->credit = MIN(reduced->credit, (float)REDUCED_MOST_CREDIT);
    if (reduced->credit < 0) {
        reduced->credit = REDUCED_MOST_CREDIT / 10.0F;
        reduced->pause = REDUCED_PAUSE_BYTES;
    }
    return count;
}
#endif
