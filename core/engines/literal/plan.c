/* A gram filter's stride is bounded by its shortest literal, so a few short literals are worth a
 * filter of their own. This tries the ways to cut the lengths into tiers and keeps the cheapest
 * by the cost model. It sees the literals and general byte statistics, and never any input. */
#include "core/engines/literal/plan.h"

#include "core/engines/literal/cost.h"
#include "core/engines/literal/survey.h"

enum {
    FEW = 12,     /* So few literals share one shuffle filter, whatever their lengths. */
    CUT_MAX = 20, /* Lengths from here on share a tier. */
    PAST = WINDOW_MAX + 1
};

struct planner {
    struct plan *plan;
    const struct literal *literals;
    size_t count;
    enum isa isa;
    struct survey survey;
};

/* Tiers for all lengths from some length upwards. */
struct choice {
    struct tier_plan tiers[TIERS_MAX];
    unsigned count;
    double cost;
};

static size_t count_between(const struct plan *plan, unsigned low, unsigned high)
{
    return plan->shorter[high] - plan->shorter[low];
}

/* The least length from `len` that some literal has, or PAST. */
static unsigned next_length(const struct plan *plan, unsigned len)
{
    while (len < PAST && count_between(plan, len, len + 1) == 0)
        len++;
    return MIN(len, (unsigned)PAST);
}

/* A longer group has a longer key and room for more links. The gain is greatest at first. */
static struct tier_plan cut_groups(const struct plan *plan, enum filter_kind kind, unsigned stride,
                                   unsigned low, unsigned high)
{
    struct tier_plan tier = {.kind = kind, .gram.stride = stride};
    for (unsigned len = low; len < high && tier.group_count < GROUPS_MAX;) {
        unsigned step = tier.group_count == 0 && kind == FILTER_GRAM ? 1 : 3 + len / 8;
        tier.bounds[tier.group_count++] = len;
        if (len >= (kind == FILTER_GRAM ? KEY_MAX + stride : 4))
            break;
        len = next_length(plan, len + (step + stride - 1) / stride * stride);
    }
    tier.bounds[tier.group_count] = high;
    return tier;
}

/* The cycles for each byte, with the size of table that suits. */
static double cost_of_grams(const struct plan *plan, const struct tier_plan *tier)
{
    const struct gram_shape *shape = &tier->gram;
    unsigned share = (LANES - 1) / tier->group_count;
    double least = INFINITY;
    for (unsigned bits = TABLE_CACHED_BITS; bits <= TABLE_MAX_BITS; bits++) {
        double passing = 0;
        for (unsigned g = 0; g < tier->group_count; g++) {
            size_t count = count_between(plan, tier->bounds[g], tier->bounds[g + 1]);
            unsigned links = MIN(room_for_links(shape, tier->bounds[g]), share);
            passing += chance_of_passing(shape, count, links, bits);
        }
        least = MIN(least, cost_of_probe(bits) + passing * cost_of_candidate(shape->stride));
        if (bits == TABLE_MAX_BITS || least <= cost_of_probe(bits + 1))
            break;
    }
    least += grams_are_narrow(shape->len, shape->stride) ? 0 : COST_WIDE;
    /* A probe may miss a literal's last bytes, so each near miss is a candidate. */
    return COST_TIER + least / shape->stride + NEAR_MISSES * cost_of_candidate(shape->stride);
}

static struct tier_plan best_gram_tier(const struct planner *planner, unsigned low, unsigned high)
{
    const unsigned *strides = gram_strides;
    struct tier_plan best = {.cost = INFINITY};
    for (size_t i = 0; i < GRAM_STRIDES && COST_PROBE / strides[i] < best.cost; i++) {
        if (strides[i] > low)
            continue;
        struct tier_plan tier = cut_groups(planner->plan, FILTER_GRAM, strides[i], low, high);
        /* A shorter gram is commoner, but leaves room for links and fills less of the table. */
        unsigned longest = MIN(low - (strides[i] - 1), 8);
        for (unsigned len = longest; len >= MIN(longest, 4); len--) {
            tier.gram = literal_survey_shape(&planner->survey, strides[i], len);
            tier.cost = cost_of_grams(planner->plan, &tier);
            if (tier.cost < best.cost)
                best = tier;
        }
    }
    return best;
}

/* A tier for at most SHUFFLE_LITERALS of the shortest literals, by their last bytes. Without
 * `endings` its cost is left out. */
