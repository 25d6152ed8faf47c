/* What planning expects of the input. At compile time it is estimated from general byte statistics
 * and from the rules themselves, which resemble the traffic that they were written for. Later it
 * comes from a sample of the real traffic. A wrong guess costs time and never a match. A model is
 * immutable once it is built. */
#ifndef RIFFLE_HYBRID_INPUT_MODEL_H
#define RIFFLE_HYBRID_INPUT_MODEL_H
#include "core/engines/hybrid/plan/sample.h"
#include "core/regex/regex.h"

enum {
    INPUT_MODEL_GRAM_BITS = 16
};

/* How the bytes arrive. */
struct input_shape {
    double input_rate; /* Inputs for each byte. */
    double write_rate; /* Writes to streams for each byte. */
};

struct input_model {
    /* Each byte value's share of the input. */
    float share[256];
    /* The size of the set, in rules of ordinary length. */
    double size;
    struct input_shape shape;
    const struct sample *sample; /* Borrowed. NULL at compile time. */
    float eighths[32][256];      /* The sums of `share` for each subset of each eight bytes. */
    /* By hash of four consecutive bytes: how many rules spell them out. What many rules share,
     * such as "Mozilla" or ".php", is common in their traffic. With a sample it is all zero. */
    uint16_t gram_rules[1 << INPUT_MODEL_GRAM_BITS];
};

/* Both return NULL when out of memory. The caller frees the model. */
struct input_model *input_model_new(const struct regex_rule *rules, size_t count);
struct input_model *input_model_of_sample(const struct sample *sample, struct input_shape shape,
                                          double size);

/* The share of the input's bytes that are in the set. */
double input_model_share(const struct input_model *model, const struct byteset *set);

/* The chance of an event that has this rate in the model's sample, and that byte statistics give
 * the chance `guess`. The guess keeps some weight, since traffic changes and a sample is small. */
static inline double input_model_blend(double rate, double guess)
{
    const double most_unseen = 4.0 / SAMPLE_BYTES;
    return rate + 0.5 * guess * most_unseen / (guess + most_unseen) + 0.01 * guess;
}

/* The chance that a literal ends at a given position. */
double input_model_literal_chance(const struct input_model *model, const uint8_t *bytes,
                                  unsigned len, bool caseless);
#endif
