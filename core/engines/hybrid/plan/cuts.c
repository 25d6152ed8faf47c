/* Most rules have a rare literal near their start, and one minimum cut finds it. For the others
 * the dearer estimates are made, with byte checks and for class triggers, and two more plans are
 * tried: a gate before the best trigger, and a trigger after the best early cut. */
#include "core/engines/hybrid/plan/cuts.h"

#include <math.h>

/* The minimum cut works in integers; this many of them make one nanosecond for each byte. */
#define FLOW_UNITS 1e12
/* A plan that costs less than this is not worth improving. */
#define CHEAP 3e-4
/* Of triggers that are about equally rare, this prefers the later. */
#define USUAL_NEAR_MISSES 2e-5
/* How much likelier a gate is near a trigger than elsewhere, and the least share of a trigger's
 * firings that a gate is taken to let through. */
#define GATE_AFFINITY 3.0
#define LEAST_OPEN 0.05

enum {
    MAX_STATES_FOR_CHECKS = 4096,
    /* A rule of more states gets the finer plans only once traffic has shown that it needs them. */
    LARGE_RULE = 400,
    /* A trigger says nothing new unless it lies this many bytes after the gate. */
    GATE_GAP = 8,
    /* Along a chain of equally good edges, one in this many gets the dearer estimates. */
    CHAIN_STRIDE = 16
};

static bool has_state(const uint64_t *states, uint32_t state)
{
    return states[state / 64] >> state % 64 & 1;
}

/* Extends a set of states with all that can be reached from it without crossing the cut. */
static void spread(struct graph *graph, const bool *cut, uint64_t *states)
{
    uint32_t tail = 0;
    for (uint32_t w = 0; w < graph->nfa->word_count; w++) {
        for (uint64_t rest = states[w]; rest; rest &= rest - 1)
            graph->queue[tail++] = w * 64 + (unsigned)__builtin_ctzll(rest);
    }
    for (uint32_t head = 0; head < tail; head++) {
        uint32_t from = graph->queue[head];
        for (uint32_t e = graph->first_out[from]; e < graph->first_out[from + 1]; e++) {
            uint32_t s = graph->edges[e].to;
            if (!cut[e] && !has_state(states, s)) {
                states[s / 64] |= UINT64_C(1) << s % 64;
                graph->queue[tail++] = s;
            }
        }
    }
}

void cuts_states_before(struct graph *graph, const bool *cut, uint64_t *states)
{
    memset(states, 0, graph->nfa->word_count * sizeof *states);
    states[graph->nfa->start / 64] = UINT64_C(1) << graph->nfa->start % 64;
    spread(graph, cut, states);
    assert(!has_state(states, graph_match(graph)));
}

void cuts_states_after(struct graph *graph, const bool *cut, uint64_t *states)
{
    memset(states, 0, graph->nfa->word_count * sizeof *states);
    for (uint32_t e = 0; e < graph->edge_count; e++)
        states[graph->edges[e].to / 64] |= (uint64_t)cut[e] << graph->edges[e].to % 64;
    spread(graph, cut, states);
}

/* Sets an edge's weight for the next cut. It is never zero, so that a cut holds no edge that it
 * does not need. */
static void weigh(struct cuts *p, uint32_t e, double cost)
{
    const struct graph_edge *edge = &p->costs.graph.edges[e];
    uint64_t units = cost < 1e6 ? (uint64_t)(cost * FLOW_UNITS) + 1 : UINT64_MAX;
    p->weighted[e] = (struct mincut_edge){edge->from, edge->to, units};
}

/* Fills in `cut` and returns its cost, or returns INFINITY if every cut costs `most` or more. */
static double cheapest_cut(struct cuts *p, double most, bool *cut)
{
    const struct graph *graph = &p->costs.graph;
    const uint64_t limit = (uint64_t)(MAX(most, 0.0) * FLOW_UNITS);
    uint64_t cost = mincut_find(p->weighted, graph->edge_count, graph->nfa->state_count,
                                graph->nfa->start, graph_match(graph), limit, cut);
    return cost < limit ? (double)cost / FLOW_UNITS : INFINITY;
}

static double cost_of(const struct cuts *p, uint32_t e, struct trigger_price price, double open)
{
    return trigger_cost(&p->costs, &p->costs.graph.edges[e], price, open);
}

/* The cheapest triggers for a rule without a gate. */
static void cut_ungated(struct cuts *p, double limit)
{
    const struct graph *graph = &p->costs.graph;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        double ungated = trigger_cost_ungated(&p->costs, &graph->edges[e]);
        weigh(p, e, cost_of(p, e, p->prices[e], 1) + ungated);
    }
    p->cost = cheapest_cut(p, limit, p->trigger);
}

