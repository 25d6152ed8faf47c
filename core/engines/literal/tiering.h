/* The tiering of a set of literals: how they are divided by length into tiers, each with one
 * filter, and each tier into groups, each with one hash table. */
#ifndef RIFFLE_LITERAL_TIERING_H
#define RIFFLE_LITERAL_TIERING_H
#include "core/engines/literal/filter.h"

enum {
    TIERS_MAX = 3
};

enum literal_filter_kind {
    FILTER_RARE, /* This and Teddy can only be the first tier's. */
    FILTER_TEDDY,
    FILTER_HASHED,
    FILTER_GRAM
};

struct tiering_tier {
    enum literal_filter_kind kind;
    struct gram_shape gram; /* The other filters have a stride of 1. */
    unsigned group_count;
    /* Group g takes the lengths [bounds[g], bounds[g + 1]), and is not empty. */
    unsigned bounds[GROUPS_MAX + 1];
    uint8_t planes[GROUPS_MAX]; /* By group, for hashed Teddy. */
    double least_cost; /* The part of the cost that no input can lower, with every table in the
                          cache. */
    double cost;       /* Estimated cycles for each byte of input. */
};

/* The tiers are in order of length, and cover every length that a literal has. */
struct tiering {
    float likeness;       /* Of the input to the literals; see cost.h. */
    bool group_by_length; /* Each length must be a group of its own, since the groups exist. */
    struct tiering_tier tiers[TIERS_MAX];
    unsigned tier_count;
    size_t shorter[WINDOW_MAX + 2]; /* How many literals are shorter than each length. */
};

/* The length by which a literal is placed. Lengths above WINDOW_MAX count as WINDOW_MAX. */
static inline unsigned tiering_length(const struct literal *literal)
{
    return MIN(literal->len, (unsigned)WINDOW_MAX);
}

/* Chooses the tiering of count >= 1 literals. The caller has set the first two fields, and zeroed
 * the rest. It allocates nothing. With group_by_length it may find no way to fit the groups into
 * the tiers, and then leaves tier_count 0. */
void tiering_choose(struct tiering *tiering, const struct literal *literals, size_t count,
                    enum isa isa);
#endif
