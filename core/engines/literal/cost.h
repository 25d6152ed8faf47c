/* The cost model by which tiers, filter shapes and table sizes are chosen.
 *
 * Costs are in cycles of a recent x86 core, but only their ratios matter. The model never sees
 * any input. It supposes that some of the input is drawn from the literals' own bytes
 * ("rule-like"), and that the rest is general traffic. A wrong estimate costs speed, never a
 * match. */
#ifndef RIFFLE_LITERAL_COST_H
#define RIFFLE_LITERAL_COST_H
#include <math.h>

#include "core/base/cpu.h"
#include "core/engines/literal/filter.h"

/* For each byte of input: */
#define COST_TIER 0.03          /* Taking the input through one more filter. */
#define COST_SHARED_CACHE 0.25  /* Two gram tables that evict each other from the cache. */
#define COST_RARE 0.08          /* The rare-bytes filter. */
#define COST_WORTH_SKIPPING 0.2 /* Below this, looking for lines to skip does not pay. */
#define COST_GOOD_ENOUGH 0.36   /* Below this, a search for a better tiering does not pay. */

#define COST_SKIP_LINE 5.0 /* For each 64 bytes that a skip looks at. */

/* For each call of a filter, however short its block: */
#define COST_CALL 30.0
#define COST_GRAM_CALL 80.0

/* For each sample of a gram filter: */
#define COST_SAMPLE                                                                                \
    1.0               /* A dense gram of up to 4 bytes, with the table in the first-level cache. */
#define COST_WIDE 0.1 /* What a longer one adds. */
#define COST_SPARSE 0.5 /* What a gram that is not dense adds. */
#define COST_LINK 0.04  /* What each link adds. */

/* For each candidate: */
#define COST_CANDIDATE 14.0     /* Listing a sample that passed. */
#define COST_KEY 7.0            /* Probing the Bloom filter for one byte. */
#define COST_MISPREDICTION 25.0 /* Leaving a kernel's loop, which expects no candidates. */

/* The share of the input that is drawn from the literals' bytes is its likeness. This one is
 * assumed until the input has been seen. */
#define LIKENESS_USUAL 0.4F
#define LIKENESS_TEXT 1.5F /* For the bank that only sees text, and only has literals that are. */

#define NEAR_MISSES 0.0007 /* For each byte, the literals of which all but the end is there. */

enum {
    TABLE_CACHED_BITS = 15, /* A gram table of 2^15 bytes fits the first-level cache. */
    TABLE_MAX_BITS = 21
};

/* The cycles for each byte of input, for a Teddy filter of this shape. */
static inline double cost_of_teddy(enum isa isa, unsigned masks, unsigned wide_masks)
{
    static const double narrow[] = {
        [ISA_SCALAR] = 1, [ISA_AVX2] = 0.027, [ISA_AVX512] = 0.022, [ISA_VBMI] = 0.016};
    return narrow[isa] * (masks + (isa == ISA_VBMI ? 0.7 : 1.3) * wide_masks);
}

/* The cycles for each byte of input, for hashed Teddy with so many planes. */
static inline double cost_of_hashed(unsigned planes)
{
    return cpu_wide_shuffle_cycles() * (0.3 + 0.17 * planes);
}

/* The cycles for each sample, with a gram table of 2^bits bytes. They rise as the table outgrows
 * each level of cache. */
static inline double cost_of_sample(unsigned bits)
{
    assert(bits <= TABLE_MAX_BITS);
    static const double beyond_cache[] = {0, 0.25, 0.5, 0.7, 1.1, 2.2, 3.2};
    return COST_SAMPLE + beyond_cache[MAX(bits, TABLE_CACHED_BITS) - TABLE_CACHED_BITS];
}

static inline double cost_of_hash(const struct gram_shape *shape)
{
    return !grams_are_dense(shape->stride) ? COST_SPARSE : shape->len > 4 ? COST_WIDE : 0;
}

/* The cycles for a sample that passes the filter. Each byte that it stands for has a key to
 * hash. */
static inline double cost_of_candidate(unsigned stride)
{
    return COST_CANDIDATE + COST_KEY * stride;
}

/* The farthest that a link can look back and still find its gram inside the window. */
static inline unsigned room_for_links(const struct gram_shape *shape, unsigned window)
{
    assert(window >= shape->len + shape->stride - 1);
    return (window - shape->len - (shape->stride - 1)) / shape->stride;
}

/* How often a sample passes one bucket by mistake, for each of two reasons: hashes collide, and
 * the input resembles the literals. */
struct gram_chance {
    float by_hash, by_text;
};

/* Estimates that for a bucket that was given so many grams, in a table of 2^bits bytes. The
 * formulas are fitted curves that saturate as the bucket fills. */
static inline struct gram_chance bucket_chance(const struct gram_shape *shape, float grams,
                                               unsigned bits)
{
    /* Folded bytes have seven bits, so short grams cannot use all of a large table. */
    float alike = grams * shape->match, slots = (float)(1U << MIN(bits, 7 * shape->len + 1));
    if (shape->even)
        return (struct gram_chance){grams / (grams + slots) / (1 + alike),
                                    alike / (1 + alike * 0.8F)};
    /* In text a few grams are very common, and new ones keep turning up. */
    float root = sqrtf(1 + alike), distinct = grams / sqrtf(root * sqrtf(root));
    float spread = shape->len <= 3 ? 2 * root : 6 * root;
    return (struct gram_chance){distinct / (distinct + slots),
                                alike / (alike + spread) + 1.5F * alike / (1 + 40 * alike)};
}

/* How often a sample passes a group of `count` literals that has `links` links. */
static inline double chance_of_passing(const struct gram_shape *shape, size_t count, unsigned links,
                                       unsigned bits)
{
    float grams = (float)count * (float)shape->stride;
    struct gram_chance chain = bucket_chance(shape, grams * shape->novelty, bits);
    struct gram_chance link = links ? bucket_chance(shape, grams, bits) : chain;
    /* Text that resembles a literal once is likely to do so again. */
    float known = MAX(link.by_text, link.by_hash);
    float again = 0.05F + (shape->even ? link.by_text + link.by_hash : known * (0.3F + known));
    for (unsigned i = 0; i < links; i++) {
        chain.by_hash *= link.by_hash;
        chain.by_text *= MIN(again, 0.95F);
    }
    return chain.by_hash + (shape->even ? 1 : shape->likeness) * chain.by_text;
}

/* How often a byte passes a group of `count` literals in so many planes of hashed Teddy. `shape` is
 * that of a gram as long as the group's form. */
static inline double chance_of_passing_planes(const struct gram_shape *shape, size_t count,
                                              unsigned planes)
{
    float buckets = (float)(BUCKETS * planes), each = (float)count / buckets;
    float filled = 1 - expf(-each / HASHED_SLOTS), cube = filled * filled * filled;
    /* A mask of one byte, or of two, fills much sooner in text than one of a long hash. */
    float single = MIN(each * (0.01F + MIN(shape->likeness, 0.5F) / 8), 1),
          pair = MIN(1.5F * filled, 1);
    float by_hash = shape->len >= 4   ? 2 * cube * cube
                    : shape->len == 3 ? single * single * single * pair * pair * filled
                                      : single * single * pair;
    float by_text = bucket_chance(shape, (float)count * shape->novelty, TABLE_MAX_BITS).by_text;
    return buckets * by_hash + (shape->even ? 1 : shape->likeness) * by_text;
}
#endif
