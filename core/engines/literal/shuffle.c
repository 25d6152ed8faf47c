/* Builds the filters for few literals. Both look at the anchor, which tells a literal from a near
 * miss, and at the distances before it that let least through. */
#include "core/engines/literal/filter.h"

#include "core/base/frequency.h"
#include "core/engines/literal/cost.h"

enum {
    DISTANCES = 16
};

const struct shuffle_shape shuffle_shapes[SHUFFLE_SHAPES] = {{1, 1}, {2, 2}, {3, 3}, {4, 1},
                                                             {4, 4}, {6, 1}, {8, 1}};

/* Inputs are modelled twice: as general traffic, and as drawn from the literals' own bytes. */
struct models {
    float chances[2][256];
};

/* One literal's view of the distances. */
struct odds {
    float chances[DISTANCES]; /* That the byte there matches, once those chosen so far have. */
    float passing;            /* That all of those chosen so far match. */
};

/* Bytes of real inputs repeat, and depend on their neighbours. */
static void note_choice(struct odds *odds, const struct ending *ending, unsigned chosen)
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

static unsigned best_distance(const struct odds *odds, size_t count, uint32_t taken)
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

static void choose_distances(const struct ending *endings, size_t count, uint8_t *distances,
                             unsigned wanted)
{
    struct odds odds[SHUFFLE_LITERALS];
    for (size_t i = 0; i < count; i++) {
        const struct ending *e = &endings[i];
        odds[i].passing = 1;
        for (unsigned back = 0; back < DISTANCES; back++)
            odds[i].chances[back] =
                back < e->len ? (float)byte_chance(*(e->anchor - back), e->caseless) + 0.004F : 1;
    }
    for (uint32_t tap = 0, taken = 0; tap < wanted; tap++) {
        distances[tap] = tap ? (uint8_t)best_distance(odds, count, taken) : 0;
        taken |= 1U << distances[tap];
        for (size_t i = 0; i < count; i++)
            note_choice(&odds[i], &endings[i], distances[tap]);
    }
}

void rare_filter_init(struct rare_filter *filter, const struct ending *ending)
{
    *filter = (struct rare_filter){0};
    choose_distances(ending, 1, filter->distances, MIN(ending->len, (unsigned)RARE_BYTES));
    for (unsigned i = 0; i < RARE_BYTES; i++) {
        uint8_t c = *(ending->anchor - filter->distances[i]);
        filter->case_bits[i] = ending->caseless && ascii_is_letter(c) ? 0x20 : 0;
        filter->values[i] = c | filter->case_bits[i];
    }
}

static void allow_byte(struct shuffle_filter *filter, unsigned tap, uint8_t c, uint8_t lane)
{
    filter->low[tap][c & ((1U << filter->index_bits) - 1)] |= lane;
    if (tap < SHUFFLE_WIDE_TAPS)
        filter->high[tap][c >> (8 - filter->index_bits)] |= lane;
}

static void allow_ending(struct shuffle_filter *filter, const struct ending *ending, uint8_t lane)
{
    for (unsigned tap = 0; tap < SHUFFLE_TAPS; tap++) {
        if (filter->distances[tap] >= ending->len) {
            for (unsigned i = 0; i < 64; i++) {
                filter->low[tap][i] |= lane;
                if (tap < SHUFFLE_WIDE_TAPS)
                    filter->high[tap][i] |= lane;
            }
            continue;
        }
        uint8_t c = *(ending->anchor - filter->distances[tap]);
        allow_byte(filter, tap, c, lane);
        if (ending->caseless && ascii_is_letter(c))
            allow_byte(filter, tap, c ^ 0x20, lane);
    }
}

/* How much more a lane lets through with this ending in it, going by its low bits alone.
 * open[tap] is the share of values that the lane allows; `after` receives the new shares. */
static float growth(const struct shuffle_filter *filter, const struct ending *ending, uint8_t lane,
                    const float *open, float *after)
{
    float old_product = 1, new_product = 1;
    for (unsigned tap = 0; tap < SHUFFLE_TAPS; tap++) {
        after[tap] = 1;
        if (filter->distances[tap] < ending->len) {
            uint8_t c = *(ending->anchor - filter->distances[tap]);
            bool known = filter->low[tap][c & ((1U << filter->index_bits) - 1)] & lane;
            after[tap] = open[tap] + (known ? 0 : (1 - open[tap]) / 12);
        }
        /* Later taps may not be used. */
        float unused = tap < SHUFFLE_WIDE_TAPS ? 0 : 0.2F;
        old_product *= open[tap] + unused;
        new_product *= after[tap] + unused;
    }
    return new_product - old_product;
}

