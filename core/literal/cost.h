/* The cost model that plans are chosen by, in cycles of a recent x86 core. Only ratios matter. */
#ifndef RIFFLE_LITERAL_COST_H
#define RIFFLE_LITERAL_COST_H
#include <math.h>

#include "core/base/cpu.h"
#include "core/literal/filter.h"

#define COST_TIER 0.03      /* A byte, for running one more filter over it. */
#define COST_RARE 0.08      /* A byte. */
#define COST_PROBE 1.3      /* Of a gram table that fits the first-level cache. */
#define COST_LINK 0.04      /* A probe. */
#define COST_CANDIDATE 14.0 /* Listing a probe that passed. */
#define COST_KEY 7.0        /* Asking the Bloom filter about one byte. */
#define COST_SURPRISE 25.0  /* A candidate where the kernel expects none. */
#define RULE_LIKE_SHARE 0.3 /* Of the input, that is drawn from the rules' own alphabet. */

/* A byte, for a shuffle filter of this shape. */
static inline double cost_of_shuffles(enum isa isa, unsigned taps, unsigned wide_taps)
{
    static const double narrow[] = {
        [ISA_SCALAR] = 1, [ISA_AVX2] = 0.027, [ISA_AVX512] = 0.022, [ISA_VBMI] = 0.016};
    return narrow[isa] * (taps + (isa == ISA_VBMI ? 0.7 : 1.3) * wide_taps);
}

/* A probe, for a gram table of 2^bits bytes. */
static inline double cost_of_probe(unsigned bits)
{
    static const double beyond_cache[] = {0.25, 0.5, 0.7, 1.1, 1.5, 1.8, 2.1};
    return COST_PROBE + (bits <= 15 ? 0.01 * bits - 0.15 : beyond_cache[bits - 16]);
}

static inline double cost_of_candidate(unsigned stride)
{
    return COST_CANDIDATE + COST_KEY * stride;
}

/* The farthest that a link can look back and still find its gram inside the window. */
static inline unsigned room_for_links(const struct gram_shape *shape, unsigned window)
{
    return (window - shape->len - (shape->stride - 1)) / shape->stride;
}

/* How often a probe passes a group of `count` literals with `links` links in a table of 2^bits
 * bytes: because hashes collide, or because the input resembles the literals. */
static inline double chance_of_passing(const struct gram_shape *shape, size_t count, unsigned links,
                                       unsigned bits)
{
    double grams = (double)count * shape->stride, alike = grams * shape->match;
    double distinct = grams / sqrt(sqrt(1 + alike) * sqrt(sqrt(1 + alike)));
    double by_hash = distinct / (distinct + (1U << bits)), by_text = alike / (4 + alike);
    double hash_chain = by_hash, text_chain = by_text;
    /* An input that resembles a literal once is likely to do so again. */
    for (unsigned i = 0; i < links; i++) {
        hash_chain *= by_hash;
        text_chain *= 0.05 + 0.4 * MAX(by_text, by_hash);
    }
    return hash_chain + RULE_LIKE_SHARE * text_chain;
}
#endif
