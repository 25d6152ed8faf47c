/* Chooses a rule's method and triggers. plan.h has the idea and an example. */
#include "core/engines/hybrid/plan/plan.h"

#include <math.h>

#include "core/engines/hybrid/plan/byte_checks.h"
#include "core/engines/hybrid/plan/mincut.h"
#include "core/engines/hybrid/plan/trigger_cost.h"

/* The minimum cut works in integers; this many of them make one nanosecond for each byte. */
#define FLOW_UNITS 1e12
#define MAX_GATE_COST 0.008 /* The most that a gate may cost. */
/* A rule is dense if it is expected to match at more than this share of positions. */
#define DENSE_CHANCE 0.01
/* A state is wide if it accepts more than this share of the input's bytes. */
#define WIDE_SHARE 0.25

enum {
    /* A larger rule would take too long to plan, and is always on. */
    MAX_STATES = 1 << 17,
    MAX_STATES_FOR_CLASSES = 4096,
    /* The least number of expected DFA steps between a gate and the triggers. */
    GATE_GAP = 16,
    /* An anchored rule that is expected to fail within this many bytes needs no trigger. */
    SHORT_LIFE = 4,
    /* The longest that a loop is taken to last, when estimating how long an anchored rule lives
     * and how often a rule matches, in that order. */
    WHOLE_INPUT = 2000,
    NEARBY = 10
};

struct rule_planner {
    struct trigger_costs costs;
    struct graph *graph;
    struct mincut_edge *weighted; /* By edge, as are the next three. */
    enum plan_trigger_kind *kinds;
    bool *cut, *gate;
};

/* Never zero, so that a cut holds no edge that it does not need. */
static uint64_t units_of(double cost)
{
    return (uint64_t)(MIN(cost, COST_ALWAYS_ON) * FLOW_UNITS) + 1;
}

/* Gives edge e this kind of trigger, if that is the cheapest so far. */
static void offer(struct rule_planner *p, uint32_t e, enum plan_trigger_kind kind)
{
    uint64_t units = units_of(trigger_cost(&p->costs, &p->graph->edges[e], kind));
    if (units < p->weighted[e].cost) {
        p->weighted[e].cost = units;
        p->kinds[e] = kind;
    }
}

/* Fills in `cut` and returns its cost, or returns INFINITY if every cut costs `most` or more. */
static double cheapest_cut(struct rule_planner *p, double most, bool *cut)
{
    const struct graph *graph = p->graph;
    const uint64_t limit = (uint64_t)(most * FLOW_UNITS);
    uint64_t cost = mincut_find(p->weighted, graph->edge_count, graph->nfa->state_count,
                                graph->nfa->start, graph_match(graph), limit, cut);
    return cost < limit ? (double)cost / FLOW_UNITS : INFINITY;
}

/* Fills in p->cut and returns its cost. Class triggers are slow to estimate, so they are
 * considered only when literals alone cost more than any class trigger would. */
static double choose_cut(struct rule_planner *p)
{
    const struct graph *graph = p->graph;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        p->weighted[e] = (struct mincut_edge){edge->from, edge->to, UINT64_MAX};
        if (edge->takes_byte)
            offer(p, e, TRIGGER_LITERAL);
        else if (graph_needs_end(graph, edge))
            offer(p, e, TRIGGER_END);
    }
    double cost = cheapest_cut(p, COST_ALWAYS_ON, p->cut);
    if (cost <= COST_CLASS_TRIGGER || graph->nfa->state_count > MAX_STATES_FOR_CLASSES)
        return cost;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (graph->edges[e].takes_byte && p->weighted[e].cost > units_of(COST_CLASS_TRIGGER))
            offer(p, e, TRIGGER_CLASSES);
    }
    return cheapest_cut(p, COST_ALWAYS_ON, p->cut);
}

/* If all triggers lie beyond a gap, fills in p->gate with a cheap cut of literals before the
 * gap. The edges of the first cut are led straight to the match state, so that the second cut
 * separates the start from the triggers. */
static void choose_gate(struct rule_planner *p, const uint64_t *before_cut)
{
    const struct graph *graph = p->graph;
    const float *steps = p->costs.steps_before;
    float nearest = INFINITY;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (p->cut[e])
            nearest = p->kinds[e] == TRIGGER_END ? 0 : MIN(nearest, steps[graph->edges[e].from]);
    }
    if (nearest <= GATE_GAP)
        return;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        bool usable = edge->takes_byte && steps[edge->from] + GATE_GAP < nearest &&
                      before_cut[edge->from / 64] >> edge->from % 64 & 1;
        p->weighted[e].cost = usable ? units_of(trigger_cost_gate(&p->costs, edge)) : UINT64_MAX;
        if (p->cut[e])
            p->weighted[e].to = graph_match(graph);
    }
    cheapest_cut(p, MAX_GATE_COST, p->gate);
}

