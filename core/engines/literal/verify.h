/* Turns a filter's candidates into matches. */
#ifndef RIFFLE_LITERAL_VERIFY_H
#define RIFFLE_LITERAL_VERIFY_H
#include "core/engines/literal/bank.h"

/* One call of advance(): the matches that end in (from, to] are wanted. */
struct literal_range {
    const struct view *view;
    struct sink *sink;
    const struct literal_kernels *kernels;
    uint64_t from, to;
};

/* A stretch of at most BLOCK_BYTES of the input, which starts at `offset`. */
struct literal_block {
    const uint8_t *bytes; /* In the view, or a copy with margins. */
    uint64_t offset;
    size_t len;
};

/* What the groups have spent in one range. Most short ranges have no candidate, so only `started`
 * has to be zero at first, and a group's entry is cleared on first use. */
struct literal_progress {
    uint32_t started; /* A bit for each group. */
    struct literal_group_progress {
        uint64_t work;    /* Units of work spent on comparisons that failed. */
        uint64_t covered; /* The fall-back has dealt with the anchors before this offset. */
    } groups[TIERS_MAX * GROUPS_MAX];
};

/* Pushes the matches whose anchors are among the bytes that a tier's `count` candidates stand for.
 * `groups` are all of the matcher's. Returns how many candidates had to be checked. */
size_t literal_verify(const struct literal_group *groups, const struct literal_tier *tier,
                      struct literal_progress *progress, const struct literal_range *range,
                      const struct literal_block *block, struct literal_candidates *candidates,
                      size_t count);
#endif