/* Whether an edge takes a byte that a path through its state cannot skip. One that it can is of no
 * use in a cut, which would still have to hold all that comes after it. */
static bool must_take_byte(const struct graph *graph, const struct graph_edge *edge)
{
    return edge->takes_byte && graph->first_out[edge->from + 1] - graph->first_out[edge->from] == 1;
}

/* Whether edges e and e + 1 take consecutive bytes, and no path has one without the other. */
static bool is_chained(const struct graph *graph, uint32_t e)
{
    if (e + 1 >= graph->edge_count)
        return false;
    const struct graph_edge *edge = &graph->edges[e], *next = edge + 1;
    return edge->takes_byte && next->takes_byte && edge->to == next->from &&
           edge->from != edge->to &&
           graph->first_in[edge->to + 1] - graph->first_in[edge->to] == 1 &&
           graph->first_out[edge->to + 1] - graph->first_out[edge->to] == 1;
}

/* Byte checks look to both sides, so neighbours in a chain make much the same trigger. Only the
 * best by a rough measure is worth the dearer estimate, and of equals the last, whose checks need
 * no bytes that a stream has not brought yet. */
static bool stands_out(const struct cuts *p, uint32_t e, enum plan_trigger_kind kind)
{
    const struct graph *graph = &p->costs.graph;
    float measures[3];
    for (uint32_t i = 0; i < 3; i++) {
        uint32_t k = e + i - 1;
        measures[i] = INFINITY;
        if (i == 1 || (i == 2 ? is_chained(graph, e) : e > 0 && is_chained(graph, k)))
            measures[i] =
                kind == TRIGGER_LITERAL ? p->prices[k].search : graph->share[graph->edges[k].from];
    }
    bool last = e + 1 == graph->edge_count || !is_chained(graph, e);
    return last || e % CHAIN_STRIDE == 0 ||
           (measures[1] <= measures[0] && measures[1] < measures[2]);
}

/* Prices with byte checks the edges that could be in a cut that costs less than `most`. */
static void refine_prices(struct cuts *p, enum plan_trigger_kind kind, double most)
{
    const struct graph *graph = &p->costs.graph;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        struct trigger_price *price = &p->prices[e];
        double cost = cost_of(p, e, *price, 1);
        bool promising = kind == TRIGGER_LITERAL ? price->search < MIN(most, 0.7 * cost)
                                                 : cost > COST_CLASS_TRIGGER;
        if (!must_take_byte(graph, &graph->edges[e]) || !promising || !stands_out(p, e, kind))
            continue;
        struct trigger_price checked = trigger_price_checked(&p->costs, &graph->edges[e], kind);
        if (kind == TRIGGER_LITERAL || cost_of(p, e, checked, 1) < cost)
            *price = checked;
    }
}

static bool can_be_gate(const struct cuts *p, uint32_t e)
{
    const struct graph_edge *edge = &p->costs.graph.edges[e];
    return p->prices[e].kind != TRIGGER_END && p->costs.age[edge->from] <= PLAN_SHORT_REACH;
}

/* Fills in other_gate with the cheapest gate that every path meets by its first trigger. The
 * triggers' edges are led straight to the match state, so that the cut separates them too. */
static bool gate_before(struct cuts *p, const bool *trigger)
{
    struct graph *graph = &p->costs.graph;
    cuts_states_before(graph, trigger, p->states);
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        bool usable = can_be_gate(p, e) && has_state(p->states, graph->edges[e].from);
        weigh(p, e, usable ? trigger_cost_gate(&p->costs, p->prices[e]) : INFINITY);
        if (trigger[e])
            p->weighted[e].to = graph_match(graph);
    }
    return isfinite(cheapest_cut(p, p->cost, p->other_gate));
}

/* Fills in since_gate with the fewest bytes from the gate to each state after it. A loop counts as
 * a gap. */
static void measure_since_gate(struct cuts *p, const bool *gate)
{
    const struct graph *graph = &p->costs.graph;
    for (uint32_t s = 0; s < graph->nfa->state_count; s++)
        p->since_gate[s] = has_state(p->states, s) ? 0 : INFINITY;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        float here = p->since_gate[edge->from];
        if (edge->to > edge->from) {
            float there = gate[e] ? 0 : here + edge->takes_byte;
            p->since_gate[edge->to] = MIN(p->since_gate[edge->to], there);
        }
    }
}

