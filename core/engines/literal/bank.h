/* A bank is one way to filter for all of a matcher's groups: a filter for each tier.
 *
 * No bank is best for every input. Where the input is unlike the literals, a long stride with
 * short grams wins, and where it resembles them the same filter passes nearly everything. So a
 * matcher has several banks in front of the same groups, and chooser.h picks among them as it
 * scans. Every bank passes every true anchor in the input that it is given, so the choice never
 * changes a match. */
#ifndef RIFFLE_LITERAL_BANK_H
#define RIFFLE_LITERAL_BANK_H
#include "core/engines/literal/tiering.h"

/* One filter, and the groups that check its candidates. */
struct literal_tier {
    enum literal_filter_kind kind;
    unsigned stride, first_group, group_count;
    float call_cost, byte_cost, candidate_cost; /* In cycles, by the model in cost.h. */
    struct alphabet_skip alphabet;
    union { /* By kind. */
        struct rare_filter rare;
        struct teddy_filter teddy;
        struct hashed_filter hashed;
        struct gram_filter gram;
    };
    /* By verdict: a bit for each of the tier's groups that has a literal in those buckets. */
    uint8_t groups_of[256];
    /* By byte: the buckets of the literals whose anchor can lie deep in a run of it. */
    uint8_t buckets_in_run[256];
};

struct literal_bank {
    unsigned tier_count;
    float call_cost, byte_cost; /* In cycles, for input that has no candidates. */
    float least_cost;           /* What byte_cost would be with every table in the cache. */
    struct literal_tier tiers[];
};

/* Builds the filters of a tiering, whose groups are these, in order. NULL when out of memory. */
struct literal_bank *literal_bank_new(const struct tiering *tiering,
                                      const struct literal_group *groups,
                                      const struct build *build);

/* Builds a bank for the same groups as `nearest`, for input of another likeness. NULL when out of
 * memory, or when it would be no step on from `nearest` in that direction. */
struct literal_bank *literal_bank_vary(const struct literal_bank *nearest,
                                       const struct literal_group *groups, float likeness,
                                       const struct build *build);

/* The bytes that ASCII text lacks: from 128 up, and on round to the controls below the tab. */
static const struct required_byte literal_not_text = {0x80, 0x88};

/* Builds a bank that leaves out the literals with such a byte within REQUIRED_REACH of their
 * anchors, and so is right only for text. NULL when out of memory, or when it would gain little. */
struct literal_bank *literal_bank_for_text(const struct literal_bank *usual,
                                           const struct literal_group *groups,
                                           const struct build *build);

size_t literal_bank_bytes(const struct literal_bank *bank); /* Both accept NULL. */
void literal_bank_free(struct literal_bank *bank);

void literal_bank_explain(const struct literal_bank *bank, const struct literal_group *groups,
                          struct explain *out);
#endif
