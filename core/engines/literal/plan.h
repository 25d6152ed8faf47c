/* Divides literals by length into tiers, each with one filter, and each tier into groups. */
#ifndef RIFFLE_LITERAL_PLAN_H
#define RIFFLE_LITERAL_PLAN_H
#include "core/engines/literal/filter.h"

enum {
    TIERS_MAX = 3
};

enum filter_kind {
    FILTER_RARE,
    FILTER_SHUFFLE,
    FILTER_GRAM
};

struct tier_plan {
    enum filter_kind kind;
    struct gram_shape gram; /* The other filters have a stride of 1. */
    unsigned group_count;
    /* Group g takes the lengths [bounds[g], bounds[g + 1]), and is not empty. */
    unsigned bounds[GROUPS_MAX + 1];
    double cost; /* Estimated cycles for each byte of input. */
};

/* Lengths above WINDOW_MAX count as WINDOW_MAX. */
struct plan {
    struct tier_plan tiers[TIERS_MAX];
    unsigned tier_count;
    size_t shorter[WINDOW_MAX + 2]; /* How many literals are shorter than each length. */
};

static inline unsigned plan_length(const struct literal *literal)
{
    return MIN(literal->len, (unsigned)WINDOW_MAX);
}

void literal_plan_init(struct plan *plan, const struct literal *literals, size_t count,
                       enum isa isa);
#endif
