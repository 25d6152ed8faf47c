/* Builds the input model from a count of the bytes and 4-grams that the rules spell out. */
#include "core/engines/hybrid/plan/input_model.h"

#include <math.h>

#include "core/base/frequency.h"
#include "core/base/util.h"

/* Until traffic is seen, half of it is taken to be packets and half writes of that size. */
#define PRIOR_INPUT_RATE (0.5 / 1500)
#define PRIOR_WRITE_RATE (0.5 / 1500)
#define SAMPLE_TRUST 0.9 /* A sample's weight against the general frequencies of bytes. */

enum {
    /* A larger class says nothing about the input's alphabet. */
    SMALL_CLASS = 4,
    ORDINARY_RULE_NODES = 64,
    /* With this many bytes in the rules, their frequencies weigh as much as the general ones. */
    BYTES_FOR_FULL_TRUST = 3000
};

/* Hashes up to four bytes, without regard to case. */
static uint32_t gram_slot(uint32_t gram)
{
    return (gram | 0x20202020) * UINT32_C(0x9e3779b1) >> (32 - INPUT_MODEL_GRAM_BITS);
}

/* The byte that a node stands for, case aside, or -1. */
static int spelt_byte(const struct regex *regex, const struct regex_node *node)
{
    if (node->kind != REGEX_BYTE)
        return -1;
    const struct byteset *set = &regex->sets[node->set];
    unsigned first = byteset_next(set, 0), second = byteset_next(set, first + 1);
    bool alone =
        second == 256 || (second == (first | 0x20) && byteset_next(set, second + 1) == 256);
    return first < 256 && alone ? (int)first : -1;
}

struct rule_counts {
    double bytes[256], total;
    /* By 4-gram: the last rule that had it, so that each rule counts once. */
    uint32_t last_rule[1 << INPUT_MODEL_GRAM_BITS];
};

static void count_byte(struct rule_counts *counts, const struct byteset *set)
{
    unsigned size = byteset_count(set);
    if (size > SMALL_CLASS)
        return;
    for (unsigned c = byteset_next(set, 0); c < 256; c = byteset_next(set, c + 1))
        counts->bytes[c] += 1.0 / size;
    counts->total += size > 0;
}

/* Counts one rule's bytes and 4-grams. `mark` is unique to the rule, and is not 0. */
static void count_rule(struct input_model *model, struct rule_counts *counts,
                       const struct regex *regex, uint32_t mark)
{
    model->size += MAX((double)regex->kid_count / ORDINARY_RULE_NODES, 1.0);
    for (uint32_t i = 0; i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        uint32_t gram = 0, run = 0;
        for (uint32_t k = 0; node->kind == REGEX_CONCAT && k < node->count; k++) {
            const struct regex_node *kid = &regex->nodes[regex->kids[node->first + k]];
            if (kid->kind == REGEX_BYTE)
                count_byte(counts, &regex->sets[kid->set]);
            int byte = spelt_byte(regex, kid);
            gram = gram << 8 | (uint8_t)byte;
            run = byte < 0 ? 0 : run + 1;
            uint32_t slot = gram_slot(gram);
            if (run >= 4 && counts->last_rule[slot] != mark &&
                model->gram_rules[slot] < UINT16_MAX) {
                counts->last_rule[slot] = mark;
                model->gram_rules[slot]++;
            }
        }
    }
}

static void sum_eighths(struct input_model *model)
{
    for (unsigned group = 0; group < 32; group++) {
        float *sums = model->eighths[group];
        for (unsigned bits = 1; bits < 256; bits++)
            sums[bits] = sums[bits & (bits - 1)] + model->share[group * 8 + __builtin_ctz(bits)];
    }
}

struct input_model *input_model_new(const struct regex_rule *rules, size_t count)
{
    struct input_model *model = calloc(1, sizeof *model);
    struct rule_counts *counts = calloc(1, sizeof *counts);
    if (!model || !counts) {
        free(counts);
        free(model);
        return NULL;
    }

    model->shape = (struct input_shape){PRIOR_INPUT_RATE, PRIOR_WRITE_RATE};
    for (size_t i = 0; i < count; i++)
        count_rule(model, counts, rules[i].regex, (uint32_t)i + 1);
    /* Rules over a narrow alphabet, such as protein motifs, are run on text in that alphabet. */
    double trust = MIN(counts->total / BYTES_FOR_FULL_TRUST, 1.0);
    for (unsigned c = 0; c < 256; c++) {
        double seen = counts->total > 0 ? counts->bytes[c] / counts->total : 0;
        double prior = byte_chance((uint8_t)c, false);
        model->share[c] = (float)(prior + (seen - prior) * trust / 2);
    }
    sum_eighths(model);
    free(counts);
    return model;
}

struct input_model *input_model_of_sample(const struct sample *sample, struct input_shape shape,
                                          double size)
{
    struct input_model *model = calloc(1, sizeof *model);
    if (!model)
        return NULL;
    model->sample = sample;
    model->shape = shape;
    model->size = size;
    uint32_t counts[256] = {0};
    for (uint32_t i = 0; i < sample->len; i++)
        counts[sample_bytes(sample)[i]]++;
    for (unsigned c = 0; c < 256; c++)
        model->share[c] = (float)(SAMPLE_TRUST * counts[c] / sample->len +
                                  (1 - SAMPLE_TRUST) * byte_chance((uint8_t)c, false));
    sum_eighths(model);
    return model;
}

double input_model_share(const struct input_model *model, const struct byteset *set)
{
    float sums[4] = {0};
    for (unsigned i = 0; i < 8; i++) {
        for (unsigned w = 0; w < 4; w++)
            sums[w] += model->eighths[w * 8 + i][set->words[w] >> 8 * i & 255];
    }
    return MIN(sums[0] + sums[1] + sums[2] + sums[3], 1.0);
}

double input_model_literal_chance(const struct input_model *model, const uint8_t *bytes,
                                  unsigned len, bool caseless)
{
    double chance = 1;
    uint32_t gram = 0, rules = UINT32_MAX;
    for (unsigned i = 0; i < len; i++) {
        double share = model->share[bytes[i]];
        if (caseless && ascii_is_letter(bytes[i]))
            share += model->share[bytes[i] ^ 0x20];
        /* Bytes are not independent: each makes the next of a real word or a run likelier. */
        if (i > 0)
            share =
                bytes[i] == bytes[i - 1] && !ascii_is_letter(bytes[i]) ? 0.5 : 0.6 * sqrt(share);
        chance *= share;
        gram = gram << 8 | bytes[i];
        if (i >= 3)
            rules = MIN(rules, (uint32_t)model->gram_rules[gram_slot(gram)]);
    }
    /* `rules` counts the rules that have the literal's least common 4-gram. */
    if (len >= 4 && rules > 1)
        chance = chance * sqrt(rules) + 1e-6 * (rules - 1);
    if (!model->sample)
        return chance;
    return input_model_blend(sample_literal_rate(model->sample, bytes, len, caseless, NULL, 0),
                             chance);
}
