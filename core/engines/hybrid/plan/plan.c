/* Chooses a rule's method, and turns its cuts into a plan. plan.h has the idea and an example. */
#include "core/engines/hybrid/plan/plan.h"

#include <math.h>

#include "core/engines/hybrid/plan/byte_checks.h"
#include "core/engines/hybrid/plan/cuts.h"

/* A rule is dense if it is expected to match at more than this share of positions. */
#define DENSE_CHANCE 0.01
/* A state is wide if it accepts more than this share of the input's bytes. */
#define WIDE_SHARE 0.25
/* A rule that has a unit of its own takes any cut that costs less than this. */
#define ANY_COST 100.0

enum {
    /* A larger rule would take too long to plan, and is always on. */
    MAX_STATES = 1 << 17,
    /* An anchored rule that is expected to fail within this many bytes needs no trigger. */
    SHORT_LIFE = 4,
    /* The longest that a loop is taken to last, when estimating how long an anchored rule lives
     * and how often a rule matches, in that order. */
    WHOLE_INPUT = 2000,
    NEARBY = 10
};

/* Turns the edges of a cut into triggers or gates. */
static void add_triggers(struct cuts *cuts, const bool *cut, bool gate, struct plan *plan)
{
    struct graph *graph = &cuts->costs.graph;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (!cut[e])
            continue;
        struct plan_trigger *trigger = &plan->triggers[plan->trigger_count++];
        trigger->kind = cuts->prices[e].kind;
        trigger->gate = gate;
        if (trigger->kind == TRIGGER_LITERAL)
            trigger->literals = cuts->costs.suffixes[graph->edges[e].from];
        byte_checks_choose(graph, &graph->edges[e], trigger);
    }
}

/* Derives all that a triggered rule needs from its cuts. */
static bool make_triggers(struct cuts *cuts, struct plan *plan)
{
    struct graph *graph = &cuts->costs.graph;
    size_t count = 0, words = graph->nfa->word_count;
    for (uint32_t e = 0; e < graph->edge_count; e++)
        count += (size_t)cuts->trigger[e] + cuts->gate[e];
    plan->triggers = calloc(count + 1, sizeof *plan->triggers);
    plan->hot = calloc(2 * words, sizeof *plan->hot);
    if (!plan->triggers || !plan->hot)
        return false;
    add_triggers(cuts, cuts->trigger, false, plan);
    cuts_states_after(graph, cuts->trigger, plan->hot);
    plan->gated = cuts->gated;
    if (cuts->gated) {
        add_triggers(cuts, cuts->gate, true, plan);
        cuts_states_after(graph, cuts->gate, plan->hot + words);
        cuts_states_before(graph, cuts->gate, cuts->states);
        plan->gate_reach = lead_reach(graph, (struct lead_region){cuts->states, cuts->gate, 0});
        assert(plan->gate_reach <= PLAN_SHORT_REACH);
    }

    struct lead_region before_cut = {cuts->states, cuts->trigger, 0};
    cuts_states_before(graph, cuts->trigger, cuts->states);
    plan->latch = graph_latch(graph);
    if (plan->latch != NFA_NONE && !(plan->hot[plan->latch / 64] >> plan->latch % 64 & 1)) {
        uint32_t reach =
            lead_reach(graph, (struct lead_region){cuts->states, cuts->trigger, plan->latch + 1});
        plan->latch_reach = reach <= PLAN_SHORT_REACH ? reach : REGEX_UNBOUNDED;
    }
    return lead_measure(graph, before_cut, &plan->lead) &&
           lead_find_gap(graph, before_cut, plan->hot, PLAN_SHORT_REACH, &plan->gap) &&
           (!graph->model->sample || lead_measure(graph, (struct lead_region){0}, &plan->whole));
}

/* Whether an anchored rule should simply run from offset 0. */
static bool runs_from_start(struct cuts *cuts, struct plan *plan)
{
    struct graph *graph = &cuts->costs.graph;
    struct byteset cycles = graph_cycle_bytes(graph);
    double steps = trigger_cost_outlook(&cuts->costs, WHOLE_INPUT).steps;
    bool by_literals = isfinite(cuts->cost), endless = graph_has_endless_loop(graph);
    bool by_start = false;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        by_literals &= !cuts->trigger[e] || cuts->prices[e].kind == TRIGGER_LITERAL;
        by_start |= cuts->trigger[e] && cuts->prices[e].kind == TRIGGER_START;
    }
    plan->never_dies = byteset_count(&cycles) == 256 || (!by_literals && endless);
    if (isfinite(cuts->cost) && (endless || (steps >= SHORT_LIFE && !by_start)))
        return false;
    plan->cost = trigger_cost_anchored(steps);
    plan->long_lived = steps >= SHORT_LIFE;
    return true;
}

static bool choose_method(struct cuts *cuts, struct plan *plan)
{
    struct graph *graph = &cuts->costs.graph;
    for (uint32_t s = 0; s < graph->nfa->state_count; s++)
        plan->wide_states += graph->share[s] > WIDE_SHARE;
    plan->anchored = graph_is_anchored(graph);
    if (plan->anchored && !graph->model->sample && runs_from_start(cuts, plan)) {
        plan->method = METHOD_ANCHORED;
        return true;
    }
    if (!isfinite(cuts->cost)) {
        plan->dense = trigger_cost_outlook(&cuts->costs, NEARBY).chance > DENSE_CHANCE;
        return true;
    }
    plan->method = METHOD_TRIGGERED;
    plan->cost = cuts->cost;
    return make_triggers(cuts, plan);
}

bool plan_rule(const struct nfa *nfa, const struct input_model *model, double near_misses,
               struct plan *out)
{
    assert(nfa->regex_count == 1);
    *out = (struct plan){.method = METHOD_ALWAYS,
                         .cost = COST_ALWAYS_ON,
                         .latch = NFA_NONE,
                         .latch_reach = REGEX_UNBOUNDED};
    if (nfa->state_count > MAX_STATES)
        return true;
    struct cuts cuts;
    bool ok =
        cuts_choose(&cuts, nfa, model, near_misses, model->sample ? ANY_COST : COST_ALWAYS_ON) &&
        choose_method(&cuts, out);
    cuts_fini(&cuts);
    return ok;
}

void plan_fini(struct plan *plan)
{
    free(plan->gap.loop.stages);
    free(plan->whole.stages);
    free(plan->lead.stages);
    free(plan->hot);
    free(plan->triggers);
}
