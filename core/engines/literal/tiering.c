/* Chooses the tiering.
 *
 * A gram filter's stride is bounded by its shortest literal. One literal of 3 bytes among ten
 * thousand of 20 would make the filter sample every byte, where a stride of 12 would otherwise
 * do, so it is worth a filter of its own. This file tries the ways to cut the lengths into
 * tiers, by dynamic programming from the longest down, and keeps the cheapest by the model in
 * cost.h. It sees the literals and general byte statistics, and of the input only the likeness
 * that it is told to assume. */
#include "core/engines/literal/tiering.h"

#include "core/engines/literal/cost.h"
#include "core/engines/literal/stats.h"

enum {
    FEW = 12,               /* So few literals share one Teddy filter, whatever their lengths. */
    HASHED_LITERALS = 2500, /* More do not fit in the planes of hashed Teddy. */
    CUT_MAX = 20,           /* Lengths from here on share a tier. */
    PAST = WINDOW_MAX + 1   /* A length beyond all others. */
};

struct tiering_search {
    struct tiering *tiering;
    const struct literal *literals;
    size_t count;
    enum isa isa;
    struct literal_stats stats;
};

/* Tiers for all lengths from some length upwards. */
struct tiering_choice {
    struct tiering_tier tiers[TIERS_MAX];
    unsigned count;
    double cost;
};

/* How many literals have a length in [low, high). */
static size_t count_between(const struct tiering *tiering, unsigned low, unsigned high)
{
    assert(low <= high && high <= PAST);
    return tiering->shorter[high] - tiering->shorter[low];
}

/* The least length from `len` that some literal has, or PAST. */
static unsigned next_length(const struct tiering *tiering, unsigned len)
{
    while (len < PAST && count_between(tiering, len, len + 1) == 0)
        len++;
    return MIN(len, (unsigned)PAST);
}

/* Whether one filter can serve the lengths [low, high). */
static bool fit_one_tier(const struct tiering *tiering, unsigned low, unsigned high)
{
    unsigned lengths = 0;
    for (unsigned len = low; tiering->group_by_length && len < high; len++)
        lengths += count_between(tiering, len, len + 1) > 0;
    return lengths <= GROUPS_MAX;
}

/* Cuts the lengths [low, high) into groups. A group of longer literals has a longer key and room
 * for more links. That gain is greatest among the shortest, so the groups start narrow. */
static struct tiering_tier cut_groups(const struct tiering *tiering, enum literal_filter_kind kind,
                                      unsigned stride, unsigned low, unsigned high)
{
    struct tiering_tier tier = {.kind = kind, .gram.stride = stride};
    for (unsigned len = low; len < high && tier.group_count < GROUPS_MAX;) {
        unsigned step = tier.group_count == 0 && kind == FILTER_GRAM ? 1 : 3 + len / 8;
        tier.bounds[tier.group_count++] = len;
        if (tiering->group_by_length) {
            len = next_length(tiering, len + 1);
            continue;
        }
        if (len >= (kind == FILTER_GRAM ? KEY_MAX + stride : 4))
            break;
        len = next_length(tiering, len + (step + stride - 1) / stride * stride);
    }
    tier.bounds[tier.group_count] = high;
    return tier;
}

/* The cycles for each byte that a gram tier costs, with the size of table that suits it best. */
static double cost_of_grams(const struct tiering *tiering, const struct tiering_tier *tier)
{
    const struct gram_shape *shape = &tier->gram;
    unsigned share = (BUCKETS - 1) / tier->group_count;
    double least = INFINITY;
    for (unsigned bits = TABLE_CACHED_BITS; bits <= TABLE_MAX_BITS; bits++) {
        double passing = 0;
        for (unsigned g = 0; g < tier->group_count; g++) {
            size_t count = count_between(tiering, tier->bounds[g], tier->bounds[g + 1]);
            unsigned links = MIN(room_for_links(shape, tier->bounds[g]), share);
            passing += chance_of_passing(shape, count, links, bits);
        }
        least = MIN(least, cost_of_sample(bits) + passing * cost_of_candidate(shape->stride));
        if (bits == TABLE_MAX_BITS || least <= cost_of_sample(bits + 1))
            break;
    }
    least += cost_of_hash(shape);
    /* A sample may miss a literal's last bytes, so each near miss is a candidate. */
    return COST_TIER + least / shape->stride +
           NEAR_MISSES * shape->likeness / LIKENESS_USUAL * cost_of_candidate(shape->stride);
}

/* Tries each stride and length of gram for the lengths [low, high). It stops at the stride whose
 * samples alone cost more than the best so far. */
