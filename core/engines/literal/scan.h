/* The compiled form of a set of literals, which literal.c builds and scan.c scans with. */
#ifndef RIFFLE_LITERAL_SCAN_H
#define RIFFLE_LITERAL_SCAN_H
#include "core/base/byteset.h"
#include "core/engines/literal/tiering.h"

/* One filter, and the groups that check its candidates. */
struct literal_tier {
    struct tiering_tier spec;
    struct literal_group *groups; /* Borrowed from the matcher. */
    struct alphabet_skip alphabet;
    /* By byte: the buckets of the literals whose anchor can lie deep in a run of it. */
    uint8_t buckets_in_run[256];
    union { /* By spec.kind. */
        struct rare_filter rare;
        struct teddy_filter teddy;
        struct gram_filter gram;
    };
};

struct literal_matcher {
    struct matcher base;
    const struct literal_kernels *kernels;
    struct literal_group *groups;
    unsigned tier_count, group_count;
    struct literal_traits traits;
    float reduced_saving; /* When above 0, scratch is the first tier's struct teddy_reduced. */
    struct literal_tier tiers[];
};

/* The matcher's advance operation. */
void literal_advance(const struct matcher *matcher, const struct worker *worker, void *state,
                     const struct view *view, uint64_t from, uint64_t to);
#endif
