#include "core/planner/plan.h"

#include <math.h>

#include "core/planner/flow.h"
#include "core/planner/probes.h"

/* Costs in nanoseconds. */
#define STEP_COST 1.5      /* A DFA step. */
#define WAKE_COST 25.0     /* Waking a rule, without its steps. */
#define HIT_COST 12.0      /* Finding a literal and trying its probes. */
#define CLASSES_COST 0.015 /* For each byte: a TRIGGER_CLASSES. */
#define END_COST 3.0       /* For each input: a TRIGGER_END's probes. */
#define ALWAYS_COST 0.6    /* For each byte: a rule's part of a group that is always on. */
#define INPUT_BYTES 1500.0 /* The inputs for which a fixed cost matters. */
#define LONGEST_RUN 2000.0 /* The most steps that a loop is expected to take. */
#define FLOW_UNITS 1e12

enum {
    MAX_STATES = 1 << 17,
    MAX_STATES_FOR_CLASSES = 4096
};

struct planning {
    struct graph graph;
    struct suffixes *suffixes;
    float *steps_before, *steps_after; /* By state: what a wake there is expected to run. */
    struct flow_edge *priced;          /* By edge, as are the next two. */
    enum trigger_kind *kinds;
    bool *cut;
};

static double loop_steps(double share)
{
    return 1 / MAX(1 - share, 1 / LONGEST_RUN);
}

static void estimate_steps(struct planning *p)
{
    const struct graph *graph = &p->graph;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        float *here = &p->steps_before[edge->from], *there = &p->steps_before[edge->to];
        if (edge->to == edge->from)
            *here += (float)loop_steps(graph->share[edge->from]);
        else if (edge->to > edge->from)
            *there =
                MAX(*there, *here + (edge->takes_byte ? graph->share[edge->from] / 2 + 0.5F : 0));
    }
    for (uint32_t e = graph->edge_count; e-- > 0;) {
        const struct graph_edge *edge = &graph->edges[e];
        float *here = &p->steps_after[edge->from], there = p->steps_after[edge->to];
        if (edge->to == edge->from)
            *here += (float)loop_steps(graph->share[edge->from]);
        else
            *here = MAX(*here, edge->takes_byte ? 1 + there * graph->share[edge->from] : there);
    }
}

static double wake_cost(const struct planning *p, const struct graph_edge *edge)
{
    double steps = p->steps_before[edge->from] + p->steps_after[edge->to];
    /* Long runs are mostly skipped by vectors. */
    return WAKE_COST + STEP_COST * (MIN(steps, 60.0) + MIN(steps, LONGEST_RUN) / 8);
}

static double literals_cost(const struct planning *p, const struct graph_edge *edge)
{
    /* For each byte: what a literal of this length adds to the filter's work. */
    static const double burden[SUFFIX_MAX_LEN + 1] = {0,    1,    4e-3, 5e-4, 5e-5,
                                                      3e-5, 2e-5, 1e-5, 5e-6};
    const struct suffixes *literals = &p->suffixes[edge->from];
    double cost = literals->count ? 0 : ALWAYS_COST, hit = HIT_COST + wake_cost(p, edge) / 2;
    for (unsigned i = 0; i < literals->count; i++) {
        uint8_t bytes[SUFFIX_MAX_LEN];
        suffix_bytes(literals, i, bytes);
        cost += burden[literals->lens[i]] + hit * model_literal_chance(p->graph.model, bytes,
                                                                       literals->lens[i],
                                                                       literals->caseless);
    }
    return cost;
}

static double probed_cost(struct planning *p, const struct graph_edge *edge, enum trigger_kind kind)
{
    struct trigger_plan trigger;
    trigger.kind = kind;
    double wakes = probes_choose(&p->graph, edge, &trigger) * wake_cost(p, edge);
    return kind == TRIGGER_END ? (END_COST + wakes) / INPUT_BYTES : CLASSES_COST + wakes;
}

static void offer(struct planning *p, uint32_t e, enum trigger_kind kind, double cost)
{
    uint64_t units = (uint64_t)(MIN(cost, ALWAYS_COST) * FLOW_UNITS) + 1;
    if (units < p->priced[e].cost) {
        p->priced[e].cost = units;
        p->kinds[e] = kind;
    }
}

static double cheapest_cut(struct planning *p)
{
    const struct graph *graph = &p->graph;
    const uint64_t limit = (uint64_t)(ALWAYS_COST * FLOW_UNITS);
    uint64_t cost = flow_min_cut(p->priced, graph->edge_count, graph->nfa->state_count,
                                 graph->nfa->start, graph_match(graph), limit, p->cut);
    return cost < limit ? (double)cost / FLOW_UNITS : INFINITY;
}

/* Fills in `cut` and returns its cost. Classes are slow to price, so only when they may help. */
static double choose_cut(struct planning *p)
{
    const struct graph *graph = &p->graph;
    estimate_steps(p);
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        p->priced[e] = (struct flow_edge){edge->from, edge->to, UINT64_MAX};
        if (edge->takes_byte)
            offer(p, e, TRIGGER_LITERAL, literals_cost(p, edge));
        else if (graph_needs_end(graph, edge))
            offer(p, e, TRIGGER_END, probed_cost(p, edge, TRIGGER_END));
    }
    double cost = cheapest_cut(p);
    if (cost <= CLASSES_COST || graph->nfa->state_count > MAX_STATES_FOR_CLASSES)
        return cost;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (graph->edges[e].takes_byte && (double)p->priced[e].cost > CLASSES_COST * FLOW_UNITS)
            offer(p, e, TRIGGER_CLASSES, probed_cost(p, &graph->edges[e], TRIGGER_CLASSES));
    }
    return cheapest_cut(p);
}

