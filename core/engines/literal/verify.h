/* Turns a filter's candidates into matches. */
#ifndef RIFFLE_LITERAL_VERIFY_H
#define RIFFLE_LITERAL_VERIFY_H
#include "core/engines/literal/filter.h"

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

/* What one group has spent in one range. It starts as all zero. */
struct literal_progress {
    uint64_t work;    /* Units of work spent on comparisons that failed. */
    uint64_t covered; /* The fall-back has dealt with the anchors before this offset. */
};

/* Pushes the group's matches whose anchors are among the bytes that these samples stand for. */
void literal_verify_samples(const struct literal_group *group, struct literal_progress *progress,
                            const struct literal_range *range, const struct literal_block *block,
                            const struct literal_samples *samples);
#endif
