/* The compiled form of a set of literals, and its scan. */
#ifndef RIFFLE_LITERAL_SCAN_H
#define RIFFLE_LITERAL_SCAN_H
#include "core/base/byteset.h"
#include "core/engines/literal/plan.h"

struct tier {
    struct tier_plan plan;
    struct group *groups; /* Borrowed from the matcher. */
    struct gate gate;
    /* By byte: the lanes of the literals whose anchor can lie deep in a run of it. */
    uint8_t lanes_in_run[256];
    union {
        struct rare_filter rare;
        struct shuffle_filter shuffle;
        struct gram_filter gram;
    };
};

struct literal_matcher {
    struct matcher base;
    const struct kernels *kernels;
    struct group *groups;
    unsigned tier_count, group_count;
    struct traits traits;
    float light_saving; /* Of the first tier; see light.h. Above 0, scratch is a struct light. */
    struct tier tiers[];
};

void literal_advance(const struct matcher *matcher, const struct worker *worker, void *state,
                     const struct view *view, uint64_t from, uint64_t to);
#endif