static struct tier_plan small_tier(const struct planner *planner, const struct ending *endings,
                                   unsigned high)
{
    const struct plan *plan = planner->plan;
    size_t count = plan->shorter[high];
    struct tier_plan tier =
        cut_groups(plan, count == 1 ? FILTER_RARE : FILTER_SHUFFLE, 1, next_length(plan, 1), high);
    struct shuffle_filter trial;
    uint8_t lanes[SHUFFLE_LITERALS];
    if (count == 1)
        tier.cost = COST_TIER + COST_RARE;
    else if (endings)
        tier.cost = COST_TIER + shuffle_filter_init(&trial, endings, count, planner->isa, lanes);
    return tier;
}

static struct choice prepend(const struct tier_plan *tier, const struct choice *rest)
{
    struct choice choice = {{*tier}, rest->count + 1, tier->cost + rest->cost};
    memcpy(choice.tiers + 1, rest->tiers, rest->count * sizeof *tier);
    return choice;
}

/* best[len] becomes the cheapest cover by gram filters of the lengths from len. */
static void choose_gram_tiers(const struct planner *planner, struct choice *best)
{
    const struct plan *plan = planner->plan;
    unsigned shortest = next_length(plan, 1);
    best[PAST] = (struct choice){0};
    for (unsigned low = WINDOW_MAX; low >= shortest; low--) {
        best[low].cost = INFINITY;
        if (next_length(plan, low) != low || low > next_length(plan, CUT_MAX))
            continue;
        for (unsigned high = PAST; high > low; high--) {
            /* Whatever lies below `high` costs at least a probe for each `low` bytes. */
            if (best[high].cost + COST_PROBE / low >= best[low].cost ||
                best[high].count == TIERS_MAX)
                continue;
            struct tier_plan tier = best_gram_tier(planner, low, high);
            tier.cost += high < PAST ? COST_RIVAL : 0;
            if (tier.cost + best[high].cost < best[low].cost)
                best[low] = prepend(&tier, &best[high]);
        }
    }
}

/* The literals shorter than `high`, shortest first. */
static void gather_endings(const struct planner *planner, unsigned high, struct ending *endings)
{
    size_t next[PAST + 1];
    memcpy(next, planner->plan->shorter, sizeof next);
    for (size_t i = 0; i < planner->count; i++) {
        const struct literal *literal = &planner->literals[i];
        if (plan_length(literal) < high)
            endings[next[plan_length(literal)]++] =
                (struct ending){literal->bytes + literal->len - 1, literal->len, literal->caseless};
    }
}

/* `endings` are those of the literals shorter than `limit`. */
static struct choice choose_tiers(const struct planner *planner, const struct ending *endings,
                                  unsigned limit)
{
    const struct plan *plan = planner->plan;
    struct choice grams[PAST + 1];
    choose_gram_tiers(planner, grams);
    struct choice best = grams[next_length(plan, 1)];
    /* A shuffle filter only gets dearer with more literals, and each trial builds one. */
    double least = COST_TIER + COST_RARE;
    for (unsigned high = next_length(plan, 1) + 1; high <= limit; high++) {
        const struct choice *rest = &grams[next_length(plan, high)];
        if (count_between(plan, high - 1, high) == 0 || least + rest->cost >= best.cost * 0.97 ||
            rest->count == TIERS_MAX)
            continue;
        struct tier_plan tier = small_tier(planner, endings, high);
        least = tier.cost;
        if (tier.cost + rest->cost < best.cost)
            best = prepend(&tier, rest);
    }
    return best;
}

void literal_plan_init(struct plan *plan, const struct literal *literals, size_t count,
                       enum isa isa)
{
    struct planner planner = {plan, literals, count, .isa = isa};
    *plan = (struct plan){0};
    for (size_t i = 0; i < count; i++)
        plan->shorter[plan_length(&literals[i]) + 1]++;
    for (unsigned len = 1; len <= PAST; len++)
        plan->shorter[len] += plan->shorter[len - 1];
    /* Without vectors, the small filters are slower than grams. */
    unsigned limit = isa == ISA_SCALAR ? 1 : PAST;
    while (plan->shorter[limit] > SHUFFLE_LITERALS)
        limit--;
    struct ending endings[SHUFFLE_LITERALS];
    if (plan->shorter[limit])
        gather_endings(&planner, limit, endings);
    if (limit == PAST) {
        plan->tiers[0] = small_tier(&planner, count <= FEW ? NULL : endings, PAST);
        plan->tier_count = 1;
        if (count <= FEW || plan->tiers[0].cost < COST_GOOD_ENOUGH)
            return;
    }
    literal_survey(&planner.survey, literals, count);
    struct choice best = choose_tiers(&planner, endings, limit);
    plan->tier_count = best.count;
    memcpy(plan->tiers, best.tiers, sizeof plan->tiers);
}
