/* Ranks the classes that must surround an edge by their share of the input, and keeps the rarest.
 * With a sample, it first takes those that reject the most of the places where the trigger would
 * really have fired. */
#include "core/engines/hybrid/plan/byte_checks.h"

#include <math.h>

enum {
    /* How far any check looks ahead, and how far those of a literal or end trigger look back. */
    NEAR_CONTEXT = 24,
    /* The most checks of a literal or end trigger, which are made one by one. */
    NEAR_CHECKS = 6,
    /* How many checks of a class trigger find its places in a sample. */
    SEARCH_CHECKS = 7
};
/* A class that holds more than this share of the input rejects too little to be tested. */
#define USELESS_SHARE 0.97
/* Checks that were picked for rejecting a few places do less well on others. */
#define LUCKY_REJECTS 4.0

struct check_candidate {
    const struct graph_neighbour *allowed;
    double share;
    int offset;
    uint32_t passes; /* A bit for each place in the sample at which it passes. */
};

struct check_candidates {
    struct check_candidate items[PLAN_MAX_CONTEXT + NEAR_CONTEXT + 1];
    unsigned count;
};

/* Equal classes are taken in a scattered order, since far-apart bytes say the most about a run. */
static bool comes_before(const struct check_candidate *a, const struct check_candidate *b)
{
    if (a->share != b->share)
        return a->share < b->share;
    return (unsigned)a->offset * 39 % 64 < (unsigned)b->offset * 39 % 64;
}

/* Inserts a check into the sorted list, unless it is useless. */
static void offer(struct check_candidates *list, const struct input_model *model,
                  const struct graph_neighbour *allowed, int offset)
{
    const struct check_candidate *last = &list->items[list->count - (list->count > 0)];
    bool repeated =
        list->count && memcmp(&last->allowed->bytes, &allowed->bytes, sizeof allowed->bytes) == 0;
    struct check_candidate candidate = {
        allowed, repeated ? last->share : input_model_share(model, &allowed->bytes), offset, 0};
    if (candidate.share > USELESS_SHARE)
        return;
    assert(list->count < ARRAY_LEN(list->items));
    unsigned i = list->count++;
    for (; i > 0 && comes_before(&candidate, &list->items[i - 1]); i--)
        list->items[i] = list->items[i - 1];
    list->items[i] = candidate;
}

/* Fills the list's places from `first` to `end` with the candidates that reject the most of the
 * places found. Returns how many of those pass them all. */
static unsigned rank_by_sample(struct check_candidates *list, unsigned first, unsigned end,
                               const struct sample *sample, const struct sample_found *found)
{
    for (struct check_candidate *c = list->items + first; c < list->items + list->count; c++) {
        const uint8_t *bytes = sample_bytes(sample) + c->offset;
        for (unsigned i = 0; i < found->count; i++)
            c->passes |= (uint32_t)byteset_has(&c->allowed->bytes, bytes[found->positions[i]]) << i;
    }
    uint32_t left = (uint32_t)((UINT64_C(1) << found->count) - 1);
    for (; first < end && left; first++) {
        unsigned best = first;
        int fewest = __builtin_popcount(left);
        for (unsigned i = first; i < list->count; i++) {
            uint32_t passes = left & list->items[i].passes;
            if (passes != left && __builtin_popcount(passes) < fewest) {
                fewest = __builtin_popcount(passes);
                best = i;
            }
        }
        struct check_candidate chosen = list->items[best];
        memmove(list->items + first + 1, list->items + first, (best - first) * sizeof chosen);
        list->items[first] = chosen;
        left &= chosen.passes;
    }
    return (unsigned)__builtin_popcount(left);
}

/* The chance that the first checks of the list all pass, by byte statistics. */
static double guess_chance(const struct check_candidates *list, unsigned count)
{
    double chance = 1;
    /* Neighbouring bytes are correlated, so later checks count for less. */
    for (unsigned i = 0; i < count; i++)
        chance *= i == 0 ? list->items[i].share : sqrt(list->items[i].share);
    return chance;
}

