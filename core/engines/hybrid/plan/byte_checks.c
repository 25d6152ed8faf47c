/* Ranks the classes that must surround an edge by their share of the input, and keeps the
 * rarest. */
#include "core/engines/hybrid/plan/byte_checks.h"

#include <math.h>

enum {
    /* How far any check looks ahead, and how far those of a literal or end trigger look back. */
    NEAR_CONTEXT = 24,
    /* The most checks of a literal or end trigger, which are made one by one. */
    NEAR_CHECKS = 5
};
/* A class that holds more than this share of the input rejects too little to be tested. */
#define USELESS_SHARE 0.9

struct check_candidate {
    const struct byteset *bytes;
    double share;
    int offset;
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
                  const struct byteset *bytes, int offset)
{
    const struct check_candidate *last = &list->items[list->count - (list->count > 0)];
    bool repeated = list->count && memcmp(last->bytes, bytes, sizeof *bytes) == 0;
    struct check_candidate candidate = {
        bytes, repeated ? last->share : input_model_share(model, bytes), offset};
    if (candidate.share > USELESS_SHARE)
        return;
    assert(list->count < ARRAY_LEN(list->items));
    unsigned i = list->count++;
    for (; i > 0 && comes_before(&candidate, &list->items[i - 1]); i--)
        list->items[i] = list->items[i - 1];
    list->items[i] = candidate;
}

double byte_checks_choose(struct graph *graph, const struct graph_edge *edge,
                          struct plan_trigger *trigger)
{
    bool classes = trigger->kind == TRIGGER_CLASSES, literal = trigger->kind == TRIGGER_LITERAL;
    struct byteset behind[PLAN_MAX_CONTEXT + 1], ahead[NEAR_CONTEXT];
    behind[0] = graph->takes[edge->from];
    unsigned behind_len = edge->takes_byte;
    behind_len += graph_context(graph, edge->from, false, behind + behind_len,
                                classes ? PLAN_MAX_CONTEXT : NEAR_CONTEXT);
    unsigned ahead_len =
        edge->takes_byte ? graph_context(graph, edge->to, true, ahead, NEAR_CONTEXT) : 0;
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

    double chance = 1;
    trigger->check_count = MIN(list.count, (unsigned)(classes ? PLAN_MAX_CHECKS : NEAR_CHECKS));
    for (unsigned i = 0; i < trigger->check_count; i++) {
        const struct check_candidate *c = &list.items[i];
        trigger->checks[i] = (struct plan_check){*c->bytes, c->offset};
        /* Neighbouring bytes are correlated, so later checks count for less. */
        chance *= i == 0 ? c->share : sqrt(c->share);
    }
    return chance;
}
