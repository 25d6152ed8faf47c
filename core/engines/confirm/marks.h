/* Offsets of one view that a loop has dealt with. All zero is empty. */
#ifndef RIFFLE_CONFIRM_MARKS_H
#define RIFFLE_CONFIRM_MARKS_H
#include "core/base/bitset.h"
#include "core/engines/confirm/probe.h"
#include "core/matcher/matcher.h"

struct marks {
    struct bitset bits; /* Counted from `from`. */
    uint64_t from, to;
    uint64_t start; /* Of the latest attempt. */
};

/* Marks an offset that an attempt has reached, and tells whether one that started no later had
 * reached it already. It may forget. */
bool marks_revisit(struct marks *marks, uint64_t start, uint64_t offset);

/* The first offset from `offset` on at which a leap's text begins; view->end when there is none.
 * The marks are those offsets, so that the view is searched once. */
uint64_t marks_next_landing(struct marks *marks, const struct leap *leap,
                            const struct byte_kernels *kernels, const struct view *view,
                            uint64_t offset);
#endif
