/* Builds the filters for few literals: rare bytes for one, and Teddy for up to TEDDY_LITERALS.
 *
 * Both look at the anchor, which tells a literal from a near miss, and at whichever distances
 * before it let the least input through. For Teddy the literals are then assigned to buckets. A
 * bucket passes any mixture of its literals' bytes (one with "cat" and "dog" also passes "cot"),
 * so each literal goes where it adds the fewest mixtures. Last, the cost model chooses how many
 * masks to use. */
#include "core/engines/literal/filter.h"

#include "core/base/frequency.h"
#include "core/engines/literal/cost.h"

enum {
    DISTANCES = 16 /* How far before the anchor a filter may look. */
};

const struct teddy_shape teddy_shapes[TEDDY_SHAPES] = {{1, 1}, {2, 2}, {3, 3}, {4, 1},
                                                       {4, 4}, {6, 1}, {8, 1}};

/* Inputs are modelled twice: as general traffic, and as drawn from the literals' own bytes. */
struct byte_models {
    float chances[2][256];
};

/* For one literal, how likely the input is to match it at each distance before the anchor. */
struct distance_odds {
    float chances[DISTANCES]; /* That the byte there matches, once those chosen so far have. */
    float passing;            /* That all of those chosen so far match. */
};

/* Updates a literal's odds once a distance has been chosen. Bytes of real inputs repeat and
 * depend on their neighbours, so an equal or adjacent byte is now likelier to match, and tells
 * less. */
static void note_choice(struct distance_odds *odds, const struct literal_ending *ending,
                        unsigned chosen)
{
    unsigned len = MIN(ending->len, (unsigned)DISTANCES);
    if (chosen >= len)
        return;
    odds->passing *= odds->chances[chosen];
    for (unsigned distance = 0; distance < len; distance++)
        if (*(ending->anchor - distance) == *(ending->anchor - chosen))
            odds->chances[distance] = MAX(odds->chances[distance], 0.25F);
    if (chosen > 0)
        odds->chances[chosen - 1] = MIN(2 * odds->chances[chosen - 1], 0.5F);
    if (chosen + 1 < len)
        odds->chances[chosen + 1] = MIN(2 * odds->chances[chosen + 1], 0.5F);
}

/* The distance, among those whose bit is not in `taken`, that lets the least input through. */
static unsigned best_distance(const struct distance_odds *odds, size_t count, uint32_t taken)
{
    float sums[DISTANCES] = {0};
    for (size_t i = 0; i < count; i++)
        for (unsigned distance = 0; distance < DISTANCES; distance++)
            sums[distance] += odds[i].passing * odds[i].chances[distance];
    unsigned best = (unsigned)__builtin_ctz(~taken);
    for (unsigned distance = best; distance < DISTANCES; distance++)
        if (!(taken >> distance & 1) && sums[distance] < sums[best])
            best = distance;
    return best;
}

/* Chooses `wanted` distances greedily. The first is always 0, which the kernels rely on. */
static void choose_distances(const struct literal_ending *endings, size_t count, uint8_t *distances,
                             unsigned wanted)
{
    assert(count >= 1 && count <= TEDDY_LITERALS && wanted <= DISTANCES);
    struct distance_odds odds[TEDDY_LITERALS];
    for (size_t i = 0; i < count; i++) {
        const struct literal_ending *e = &endings[i];
        odds[i].passing = 1;
        for (unsigned back = 0; back < DISTANCES; back++)
            odds[i].chances[back] =
                back < e->len ? (float)byte_chance(*(e->anchor - back), e->caseless) + 0.004F : 1;
    }
    for (uint32_t mask = 0, taken = 0; mask < wanted; mask++) {
        distances[mask] = mask ? (uint8_t)best_distance(odds, count, taken) : 0;
        taken |= 1U << distances[mask];
        for (size_t i = 0; i < count; i++)
            note_choice(&odds[i], &endings[i], distances[mask]);
    }
}

