/* The cost model. Its constants are rough times on a current x86 core; only their ratios matter. */
#include "core/engines/hybrid/plan/trigger_cost.h"

#include <math.h>

#include "core/engines/hybrid/plan/byte_checks.h"

/* Costs in nanoseconds. */
#define STEP_COST 1.5       /* A DFA step. */
#define WAKE_COST 25.0      /* Waking a rule, without its steps. */
#define HIT_COST 12.0       /* Finding a literal and trying its checks. */
#define END_COST 3.0        /* For each input: a TRIGGER_END's checks. */
#define FILTER_COST 0.01    /* For each byte: one more literal in a filter that has very few. */
#define BITMAPS_COST 0.05   /* For each byte: making classes' bitmaps, which a set's rules share. */
#define INPUT_BYTES 1500.0  /* The inputs for which a fixed cost matters. */
#define LONGEST_LOOP 2000.0 /* The most steps that a loop is expected to take. */
#define LEAST_FOLLOW 0.7F   /* After a trigger, what the rule expects next mostly does follow. */

/* The expected length of a run of bytes of a class with this share of the input. */
static float loop_steps(double share)
{
    return (float)(1 / MAX(1 - share, 1 / LONGEST_LOOP));
}

/* Fills in steps_before and steps_after, by the longest path forwards and backwards. */
static void estimate_steps(struct trigger_costs *p)
{
    const struct graph *graph = &p->graph;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        float *here = &p->steps_before[edge->from], *there = &p->steps_before[edge->to];
        float step = edge->takes_byte ? graph->share[edge->from] / 2 + 0.5F : 0;
        if (edge->to == edge->from)
            *here += loop_steps(graph->share[edge->from]);
        else if (edge->to > edge->from)
            *there = MAX(*there, *here + step);
    }
    for (uint32_t e = graph->edge_count; e-- > 0;) {
        const struct graph_edge *edge = &graph->edges[e];
        float *here = &p->steps_after[edge->from], there = p->steps_after[edge->to];
        float follows = MAX(graph->share[edge->from], LEAST_FOLLOW);
        if (edge->to == edge->from)
            *here += loop_steps(graph->share[edge->from]);
        else
            *here = MAX(*here, edge->takes_byte ? 1 + there * follows : there);
    }
}

bool trigger_costs_init(struct trigger_costs *costs, const struct nfa *nfa,
                        const struct input_model *model)
{
    bool ok = graph_init(&costs->graph, nfa, model);
    costs->suffixes = ok ? suffixes_find(&costs->graph) : NULL;
    costs->steps_before = calloc(2 * (size_t)nfa->state_count, sizeof *costs->steps_before);
    if (!costs->suffixes || !costs->steps_before)
        return false;
    costs->steps_after = costs->steps_before + nfa->state_count;
    estimate_steps(costs);
    return true;
}

void trigger_costs_fini(struct trigger_costs *costs)
{
    free(costs->steps_before);
    free(costs->suffixes);
    graph_fini(&costs->graph);
}

/* The cost of searching for a set of literals, if each occurrence costs `hit_cost`. */
static double literal_set_cost(const struct input_model *model, const struct suffixes *literals,
                               double hit_cost)
{
    /* What a literal of this length adds to the work of a large filter. */
    static const double filter_load[SUFFIX_MAX_LEN + 1] = {0,    1,    4e-3,   5e-4, 6e-5,
                                                           4e-5, 3e-5, 2.5e-5, 2e-5};

    double cost = literals->count ? 0 : COST_ALWAYS_ON;
    for (unsigned i = 0; i < literals->count; i++) {
        uint8_t bytes[SUFFIX_MAX_LEN];
        unsigned len = literals->lens[i];
        suffix_bytes(literals, i, bytes);
        cost += filter_load[len] +
                hit_cost * input_model_literal_chance(model, bytes, len, literals->caseless);
    }
    /* With few rules the filter is at its fastest, and each literal is weight. */
    return cost + FILTER_COST * literals->count / (model->size * sqrt(model->size));
}

/* Tries ever shorter and fewer literals for the edge, keeps the cheapest set and returns its
 * cost. */
static double cheapest_literals(struct trigger_costs *p, const struct graph_edge *edge,
                                double hit_cost)
{
    struct suffixes *best = &p->suffixes[edge->from];
    double least = literal_set_cost(p->graph.model, best, hit_cost);
    for (struct suffixes fewer = *best; suffixes_shrink(&fewer);) {
        double cost = literal_set_cost(p->graph.model, &fewer, hit_cost);
        if (cost > 2 * least)
            break;
        if (cost < least)
            *best = fewer;
        least = MIN(least, cost);
    }
    return least;
}

double trigger_cost(struct trigger_costs *p, const struct graph_edge *edge,
                    enum plan_trigger_kind kind)
{
    assert(kind != TRIGGER_GATE && edge->takes_byte == (kind != TRIGGER_END));
    double steps = p->steps_before[edge->from] + p->steps_after[edge->to];
    /* Steps beyond the first 60 are cheaper, since they go in lanes or are skipped by vectors. */
    double wake = WAKE_COST + STEP_COST * (MIN(steps, 60.0) + MIN(steps, LONGEST_LOOP) / 2);
    if (kind == TRIGGER_LITERAL)
        return cheapest_literals(p, edge, HIT_COST + wake / 2);
    struct plan_trigger trigger;
    trigger.kind = kind;
    double wakes = byte_checks_choose(&p->graph, edge, &trigger) * wake;
    if (kind == TRIGGER_CLASSES)
        return COST_CLASS_TRIGGER + BITMAPS_COST / p->graph.model->size + wakes;
    /* A few rules that wait for the end add little to an input's fixed cost, and may spare the
     * scan. */
    double weight = steps < LONGEST_LOOP / 10 ? MIN(p->graph.model->size / 30, 1.0) : 1;
    return (END_COST + wakes) / INPUT_BYTES * weight;
}

double trigger_cost_gate(const struct trigger_costs *p, const struct graph_edge *edge)
{
    return literal_set_cost(p->graph.model, &p->suffixes[edge->from], HIT_COST);
}

struct trigger_cost_outlook trigger_cost_outlook(struct trigger_costs *p, float longest)
{
    const struct graph *graph = &p->graph;
    struct trigger_cost_outlook outlook = {0};
    /* How often the DFA is expected to be in each state. Without memory for it, any guess will
     * do. */
    float *visits = calloc(graph->nfa->state_count, sizeof *visits);
    if (!visits)
        return outlook;
    visits[graph->nfa->start] = 1;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        float *here = &visits[edge->from];
        float stays = edge->to == edge->from ? loop_steps(graph->share[edge->from]) : 1;
        *here = MIN(*here * MIN(stays, longest), longest);
        float onward = *here * (edge->takes_byte ? graph->share[edge->from] : 1);
        outlook.steps += edge->to < edge->from ? onward * longest / 10
                         : edge->takes_byte    ? onward
                                               : 0;
        if (edge->to > edge->from && !graph_needs_end(graph, edge))
            visits[edge->to] += onward;
    }
    outlook.chance = MIN(visits[graph_match(graph)], 1.0F);
    free(visits);
    return outlook;
}

double trigger_cost_anchored(double steps)
{
    return STEP_COST * MIN(steps / INPUT_BYTES, 1.0);
}
