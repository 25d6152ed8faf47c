/* The cost model that plans are chosen by, in cycles of a recent x86 core. Only ratios matter. */
#ifndef RIFFLE_LITERAL_COST_H
#define RIFFLE_LITERAL_COST_H
#include <math.h>

#include "core/base/cpu.h"
#include "core/engines/literal/filter.h"

#define COST_TIER 0.03        /* A byte, for running one more filter over it. */
#define COST_RIVAL 0.25       /* A byte, when two gram tables share the cache. */
#define COST_RARE 0.08        /* A byte. */
#define COST_PROBE 1.4        /* Of narrow grams, in the first-level cache. */
#define COST_WIDE 0.4         /* More for a probe of other grams. */
#define COST_LINK 0.04        /* A probe. */
#define COST_CANDIDATE 14.0   /* Listing a probe that passed. */
#define COST_KEY 7.0          /* Asking the Bloom filter about one byte. */
#define COST_SURPRISE 25.0    /* A candidate where the kernel expects none. */
#define COST_GOOD_ENOUGH 0.36 /* A byte: no search for a better plan pays. */
#define RULE_LIKE_SHARE 0.4   /* Of the input, that is drawn from the rules' own alphabet. */
#define NEAR_MISSES 0.0007    /* A byte: literals of which all but the end is there. */

enum {
    TABLE_CACHED_BITS = 15, /* A gram table of 2^15 bytes fits the first-level cache. */
    TABLE_MAX_BITS = 21
};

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
    static const double beyond_cache[] = {0, 0.25, 0.5, 0.7, 1.1, 2.2, 3.2};
    return COST_PROBE + beyond_cache[MAX(bits, TABLE_CACHED_BITS) - TABLE_CACHED_BITS];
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

/* How often a probe passes one lane that was given so many grams, in a table of 2^bits bytes:
 * because hashes collide, and because the input resembles the literals. */
struct lane_chance {
    float by_hash, by_text;
};

static inline struct lane_chance lane_chance(const struct gram_shape *shape, float grams,
                                             unsigned bits)
{
    /* Folded bytes have seven bits, so short grams cannot use all of a large table. */
    float alike = grams * shape->match, slots = (float)(1U << MIN(bits, 7 * shape->len + 1));
    if (shape->even)
        return (struct lane_chance){grams / (grams + slots) / (1 + alike),
                                    alike / (1 + alike * 0.8F)};
    /* In text a few grams are very common, and new ones keep turning up. */
    float root = sqrtf(1 + alike), distinct = grams / sqrtf(root * sqrtf(root));
    float spread = shape->len <= 3 ? 2 * root : 6 * root;
    return (struct lane_chance){distinct / (distinct + slots),
                                alike / (alike + spread) + 1.5F * alike / (1 + 40 * alike)};
}

/* How often a probe passes a group of `count` literals that has `links` links. */
static inline double chance_of_passing(const struct gram_shape *shape, size_t count, unsigned links,
                                       unsigned bits)
{
    float grams = (float)count * (float)shape->stride;
    struct lane_chance chain = lane_chance(shape, grams * shape->novelty, bits);
    struct lane_chance link = links ? lane_chance(shape, grams, bits) : chain;
    /* Text that resembles a literal once is likely to do so again. */
    float known = MAX(link.by_text, link.by_hash);
    float again = 0.05F + (shape->even ? link.by_text + link.by_hash : known * (0.3F + known));
    for (unsigned i = 0; i < links; i++) {
        chain.by_hash *= link.by_hash;
        chain.by_text *= MIN(again, 0.95F);
    }
    return chain.by_hash + (shape->even ? 1 : RULE_LIKE_SHARE) * chain.by_text;
}
#endif