/* Extends a set of states with all that can be reached from it without crossing the cut. */
static void spread(struct rule_planner *p, uint64_t *marks)
{
    struct graph *graph = p->graph;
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
static void measure_lead(struct rule_planner *p, const uint64_t *before_cut, struct plan *plan)
{
    const struct graph *graph = p->graph;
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

/* Turns an edge of a cut into a trigger or a gate. */
static void add_trigger(struct rule_planner *p, uint32_t e, enum plan_trigger_kind kind,
                        struct plan *plan)
{
    assert(kind == TRIGGER_GATE ? p->gate[e] : p->cut[e]);
    const struct graph_edge *edge = &p->graph->edges[e];
    struct plan_trigger *trigger = &plan->triggers[plan->trigger_count++];
    trigger->kind = kind;
    if (kind == TRIGGER_LITERAL || kind == TRIGGER_GATE)
        trigger->literals = p->costs.suffixes[edge->from];
    if (kind == TRIGGER_GATE)
        return;
    byte_checks_choose(p->graph, edge, trigger);
    plan->hot[edge->to / 64] |= UINT64_C(1) << edge->to % 64;
}

/* Derives all that a triggered rule needs from its cut. */
static bool make_triggers(struct rule_planner *p, struct plan *plan)
{
    const struct graph *graph = p->graph;
    uint64_t *before_cut = calloc(graph->nfa->word_count, sizeof *before_cut);
    if (!before_cut)
        return false;
    before_cut[graph->nfa->start / 64] = UINT64_C(1) << graph->nfa->start % 64;
    spread(p, before_cut);
    assert(!(before_cut[graph_match(graph) / 64] >> graph_match(graph) % 64 & 1));
    measure_lead(p, before_cut, plan);
    choose_gate(p, before_cut);
    free(before_cut);

    size_t count = 0;
    for (uint32_t e = 0; e < graph->edge_count; e++)
        count += p->cut[e] || p->gate[e];
    plan->triggers = calloc(count + 1, sizeof *plan->triggers);
    plan->hot = calloc(graph->nfa->word_count, sizeof *plan->hot);
    if (!plan->triggers || !plan->hot)
        return false;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (p->cut[e] || p->gate[e])
            add_trigger(p, e, p->cut[e] ? p->kinds[e] : TRIGGER_GATE, plan);
    }
    spread(p, plan->hot);
    return true;
}

static bool choose_method(struct rule_planner *p, struct plan *plan)
{
    struct graph *graph = p->graph;
    double cost = choose_cut(p);
    for (uint32_t s = 0; s < graph->nfa->state_count; s++)
        plan->wide_states += graph->share[s] > WIDE_SHARE;
    if (graph_is_anchored(graph)) {
        struct byteset cycles = graph_cycle_bytes(graph);
        double steps = trigger_cost_outlook(&p->costs, WHOLE_INPUT).steps;
        bool by_literals = isfinite(cost);
        for (uint32_t e = 0; e < graph->edge_count; e++)
            by_literals &= !p->cut[e] || p->kinds[e] == TRIGGER_LITERAL;
        plan->anchored = true;
        plan->never_dies =
            byteset_count(&cycles) == 256 || (!by_literals && graph_has_endless_loop(graph));
        if (steps < SHORT_LIFE || !isfinite(cost)) {
            plan->method = METHOD_ANCHORED;
            plan->cost = trigger_cost_anchored(steps);
            return true;
        }
    }
    if (!isfinite(cost)) {
        plan->dense = trigger_cost_outlook(&p->costs, NEARBY).chance > DENSE_CHANCE;
        return true;
    }
    plan->method = METHOD_TRIGGERED;
    plan->cost = cost;
    return make_triggers(p, plan);
}

bool plan_rule(const struct nfa *nfa, const struct input_model *model, struct plan *out)
{
    assert(nfa->regex_count == 1);
    *out = (struct plan){.method = METHOD_ALWAYS, .cost = COST_ALWAYS_ON};
    if (nfa->state_count > MAX_STATES)
        return true;
    size_t edges = 2 * (size_t)nfa->state_count;
    struct rule_planner p = {
        .weighted = calloc(edges, sizeof *p.weighted),
        .kinds = calloc(edges, sizeof *p.kinds),
        .cut = calloc(edges, sizeof *p.cut),
        .gate = calloc(edges, sizeof *p.gate),
    };
    p.graph = &p.costs.graph;
    bool ok = trigger_costs_init(&p.costs, nfa, model) && p.weighted && p.kinds && p.cut &&
              p.gate && choose_method(&p, out);
    trigger_costs_fini(&p.costs);
    free(p.gate);
    free(p.cut);
    free(p.kinds);
    free(p.weighted);
    return ok;
}

void plan_fini(struct plan *plan)
{
    free(plan->hot);
    free(plan->triggers);
}