void rare_filter_init(struct rare_filter *filter, const struct literal_ending *ending)
{
    *filter = (struct rare_filter){0};
    choose_distances(ending, 1, filter->distances, MIN(ending->len, (unsigned)RARE_BYTES));
    for (unsigned i = 0; i < RARE_BYTES; i++) {
        uint8_t c = *(ending->anchor - filter->distances[i]);
        filter->case_bits[i] = ending->caseless && ascii_is_letter(c) ? 0x20 : 0;
        filter->values[i] = c | filter->case_bits[i];
    }
}

static void allow_byte(struct teddy_filter *filter, unsigned mask, uint8_t c, uint8_t bucket)
{
    filter->low[mask][c & ((1U << filter->index_bits) - 1)] |= bucket;
    if (mask < TEDDY_WIDE_MASKS)
        filter->high[mask][c >> (8 - filter->index_bits)] |= bucket;
}

/* Enters a literal in a bucket of every mask. A mask that lies before its start allows any byte. */
static void allow_ending(struct teddy_filter *filter, const struct literal_ending *ending,
                         uint8_t bucket)
{
    for (unsigned mask = 0; mask < TEDDY_MASKS; mask++) {
        if (filter->distances[mask] >= ending->len) {
            for (unsigned i = 0; i < 64; i++) {
                filter->low[mask][i] |= bucket;
                if (mask < TEDDY_WIDE_MASKS)
                    filter->high[mask][i] |= bucket;
            }
            continue;
        }
        uint8_t c = *(ending->anchor - filter->distances[mask]);
        allow_byte(filter, mask, c, bucket);
        if (ending->caseless && ascii_is_letter(c))
            allow_byte(filter, mask, c ^ 0x20, bucket);
    }
}

/* How much more a bucket lets through with this ending in it, going by its low bits alone.
 * open[mask] is the share of values that the bucket allows; `after` receives the new shares. */
static float growth(const struct teddy_filter *filter, const struct literal_ending *ending,
                    uint8_t bucket, const float *open, float *after)
{
    float old_product = 1, new_product = 1;
    for (unsigned mask = 0; mask < TEDDY_MASKS; mask++) {
        after[mask] = 1;
        if (filter->distances[mask] < ending->len) {
            uint8_t c = *(ending->anchor - filter->distances[mask]);
            bool known = filter->low[mask][c & ((1U << filter->index_bits) - 1)] & bucket;
            after[mask] = open[mask] + (known ? 0 : (1 - open[mask]) / 12);
        }
        /* Later masks may not be used. */
        float unused = mask < TEDDY_WIDE_MASKS ? 0 : 0.2F;
        old_product *= open[mask] + unused;
        new_product *= after[mask] + unused;
    }
    return new_product - old_product;
}

/* Gives each literal the bucket that it widens least. Short literals go first: they leave masks
 * open to any byte, which would spoil a bucket of long ones. */
static void assign_buckets(struct teddy_filter *filter, const struct literal_ending *endings,
                           size_t count, uint8_t *buckets)
{
    float open[BUCKETS][TEDDY_MASKS] = {{0}}, after[BUCKETS][TEDDY_MASKS];
    for (unsigned len = 1; len <= DISTANCES; len++) {
        for (size_t i = 0; i < count; i++) {
            if (MIN(endings[i].len, (unsigned)DISTANCES) != len)
                continue;
            unsigned best = 0;
            float least = 2;
            for (unsigned bucket = 0; bucket < BUCKETS; bucket++) {
                float more = growth(filter, &endings[i], 1U << bucket, open[bucket], after[bucket]);
                best = more < least ? bucket : best;
                least = MIN(least, more);
            }
            memcpy(open[best], after[best], sizeof open[best]);
            buckets[i] = (uint8_t)(1U << best);
            allow_ending(filter, &endings[i], buckets[i]);
        }
    }
}