static struct tiering_tier best_gram_tier(const struct tiering_search *search, unsigned low,
                                          unsigned high)
{
    const unsigned *strides = gram_strides;
    struct tiering_tier best = {.cost = INFINITY};
    for (size_t i = 0; i < GRAM_STRIDES && COST_SAMPLE / strides[i] < best.cost; i++) {
        if (strides[i] > low)
            continue;
        struct tiering_tier tier = cut_groups(search->tiering, FILTER_GRAM, strides[i], low, high);
        /* A shorter gram is commoner, but leaves room for links and fills less of the table. */
        unsigned longest = MIN(low - (strides[i] - 1), 8);
        for (unsigned len = longest; len >= MIN(longest, 4); len--) {
            tier.gram = literal_stats_shape(&search->stats, strides[i], len);
            tier.gram.likeness = search->tiering->likeness;
            tier.least_cost = COST_TIER + (COST_SAMPLE + cost_of_hash(&tier.gram)) / strides[i];
            tier.cost = cost_of_grams(search->tiering, &tier);
            if (tier.cost < best.cost)
                best = tier;
        }
    }
    return best;
}

/* Gives each group of a hashed Teddy tier the planes that suit it, and prices the tier. */
static void fit_planes(const struct tiering_search *search, struct tiering_tier *tier)
{
    unsigned total = 0;
    tier->cost = COST_TIER + cost_of_hashed(0);
    for (unsigned g = 0; g < tier->group_count; g++) {
        size_t count = count_between(search->tiering, tier->bounds[g], tier->bounds[g + 1]);
        unsigned len = MIN(tier->bounds[g], MAX(2 * hashed_form_for(tier->bounds[g]) + 2, 3U));
        struct gram_shape shape = literal_stats_shape(&search->stats, 1, len);
        shape.likeness = search->tiering->likeness;
        double least = INFINITY, plane = cost_of_hashed(1) - cost_of_hashed(0);
        for (unsigned planes = 1; planes <= HASHED_PLANES_MAX && planes * plane < least; planes++) {
            double cost = planes * plane +
                          chance_of_passing_planes(&shape, count, planes) * cost_of_candidate(1);
            if (cost < least) {
                least = cost;
                tier->planes[g] = (uint8_t)planes;
            }
        }
        tier->cost += least;
        total += tier->planes[g];
    }
    tier->least_cost = COST_TIER + cost_of_hashed(total);
    if (total > HASHED_PLANES_MAX)
        tier->cost = INFINITY;
}

/* The cheapest hashed Teddy tier for the lengths [low, high). Groups start at 4, 6 or 8 bytes,
 * where a longer form begins to fit. */
static struct tiering_tier best_hashed_tier(const struct tiering_search *search, unsigned low,
                                            unsigned high)
{
    const struct tiering *tiering = search->tiering;
    struct tiering_tier best = {.cost = INFINITY};
    if (search->isa != ISA_VBMI || count_between(tiering, low, high) > HASHED_LITERALS)
        return best;
    for (unsigned cuts = 0; cuts < (tiering->group_by_length ? 1 : 8); cuts++) {
        struct tiering_tier tier = cut_groups(tiering, FILTER_HASHED, 1, low, high);
        if (!tiering->group_by_length) {
            tier.group_count = 1;
            for (unsigned i = 0; i < 3; i++) {
                unsigned len = next_length(tiering, 4 + 2 * i);
                if (cuts >> i & 1 && len > tier.bounds[tier.group_count - 1] && len < high)
                    tier.bounds[tier.group_count++] = len;
            }
            tier.bounds[tier.group_count] = high;
            if (tier.group_count <= word_bit_count(cuts))
                continue; /* The same groups have been tried. */
        }
        fit_planes(search, &tier);
        if (tier.cost < best.cost)
            best = tier;
    }
    return best;
}

/* A tier for at most TEDDY_LITERALS of the shortest literals, by their last bytes. Without
 * `endings` its cost is left out. */
static struct tiering_tier small_tier(const struct tiering_search *search,
                                      const struct literal_ending *endings, unsigned high)
{
    const struct tiering *tiering = search->tiering;
    size_t count = tiering->shorter[high];
    struct tiering_tier tier = cut_groups(tiering, count == 1 ? FILTER_RARE : FILTER_TEDDY, 1,
                                          next_length(tiering, 1), high);
    struct teddy_filter trial;
    uint8_t buckets[TEDDY_LITERALS];
    if (count == 1) {
        tier.cost = tier.least_cost = COST_TIER + COST_RARE;
    } else if (endings) {
        tier.cost = COST_TIER + teddy_filter_init(&trial, endings, count, tiering->likeness,
                                                  search->isa, buckets);
        tier.least_cost =
            COST_TIER + cost_of_teddy(search->isa, trial.shape.masks, trial.shape.wide_masks);
    }
    return tier;
}

/* A choice of this tier followed by the rest. */
static struct tiering_choice prepend(const struct tiering_tier *tier,
                                     const struct tiering_choice *rest)
{
    assert(rest->count < TIERS_MAX);
    struct tiering_choice choice = {{*tier}, rest->count + 1, tier->cost + rest->cost};
    memcpy(choice.tiers + 1, rest->tiers, rest->count * sizeof *tier);
    return choice;
}

