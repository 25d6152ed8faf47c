/* What planning expects of the input. It is estimated from general byte statistics and from the
 * rules themselves, which resemble the traffic that they were written for. A wrong guess costs
 * time and never a match. A model is immutable once it is built. */
#ifndef RIFFLE_HYBRID_INPUT_MODEL_H
#define RIFFLE_HYBRID_INPUT_MODEL_H
#include "core/regex/regex.h"

enum {
    INPUT_MODEL_GRAM_BITS = 16
};

struct input_model {
    /* Each byte value's share of the input. */
    float share[256];
    /* The size of the set, in rules of ordinary length. */
    double size;
    float eighths[32][256]; /* The sums of `share` for each subset of each eight bytes. */
    /* By hash of four consecutive bytes: how many rules spell them out. What many rules share,
     * such as "Mozilla" or ".php", is common in their traffic. */
    uint16_t gram_rules[1 << INPUT_MODEL_GRAM_BITS];
    uint64_t http_prior_grams[(1 << INPUT_MODEL_GRAM_BITS) /
                              64]; /* A bit for each run of three in it. */
};

/* NULL when out of memory. The caller frees it. */
struct input_model *input_model_new(const struct regex_rule *rules, size_t count);

/* The share of the input's bytes that are in the set. */
double input_model_share(const struct input_model *model, const struct byteset *set);

/* The chance that a literal ends at a given position. */
double input_model_literal_chance(const struct input_model *model, const uint8_t *bytes,
                                  unsigned len, bool caseless);
#endif