static void fit_models(struct byte_models *models, const struct literal_ending *endings,
                       size_t count)
{
    /* A few literals say little about the input, so their counts start from the general ones. */
    const float prior_weight = 64;
    float total = prior_weight;
    for (unsigned c = 0; c < 256; c++) {
        models->chances[0][c] = (float)byte_frequency[c] / FREQUENCY_TOTAL;
        models->chances[1][c] = prior_weight * models->chances[0][c];
    }
    for (size_t i = 0; i < count; i++) {
        for (unsigned back = 0; back < MIN(endings[i].len, (unsigned)DISTANCES); back++) {
            models->chances[1][*(endings[i].anchor - back)] += 2;
            total += 2;
        }
    }
    for (unsigned c = 0; c < 256; c++)
        models->chances[1][c] /= total;
}

static void add_to_buckets(float *sums, unsigned buckets, float chance)
{
    for (; buckets; buckets &= buckets - 1)
        sums[__builtin_ctz(buckets)] += chance;
}

/* For each mask and bucket, the chance that a byte passes: by its low bits, and by all. */
static void mask_chances(const struct teddy_filter *filter, const float *chances,
                         float (*narrow)[BUCKETS], float (*wide)[BUCKETS])
{
    unsigned values = 1U << filter->index_bits;
    for (unsigned low = 0; low < values; low++) {
        float chance = 0;
        for (unsigned c = low; c < 256; c += values)
            chance += chances[c];
        for (unsigned mask = 0; mask < TEDDY_MASKS; mask++) {
            unsigned buckets = filter->low[mask][low];
            add_to_buckets(narrow[mask], buckets, chance);
            for (unsigned c = low; buckets && mask < TEDDY_WIDE_MASKS && c < 256; c += values)
                add_to_buckets(wide[mask],
                               buckets & filter->high[mask][c >> (8 - filter->index_bits)],
                               chances[c]);
        }
    }
}

/* Adds to passing[s] the share of the input that teddy_shapes[s] lets through, times `weight`. */
static void add_passing(const struct teddy_filter *filter, const float *chances, double weight,
                        double *passing)
{
    float narrow[TEDDY_MASKS][BUCKETS] = {{0}}, wide[TEDDY_WIDE_MASKS][BUCKETS] = {{0}};
    mask_chances(filter, chances, narrow, wide);
    for (size_t s = 0; s < TEDDY_SHAPES; s++) {
        for (unsigned bucket = 0; bucket < BUCKETS; bucket++) {
            double chance = weight;
            for (unsigned mask = 0; mask < teddy_shapes[s].masks; mask++)
                chance *=
                    mask < teddy_shapes[s].wide_masks ? wide[mask][bucket] : narrow[mask][bucket];
            passing[s] += chance;
        }
    }
}

double teddy_filter_init(struct teddy_filter *filter, const struct literal_ending *endings,
                         size_t count, float likeness, enum isa isa, uint8_t *buckets)
{
    *filter = (struct teddy_filter){.index_bits = isa == ISA_VBMI ? 6 : 4};
    choose_distances(endings, count, filter->distances, TEDDY_MASKS);
    assign_buckets(filter, endings, count, buckets);

    struct byte_models models;
    double passing[TEDDY_SHAPES] = {0}, least = 0;
    fit_models(&models, endings, count);
    add_passing(filter, models.chances[0], MIN(5 * likeness, 2 + likeness), passing);
    add_passing(filter, models.chances[1], 2 * likeness, passing);
    for (size_t s = 0; s < TEDDY_SHAPES; s++) {
        double cost = cost_of_teddy(isa, teddy_shapes[s].masks, teddy_shapes[s].wide_masks) +
                      MIN(passing[s], 1) * cost_of_candidate(1) +
                      MIN(passing[s], 1.0 / 128) * COST_MISPREDICTION;
        if (s == 0 || cost < least) {
            least = cost;
            filter->shape = teddy_shapes[s];
        }
    }
    return least;
}