/* Short literals choose first: they leave taps open, which would spoil a lane of long ones. */
static void deal_lanes(struct shuffle_filter *filter, const struct ending *endings, size_t count,
                       uint8_t *lanes)
{
    float open[LANES][SHUFFLE_TAPS] = {{0}}, after[LANES][SHUFFLE_TAPS];
    for (unsigned len = 1; len <= DISTANCES; len++) {
        for (size_t i = 0; i < count; i++) {
            if (MIN(endings[i].len, (unsigned)DISTANCES) != len)
                continue;
            unsigned best = 0;
            float least = 2;
            for (unsigned lane = 0; lane < LANES; lane++) {
                float more = growth(filter, &endings[i], 1U << lane, open[lane], after[lane]);
                best = more < least ? lane : best;
                least = MIN(least, more);
            }
            memcpy(open[best], after[best], sizeof open[best]);
            lanes[i] = (uint8_t)(1U << best);
            allow_ending(filter, &endings[i], lanes[i]);
        }
    }
}

static void fit_models(struct models *models, const struct ending *endings, size_t count)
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

static void add_to_lanes(float *sums, unsigned lanes, float chance)
{
    for (; lanes; lanes &= lanes - 1)
        sums[__builtin_ctz(lanes)] += chance;
}

/* For each tap and lane, the chance that a byte passes: by its low bits, and by all. */
static void tap_chances(const struct shuffle_filter *filter, const float *chances,
                        float (*narrow)[LANES], float (*wide)[LANES])
{
    unsigned values = 1U << filter->index_bits;
    for (unsigned low = 0; low < values; low++) {
        float chance = 0;
        for (unsigned c = low; c < 256; c += values)
            chance += chances[c];
        for (unsigned tap = 0; tap < SHUFFLE_TAPS; tap++) {
            unsigned lanes = filter->low[tap][low];
            add_to_lanes(narrow[tap], lanes, chance);
            for (unsigned c = low; lanes && tap < SHUFFLE_WIDE_TAPS && c < 256; c += values)
                add_to_lanes(wide[tap], lanes & filter->high[tap][c >> (8 - filter->index_bits)],
                             chances[c]);
        }
    }
}

/* Adds to passing[s] the share of the input that shuffle_shapes[s] lets through, times `weight`. */
static void add_passing(const struct shuffle_filter *filter, const float *chances, double weight,
                        double *passing)
{
    float narrow[SHUFFLE_TAPS][LANES] = {{0}}, wide[SHUFFLE_WIDE_TAPS][LANES] = {{0}};
    tap_chances(filter, chances, narrow, wide);
    for (size_t s = 0; s < SHUFFLE_SHAPES; s++) {
        for (unsigned lane = 0; lane < LANES; lane++) {
            double chance = weight;
            for (unsigned tap = 0; tap < shuffle_shapes[s].taps; tap++)
                chance *= tap < shuffle_shapes[s].wide_taps ? wide[tap][lane] : narrow[tap][lane];
            passing[s] += chance;
        }
    }
}

double shuffle_filter_init(struct shuffle_filter *filter, const struct ending *endings,
                           size_t count, enum isa isa, uint8_t *lanes)
{
    *filter = (struct shuffle_filter){.index_bits = isa == ISA_VBMI ? 6 : 4};
    choose_distances(endings, count, filter->distances, SHUFFLE_TAPS);
    deal_lanes(filter, endings, count, lanes);

    struct models models;
    double passing[SHUFFLE_SHAPES] = {0}, least = 0;
    fit_models(&models, endings, count);
    add_passing(filter, models.chances[0], 2, passing);
    add_passing(filter, models.chances[1], 2 * RULE_LIKE_SHARE, passing);
    for (size_t s = 0; s < SHUFFLE_SHAPES; s++) {
        double cost = cost_of_shuffles(isa, shuffle_shapes[s].taps, shuffle_shapes[s].wide_taps) +
                      MIN(passing[s], 1) * cost_of_candidate(1) +
                      MIN(passing[s], 1.0 / 128) * COST_SURPRISE;
        if (s == 0 || cost < least) {
            least = cost;
            filter->shape = shuffle_shapes[s];
        }
    }
    return least;
}
