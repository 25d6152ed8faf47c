/* What the planner expects of the input, from general byte statistics and from the rules alone. A
 * wrong guess costs time and never a match. */
#ifndef RIFFLE_HYBRID_MODEL_H
#define RIFFLE_HYBRID_MODEL_H
#include "core/regex/regex.h"

enum {
    MODEL_GRAM_BITS = 16
};

struct model {
    float share[256];       /* Of the input's bytes. */
    double size;            /* Of the set, in rules of ordinary length. */
    float eighths[32][256]; /* The sums of `share` for each subset of each eight bytes. */
    /* How many rules spell out each run of four bytes. What many rules share, such as "Mozilla"
     * or ".php", is common in the traffic that they were written for. */
    uint16_t gram_rules[1 << MODEL_GRAM_BITS];
    uint64_t
        boilerplate_grams[(1 << MODEL_GRAM_BITS) / 64]; /* A bit for each run of three in it. */
};

/* NULL when out of memory. The caller frees it. */
struct model *model_new(const struct regex_rule *rules, size_t count);

double model_share(const struct model *model, const struct byteset *set);

/* The chance that a literal ends at a given position. */
double model_literal_chance(const struct model *model, const uint8_t *bytes, unsigned len,
                            bool caseless);
#endif