static double rank_for_literals(struct check_candidates *list, const struct sample *sample,
                                const struct plan_trigger *trigger)
{
    const struct suffixes *literals = &trigger->literals;
    struct sample_found found = {0};
    for (unsigned i = 0; i < literals->count; i++) {
        uint8_t bytes[SUFFIX_MAX_LEN];
        suffix_bytes(literals, i, bytes);
        sample_literal_rate(sample, bytes, literals->lens[i], literals->caseless, &found,
                            MAX(SAMPLE_MAX_FOUND / literals->count, 4));
    }
    double guess = guess_chance(list, trigger->check_count);
    unsigned passed = rank_by_sample(list, 0, trigger->check_count, sample, &found);
    return MIN((passed + sqrt(guess) + LUCKY_REJECTS * found.count / (2 * SAMPLE_MAX_FOUND)) /
                   (found.count + 1),
               1.0);
}

static double rank_for_classes(struct check_candidates *list, const struct sample *sample,
                               const struct plan_trigger *trigger)
{
    struct sample_test tests[SEARCH_CHECKS];
    struct sample_found found = {0};
    unsigned count = MIN(trigger->check_count, (unsigned)SEARCH_CHECKS);
    for (unsigned i = 0; i < count; i++)
        tests[i] = (struct sample_test){&list->items[i].allowed->bytes, list->items[i].offset};
    double guess = guess_chance(list, trigger->check_count);
    double rate = sample_tests_rate(sample, tests, count, &found);
    unsigned passed = rank_by_sample(list, count, trigger->check_count, sample, &found);
    return input_model_blend(rate * (passed + LUCKY_REJECTS) / (found.count + LUCKY_REJECTS),
                             guess);
}

double byte_checks_choose(struct graph *graph, const struct graph_edge *edge,
                          struct plan_trigger *trigger)
{
    bool classes = trigger->kind == TRIGGER_CLASSES, literal = trigger->kind == TRIGGER_LITERAL;
    struct graph_neighbour behind[PLAN_MAX_CONTEXT + 1], ahead[NEAR_CONTEXT];
    behind[0] = (struct graph_neighbour){.bytes = graph->takes[edge->from]};
    unsigned behind_len = edge->takes_byte;
    if (trigger->kind != TRIGGER_START)
        behind_len += graph_context(graph, edge, false, behind + behind_len,
                                    classes ? PLAN_MAX_CONTEXT : NEAR_CONTEXT);
    unsigned ahead_len =
        trigger->kind != TRIGGER_END ? graph_context(graph, edge, true, ahead, NEAR_CONTEXT) : 0;
    /* The bytes that the shortest literal covers need no check. */
    unsigned known = literal ? SUFFIX_MAX_LEN : 0;
    for (unsigned i = 0; literal && i < trigger->literals.count; i++)
        known = MIN(known, (unsigned)trigger->literals.lens[i]);

    struct check_candidates list;
    list.count = 0;
    for (unsigned i = known; i < behind_len; i++)
        offer(&list, graph->model, &behind[i], -(int)i);
    for (unsigned i = 0; i < ahead_len; i++)
        offer(&list, graph->model, &ahead[i], (int)i + 1);

    const struct sample *sample = graph->model->sample;
    trigger->check_count = MIN(list.count, (unsigned)(classes ? PLAN_MAX_CHECKS : NEAR_CHECKS));
    double chance = guess_chance(&list, trigger->check_count);
    /* Where a rule's literal is, the rest of the rule is far likelier than elsewhere. */
    if (literal)
        chance = sample ? rank_for_literals(&list, sample, trigger) : sqrt(sqrt(chance));
    else if (classes && sample)
        chance = rank_for_classes(&list, sample, trigger);
    for (unsigned i = 0; i < trigger->check_count; i++)
        trigger->checks[i] = (struct plan_check){*list.items[i].allowed, list.items[i].offset};
    return chance;
}