/* Finds the cheapest triggers at or after other_gate, and takes both if that is the best so far. */
static void try_gate(struct cuts *p)
{
    struct graph *graph = &p->costs.graph;
    const bool *gate = p->other_gate;
    double cost = 0, rate = 0;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (!gate[e])
            continue;
        if (!can_be_gate(p, e))
            return;
        cost += trigger_cost_gate(&p->costs, p->prices[e]);
        rate += p->prices[e].rate;
    }
    cuts_states_before(graph, gate, p->states);
    if (cost >= p->cost ||
        lead_reach(graph, (struct lead_region){p->states, gate, 0}) > PLAN_SHORT_REACH)
        return;
    measure_since_gate(p, gate);
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        uint32_t from = graph->edges[e].from;
        bool before = has_state(p->states, from);
        bool apart = !before &&
                     (p->since_gate[from] >= GATE_GAP - 1 || p->costs.age[from] > PLAN_SHORT_REACH);
        double open = LEAST_OPEN + GATE_AFFINITY * rate * p->costs.steps_before[from];
        open = apart ? MIN(open, 1.0) : 1;
        weigh(p, e, before && !gate[e] ? INFINITY : cost_of(p, e, p->prices[e], open));
    }
    cost += cheapest_cut(p, p->cost - cost, p->other_trigger);
    if (cost >= p->cost)
        return;
    p->cost = cost;
    p->gated = true;
    memcpy(p->gate, gate, graph->edge_count);
    memcpy(p->trigger, p->other_trigger, graph->edge_count);
}

static void try_gates(struct cuts *p)
{
    const struct graph *graph = &p->costs.graph;
    memcpy(p->other_gate, p->trigger, graph->edge_count);
    try_gate(p);
    if (p->costs.age[graph_match(graph)] <= PLAN_SHORT_REACH)
        return;
    for (uint32_t e = 0; e < graph->edge_count; e++)
        weigh(p, e, cost_of(p, e, p->prices[e], 1));
    if (isfinite(cheapest_cut(p, p->cost, p->other_trigger)) && gate_before(p, p->other_trigger))
        try_gate(p);
}

static void choose(struct cuts *p, double limit)
{
    struct graph *graph = &p->costs.graph;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        p->prices[e] = (struct trigger_price){.search = INFINITY};
        if (must_take_byte(graph, edge))
            p->prices[e] = trigger_price_literals(&p->costs, edge);
        else if (graph_needs_start(graph, edge))
            p->prices[e] = trigger_price_checked(&p->costs, edge, TRIGGER_START);
        else if (graph_needs_end(graph, edge))
            p->prices[e] = trigger_price_checked(&p->costs, edge, TRIGGER_END);
    }
    /* What a stream adds does not make a rule always on: a gate may take it away again. */
    cut_ungated(p, limit + COST_NEVER_ASLEEP);
    if (p->cost <= CHEAP)
        return;
    if (graph->nfa->state_count <= MAX_STATES_FOR_CHECKS &&
        (graph->model->sample || p->cost > COST_CLASS_TRIGGER)) {
        if (graph->model->sample || graph->nfa->state_count <= LARGE_RULE)
            refine_prices(p, TRIGGER_LITERAL, p->cost);
        if (p->cost > COST_CLASS_TRIGGER)
            refine_prices(p, TRIGGER_CLASSES, p->cost);
        cut_ungated(p, limit + COST_NEVER_ASLEEP);
    }
    if (isfinite(p->cost) && p->cost > CHEAP &&
        graph->nfa->state_count <= (graph->model->sample ? MAX_STATES_FOR_CHECKS : LARGE_RULE))
        try_gates(p);
    if (p->cost >= limit)
        p->cost = INFINITY;
}

bool cuts_choose(struct cuts *cuts, const struct nfa *nfa, const struct input_model *model,
                 double near_misses, double limit)
{
    size_t edges = 2 * (size_t)nfa->state_count;
    *cuts = (struct cuts){
        .prices = malloc(edges * sizeof *cuts->prices),
        .trigger = calloc(4 * edges, sizeof *cuts->trigger),
        .weighted = malloc(edges * sizeof *cuts->weighted),
        .states = malloc(nfa->word_count * sizeof *cuts->states),
        .since_gate = malloc(nfa->state_count * sizeof *cuts->since_gate),
    };
    if (!trigger_costs_init(&cuts->costs, nfa, model) || !cuts->prices || !cuts->trigger ||
        !cuts->weighted || !cuts->states || !cuts->since_gate)
        return false;
    cuts->gate = cuts->trigger + edges;
    cuts->other_trigger = cuts->gate + edges;
    cuts->other_gate = cuts->other_trigger + edges;
    cuts->costs.near_misses = near_misses + USUAL_NEAR_MISSES;
    choose(cuts, limit);
    return true;
}

void cuts_fini(struct cuts *cuts)
{
    trigger_costs_fini(&cuts->costs);
    free(cuts->since_gate);
    free(cuts->states);
    free(cuts->weighted);
    free(cuts->trigger);
    free(cuts->prices);
}