/* best[len] becomes the cheapest cover by gram and hashed Teddy filters of the lengths from len. */
static void choose_gram_tiers(const struct tiering_search *search, struct tiering_choice *best)
{
    const struct tiering *tiering = search->tiering;
    unsigned shortest = next_length(tiering, 1);
    best[PAST] = (struct tiering_choice){0};
    for (unsigned low = WINDOW_MAX; low >= shortest; low--) {
        best[low] = (struct tiering_choice){.cost = INFINITY};
        if (next_length(tiering, low) != low ||
            (low > next_length(tiering, CUT_MAX) && !tiering->group_by_length))
            continue;
        for (unsigned high = PAST; high > low; high--) {
            if (best[high].cost >= best[low].cost || best[high].count == TIERS_MAX ||
                !fit_one_tier(tiering, low, high))
                continue;
            /* Whatever lies below `high` costs at least a sample for each `low` bytes. */
            struct tiering_tier tier = {.cost = INFINITY};
            if (best[high].cost + COST_SAMPLE / low < best[low].cost) {
                tier = best_gram_tier(search, low, high);
                tier.cost += high < PAST ? COST_SHARED_CACHE : 0;
            }
            if (best[high].cost + cost_of_hashed(1) <
                MIN(best[low].cost, best[high].cost + tier.cost)) {
                struct tiering_tier hashed = best_hashed_tier(search, low, high);
                tier = hashed.cost < tier.cost ? hashed : tier;
            }
            if (tier.cost + best[high].cost < best[low].cost)
                best[low] = prepend(&tier, &best[high]);
        }
    }
}

/* Lists the endings of the literals shorter than `high`, shortest first. */
static void gather_endings(const struct tiering_search *search, unsigned high,
                           struct literal_ending *endings)
{
    size_t next[PAST + 1];
    memcpy(next, search->tiering->shorter, sizeof next);
    for (size_t i = 0; i < search->count; i++) {
        const struct literal *literal = &search->literals[i];
        if (tiering_length(literal) < high)
            endings[next[tiering_length(literal)]++] = (struct literal_ending){
                literal->bytes + literal->len - 1, literal->len, literal->caseless};
    }
}

/* Chooses between gram tiers alone, and a rare-bytes or Teddy tier followed by gram tiers.
 * `endings` are those of the literals shorter than `limit`. */
static struct tiering_choice choose_tiers(const struct tiering_search *search,
                                          const struct literal_ending *endings, unsigned limit)
{
    const struct tiering *tiering = search->tiering;
    struct tiering_choice grams[PAST + 1];
    choose_gram_tiers(search, grams);
    struct tiering_choice best = grams[next_length(tiering, 1)];
    /* A Teddy filter only gets dearer with more literals, and each trial builds one. */
    double least = COST_TIER + COST_RARE;
    for (unsigned high = next_length(tiering, 1) + 1; high <= limit; high++) {
        const struct tiering_choice *rest = &grams[next_length(tiering, high)];
        if (count_between(tiering, high - 1, high) == 0 || least + rest->cost >= best.cost * 0.97 ||
            rest->count == TIERS_MAX)
            continue;
        struct tiering_tier tier = small_tier(search, endings, high);
        least = tier.cost;
        if (tier.cost + rest->cost < best.cost)
            best = prepend(&tier, rest);
    }
    return best;
}

void tiering_choose(struct tiering *tiering, const struct literal *literals, size_t count,
                    enum isa isa)
{
    assert(count >= 1);
    struct tiering_search search = {tiering, literals, count, .isa = isa};
    for (size_t i = 0; i < count; i++)
        tiering->shorter[tiering_length(&literals[i]) + 1]++;
    for (unsigned len = 1; len <= PAST; len++)
        tiering->shorter[len] += tiering->shorter[len - 1];
    /* Without vectors, the small filters are slower than grams. */
    unsigned limit = isa == ISA_SCALAR ? 1 : PAST;
    while (tiering->shorter[limit] > TEDDY_LITERALS || !fit_one_tier(tiering, 1, limit))
        limit--;
    struct literal_ending endings[TEDDY_LITERALS];
    if (tiering->shorter[limit])
        gather_endings(&search, limit, endings);
    if (limit == PAST) {
        tiering->tiers[0] =
            small_tier(&search, count <= FEW && !tiering->group_by_length ? NULL : endings, PAST);
        tiering->tier_count = 1;
        if (count <= FEW || tiering->tiers[0].cost < COST_GOOD_ENOUGH)
            return;
    }
    literal_stats_init(&search.stats, literals, count);
    struct tiering_choice best = choose_tiers(&search, endings, limit);
    assert((best.count >= 1 || tiering->group_by_length) && best.count <= TIERS_MAX);
    tiering->tier_count = best.count;
    memcpy(tiering->tiers, best.tiers, sizeof tiering->tiers);
}
