/* Turns a filter's candidates into matches. */
#ifndef RIFFLE_LITERAL_VERIFY_H
#define RIFFLE_LITERAL_VERIFY_H
#include "core/engines/literal/filter.h"

/* One call of advance(): the matches that end in (from, to] are wanted. */
struct range {
    const struct view *view;
    struct sink *sink;
    const struct kernels *kernels;
    uint64_t from, to;
};

struct block {
    const uint8_t *bytes; /* In the view, or a copy with margins. */
    uint64_t offset;
    size_t len;
};

/* How one group has fared in one range. Starts as zeros. */
struct progress {
    uint64_t work;    /* Spent in vain on comparing. */
    uint64_t covered; /* The fall-back has dealt with the anchors before this offset. */
};

/* Pushes the group's matches whose anchors are among the bytes that these probes speak for. */
void literal_verify_probes(const struct group *group, struct progress *progress,
                           const struct range *range, const struct block *block,
                           const struct probes *probes);
#endif
