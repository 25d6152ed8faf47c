/* Two quick proofs that a sleeping unit needs nothing from before the HYBRID_HISTORY bytes that end
 * the view, so that a stream can drop the rest without the unit reading it. Both are for a view
 * that has that many bytes, and a position `at` that is its end or one byte before. */
#ifndef RIFFLE_HYBRID_HISTORY_H
#define RIFFLE_HYBRID_HISTORY_H
#include "core/engines/hybrid/scan/scratch.h"

enum {
    HYBRID_TAIL_SLOTS = 16
};

/* For a few classes, a bit for each of those bytes that is a member. `classes` starts as zeros. */
struct hybrid_tail {
    uint32_t classes[HYBRID_TAIL_SLOTS]; /* 1 + the class in each slot, or 0. */
    uint64_t bits[HYBRID_TAIL_SLOTS];
};

/* Whether a lead that ends at `at` surely begins among those bytes. It is a look-back on bitmaps,
 * which most units share. */
bool hybrid_lead_stays(const struct hybrid_scratch *scratch, const struct hybrid_lead *lead,
                       uint64_t at, struct hybrid_tail *tail);

/* Whether those bytes lead to the same NFA states whatever came before them, as they do for
 * /\W.+quartz/ once they have a byte that is no letter. A unit for which that has seldom been so
 * is seldom tried. */
bool hybrid_past_is_moot(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at);
#endif