/* Spreads the marks along the edges that are not in the cut. */
static void spread(struct planning *p, uint64_t *marks)
{
    struct graph *graph = &p->graph;
    uint32_t tail = 0;
    for (uint32_t s = 0; s < graph->nfa->state_count; s++) {
        if (marks[s / 64] >> s % 64 & 1)
            graph->queue[tail++] = s;
    }
    for (uint32_t head = 0; head < tail; head++) {
        uint32_t from = graph->queue[head];
        for (uint32_t e = graph->first_out[from]; e < graph->first_out[from + 1]; e++) {
            uint32_t s = graph->edges[e].to;
            if (!p->cut[e] && !(marks[s / 64] >> s % 64 & 1)) {
                marks[s / 64] |= UINT64_C(1) << s % 64;
                graph->queue[tail++] = s;
            }
        }
    }
}

/* Finds `lead` and `reach` from the edges that a match can follow before it first crosses the cut.
 * Each of those leads on to the cut, since every path to the match does. */
static void measure_lead(struct planning *p, const uint64_t *before_cut, struct plan *plan)
{
    const struct graph *graph = &p->graph;
    uint32_t *depth = graph->queue;
    memset(depth, 0, graph->nfa->state_count * sizeof *depth);
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        if (p->cut[e] || !(before_cut[edge->from / 64] >> edge->from % 64 & 1))
            continue;
        if (edge->takes_byte)
            byteset_union(&plan->lead, &graph->takes[edge->from]);
        depth[edge->to] = MAX(depth[edge->to], depth[edge->from] + edge->takes_byte);
        plan->reach = edge->to <= edge->from ? REGEX_UNBOUNDED : MAX(plan->reach, depth[edge->to]);
    }
}

static bool make_triggers(struct planning *p, struct plan *plan)
{
    struct graph *graph = &p->graph;
    size_t count = 0;
    for (uint32_t e = 0; e < graph->edge_count; e++)
        count += p->cut[e];
    plan->triggers = calloc(count + 1, sizeof *plan->triggers);
    plan->hot = calloc(graph->nfa->word_count, sizeof *plan->hot);
    uint64_t *before_cut = calloc(graph->nfa->word_count, sizeof *before_cut);
    bool ok = plan->triggers && plan->hot && before_cut;
    for (uint32_t e = 0; ok && e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        if (!p->cut[e])
            continue;
        struct trigger_plan *trigger = &plan->triggers[plan->trigger_count++];
        trigger->kind = p->kinds[e];
        if (trigger->kind == TRIGGER_LITERAL)
            trigger->literals = p->suffixes[edge->from];
        probes_choose(graph, edge, trigger);
        plan->hot[edge->to / 64] |= UINT64_C(1) << edge->to % 64;
    }
    if (ok) {
        spread(p, plan->hot);
        before_cut[graph->nfa->start / 64] = UINT64_C(1) << graph->nfa->start % 64;
        spread(p, before_cut);
        measure_lead(p, before_cut, plan);
    }
    free(before_cut);
    return ok;
}

static bool choose_method(struct planning *p, struct plan *plan)
{
    struct graph *graph = &p->graph;
    double cost = choose_cut(p);
    if (graph_is_anchored(graph)) {
        struct byteset loops = graph_loop_bytes(graph);
        double steps = p->steps_after[graph->nfa->start];
        bool by_literals = isfinite(cost);
        for (uint32_t e = 0; e < graph->edge_count; e++)
            by_literals &= !p->cut[e] || p->kinds[e] == TRIGGER_LITERAL;
        plan->immortal = !by_literals && byteset_count(&loops) == 256;
        if (steps < 4 || !isfinite(cost)) {
            plan->method = METHOD_ANCHORED;
            plan->cost = STEP_COST * MIN(steps / INPUT_BYTES, 1.0);
            return true;
        }
    }
    if (!isfinite(cost))
        return true;
    plan->method = METHOD_TRIGGERED;
    plan->cost = cost;
    return make_triggers(p, plan);
}

bool plan_rule(const struct nfa *nfa, const struct model *model, struct plan *out)
{
    *out = (struct plan){.method = METHOD_ALWAYS, .cost = ALWAYS_COST};
    if (nfa->state_count > MAX_STATES)
        return true;
    size_t edges = 2 * (size_t)nfa->state_count;
    struct planning p = {
        .steps_before = calloc(nfa->state_count, sizeof *p.steps_before),
        .steps_after = calloc(nfa->state_count, sizeof *p.steps_after),
        .priced = calloc(edges, sizeof *p.priced),
        .kinds = calloc(edges, sizeof *p.kinds),
        .cut = calloc(edges, sizeof *p.cut),
    };
    bool ok = graph_init(&p.graph, nfa, model);
    p.suffixes = ok ? suffixes_find(&p.graph) : NULL;
    ok = p.suffixes && p.steps_before && p.steps_after && p.priced && p.kinds && p.cut &&
         choose_method(&p, out);
    free(p.suffixes);
    graph_fini(&p.graph);
    free(p.cut);
    free(p.kinds);
    free(p.priced);
    free(p.steps_after);
    free(p.steps_before);
    return ok;
}

void plan_fini(struct plan *plan)
{
    free(plan->hot);
    free(plan->triggers);
}
