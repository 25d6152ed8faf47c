/* A bitset over a stretch of one view, with which the callouts avoid doing the same work twice. A
 * repeated group marks the offsets at which an iteration has begun, and a literal skip those at
 * which its text stands. One struct marks serves only one of the two. */
#ifndef RIFFLE_CONFIRM_MARKS_H
#define RIFFLE_CONFIRM_MARKS_H
#include "core/base/bitset.h"
#include "core/engines/confirm/instrumented.h"
#include "core/matcher/matcher.h"

/* All zero is empty. The owner frees bits.words. */
struct marks {
    struct bitset bits; /* Counted from `from`. */
    uint64_t from, to;  /* The stretch that the bits describe. */
    uint64_t start;     /* Of the latest attempt. */
};

/* Marks an offset that the attempt from `start` has reached, and tells whether an attempt that
 * started no later had reached it already. It may forget a mark, which only costs time. */
bool marks_revisit(struct marks *marks, uint64_t start, uint64_t offset);

/* The first offset from `offset` on at which the skip's text begins, or view->end when there is
 * none. What it finds is marked, so that the view is searched only once. */
uint64_t marks_next_target(struct marks *marks, const struct literal_skip *skip,
                           const struct byte_kernels *kernels, const struct view *view,
                           uint64_t offset);
#endif
