/* The cost model. Its constants are rough times on a current x86 core; only their ratios matter. */
#include "core/engines/hybrid/plan/trigger_cost.h"

#include <math.h>

#include "core/engines/hybrid/plan/byte_checks.h"

/* Costs in nanoseconds. */
#define STEP_COST 1.5       /* A DFA step. */
#define WAKE_COST 25.0      /* Waking a rule, without its steps. */
#define HIT_COST 12.0       /* Finding a literal and trying its checks. */
#define GATE_COST 6.0       /* Noting that a gate has fired. */
#define WRITE_COST 12.0     /* For each write: looking back over a rule's lead. */
#define CARRY_COST 100.0    /* For each write: saving a rule's state, and restoring it. */
#define END_COST 3.0        /* For each input or write: the checks of its end or start. */
#define FILTER_COST 0.01    /* For each byte: one more literal in a filter that has very few. */
#define BITMAPS_COST 0.05   /* For each byte: making classes' bitmaps, which a set's rules share. */
#define BITMAP_COST 0.012   /* For each byte: one more class among a trigger's eager checks. */
#define INPUT_BYTES 1500.0  /* The inputs for which a fixed cost matters. */
#define LONGEST_LOOP 8000.0 /* The most steps that a loop is expected to take. */
#define LEAST_FOLLOW 0.7F   /* After a trigger, what the rule expects next mostly does follow. */
#define SHORTNESS 0.15 /* How much commoner than it seems a literal is, for each byte it lacks. */
#define FAR 1000.0F    /* So many bytes from a match are as good as any number. */
#define UNCHECKED_PASS 0.7 /* The share of a literal's hits that unknown checks let through. */

/* How many steps a loop of one state is expected to take. */
static float loop_steps(const struct graph *graph, const struct graph_edge *edge)
{
    double steps = 1 / MAX(1.0 - graph->share[edge->from], 1 / LONGEST_LOOP);
    return (float)MIN(steps, (double)graph_loop_bound(graph, edge));
}

/* Fills in steps_before, steps_after and the rest, by the longest path forwards and backwards. */
static void estimate_steps(struct trigger_costs *costs)
{
    const struct graph *graph = &costs->graph;
    struct byteset cycle_bytes = graph_cycle_bytes(graph);
    float cycle_steps = byteset_count(&cycle_bytes) == 256 ? (float)LONGEST_LOOP : 0;
    /* A loop that can be skipped is left from its first state. Any other is left from its last,
     * and is not counted against a trigger inside it, which would fire in its first round. */
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        if (edge->to >= edge->from)
            continue;
        struct nfa_state head = nfa_state(graph->nfa, edge->to);
        bool skipped = head.kind == NFA_SPLIT && head.other > edge->from;
        costs->age[skipped ? edge->to : edge->from] = INFINITY;
        /* A match mostly soon fails in such a loop, but a look-back cannot tell. */
        costs->steps_after[edge->to] = cycle_steps / 16;
        costs->steps_before[skipped ? edge->to : edge->from] = cycle_steps;
        costs->loops_before[skipped ? edge->to : edge->from] = cycle_steps / 4;
    }
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        float *here = &costs->steps_before[edge->from], *there = &costs->steps_before[edge->to];
        float step = edge->takes_byte ? graph->share[edge->from] / 2 + 0.5F : 0;
        if (edge->to == edge->from) {
            *here += loop_steps(graph, edge);
            costs->loops_before[edge->from] += loop_steps(graph, edge);
            costs->age[edge->from] += (float)graph_loop_bound(graph, edge);
        } else if (edge->to > edge->from) {
            *there = MAX(*there, *here + step);
            costs->loops_before[edge->to] =
                MAX(costs->loops_before[edge->to], costs->loops_before[edge->from]);
            costs->age[edge->to] =
                MAX(costs->age[edge->to], costs->age[edge->from] + edge->takes_byte);
        }
    }
    for (uint32_t s = 0; s < graph_match(graph); s++)
        costs->remaining[s] = FAR;
    for (uint32_t e = graph->edge_count; e-- > 0;) {
        const struct graph_edge *edge = &graph->edges[e];
        costs->remaining[edge->from] =
            MIN(costs->remaining[edge->from], costs->remaining[edge->to] + edge->takes_byte);
        float *here = &costs->steps_after[edge->from], there = costs->steps_after[edge->to];
        float follows = MAX(graph->share[edge->from], LEAST_FOLLOW);
        if (edge->to == edge->from)
            *here += loop_steps(graph, edge);
        else
            *here = MAX(*here, edge->takes_byte ? 1 + there * follows : there);
    }
}

bool trigger_costs_init(struct trigger_costs *costs, const struct nfa *nfa,
                        const struct input_model *model)
{
    bool ok = graph_init(&costs->graph, nfa, model);
    costs->suffixes = ok ? suffixes_find(&costs->graph) : NULL;
    costs->steps_before = calloc(5 * (size_t)nfa->state_count, sizeof *costs->steps_before);
    if (!costs->suffixes || !costs->steps_before)
        return false;
    costs->steps_after = costs->steps_before + nfa->state_count;
    costs->age = costs->steps_after + nfa->state_count;
    costs->loops_before = costs->age + nfa->state_count;
    costs->remaining = costs->loops_before + nfa->state_count;
    estimate_steps(costs);
    return true;
}

void trigger_costs_fini(struct trigger_costs *costs)
{
    free(costs->steps_before);
    free(costs->suffixes);
    graph_fini(&costs->graph);
}

/* The price of a set of literals without checks. */
static struct trigger_price literal_set_price(const struct input_model *model,
                                              const struct suffixes *literals)
{
    /* What a literal of this length adds to the work of a large filter. */
    static const double filter_load[SUFFIX_MAX_LEN + 1] = {0,    1,    5e-3,   1e-3, 1.2e-4,
                                                           5e-5, 3e-5, 2.5e-5, 2e-5};

    double load = literals->count ? 0 : INFINITY, hits = 0;
    for (unsigned i = 0; i < literals->count; i++) {
        uint8_t bytes[SUFFIX_MAX_LEN];
        unsigned len = literals->lens[i];
        suffix_bytes(literals, i, bytes);
        load += filter_load[len];
        /* Of literals that are equally common so far, the longer will stay rarer. */
        hits += input_model_literal_chance(model, bytes, len, literals->caseless) *
                (1 + SHORTNESS * (SUFFIX_MAX_LEN - len));
    }
    /* With few rules the filter is at its fastest, and each literal is weight. */
    load += FILTER_COST * literals->count / (model->size * sqrt(model->size));
    return (struct trigger_price){TRIGGER_LITERAL, (float)(load + HIT_COST * hits),
                                  (float)(hits * UNCHECKED_PASS)};
}

/* Steps beyond the first 60 are cheaper, since they go in lanes or are skipped by vectors. */
static double cost_of_steps(double steps)
{
    return STEP_COST * (MIN(steps, 60.0) + MIN(steps, LONGEST_LOOP) / 3);
}

double trigger_cost(const struct trigger_costs *costs, const struct graph_edge *edge,
                    struct trigger_price price, double open)
{
    double wake =
        WAKE_COST + cost_of_steps(costs->steps_before[edge->from] + costs->steps_after[edge->to]);
    /* A run of classes that fires in a sample fires in bursts, and each mark can be a wake. */
    if (price.kind == TRIGGER_CLASSES && costs->graph.model->sample)
        wake *= 2;
    double rate = price.rate * open, remaining = costs->remaining[edge->to];
    /* Only a literal is so particular that what it finds late in a rule is likely to match. */
    double near_misses = costs->near_misses;
    if (price.kind == TRIGGER_LITERAL)
        near_misses *= remaining > 0 ? (remaining + 8) / (remaining + 16) : 0;
    /* A rule that fires nearly everywhere stays awake, and reads each byte once. */
    return price.search + near_misses + price.rate * GATE_COST * (1 - open) +
           MIN(rate * wake, COST_NEVER_ASLEEP + MIN(rate, 0.1) * WAKE_COST);
}

double trigger_cost_gate(const struct trigger_costs *costs, struct trigger_price price)
{
    double write_rate = costs->graph.model->shape.write_rate;
    return price.search + price.rate * GATE_COST + MIN((double)price.rate, write_rate) * WRITE_COST;
}

double trigger_cost_ungated(const struct trigger_costs *costs, const struct graph_edge *edge)
{
    if (costs->age[edge->from] <= PLAN_SHORT_REACH)
        return 0;
    double steps = MIN((double)costs->loops_before[edge->from], INPUT_BYTES);
    double carried = MIN(steps / (2 * PLAN_SHORT_REACH), 1.0);
    return costs->graph.model->shape.write_rate *
           (WRITE_COST + carried * carried * (CARRY_COST + cost_of_steps(steps)));
}

/* Tries ever shorter and fewer literals for the edge, and keeps the cheapest set. */
struct trigger_price trigger_price_literals(struct trigger_costs *costs,
                                            const struct graph_edge *edge)
{
    assert(edge->takes_byte);
    struct suffixes *best = &costs->suffixes[edge->from];
    struct trigger_price cheapest = literal_set_price(costs->graph.model, best);
    if (best->count <= 1)
        return cheapest;
    double least = trigger_cost(costs, edge, cheapest, 1);
    for (struct suffixes fewer = *best; suffixes_shrink(&fewer);) {
        struct trigger_price price = literal_set_price(costs->graph.model, &fewer);
        double cost = trigger_cost(costs, edge, price, 1);
        if (cost > 2 * least)
            break;
        if (cost < least) {
            *best = fewer;
            cheapest = price;
            least = cost;
        }
    }
    return cheapest;
}

struct trigger_price trigger_price_checked(struct trigger_costs *costs,
                                           const struct graph_edge *edge,
                                           enum plan_trigger_kind kind)
{
    assert(edge->takes_byte == (kind == TRIGGER_LITERAL || kind == TRIGGER_CLASSES));
    const struct input_model *model = costs->graph.model;
    struct plan_trigger trigger;
    trigger.kind = kind;
    trigger.literals = costs->suffixes[edge->from];
    double chance = byte_checks_choose(&costs->graph, edge, &trigger);
    double calls = model->shape.input_rate + model->shape.write_rate;
    if (kind == TRIGGER_LITERAL) {
        struct trigger_price price = literal_set_price(model, &trigger.literals);
        price.rate *= (float)(chance / UNCHECKED_PASS);
        return price;
    }
    if (kind == TRIGGER_CLASSES) {
        double search = COST_CLASS_TRIGGER + COST_CLASS_CALL * calls + BITMAPS_COST / model->size;
        for (unsigned i = 1; i < MIN(trigger.check_count, (unsigned)PLAN_EAGER_CHECKS); i++) {
            const struct byteset *set = &trigger.checks[i].allowed.bytes;
            if (memcmp(set, &trigger.checks[i - 1].allowed.bytes, sizeof *set) != 0)
                search += BITMAP_COST;
        }
        /* At the end of a write, the checks that look ahead pass for want of bytes. */
        double blind = model->shape.write_rate * CARRY_COST / WAKE_COST;
        for (unsigned i = 0; i < trigger.check_count; i++) {
            if (trigger.checks[i].offset <= 0)
                blind *= input_model_share(model, &trigger.checks[i].allowed.bytes);
        }
        return (struct trigger_price){kind, (float)search, (float)(chance + blind)};
    }
    /* An input's first bytes are often just what an anchored rule looks for. */
    if (kind == TRIGGER_START) {
        double inputs = model->shape.input_rate;
        return (struct trigger_price){kind, (float)(END_COST * inputs),
                                      (float)(sqrt(chance) * inputs)};
    }
    /* A few rules that wait for the end add little to an input's fixed cost, and may spare the
     * scan. */
    if (costs->steps_before[edge->from] < LONGEST_LOOP / 40)
        calls *= MIN(model->size / 30, 1.0);
    return (struct trigger_price){kind, (float)(END_COST * calls), (float)(chance * calls)};
}

struct trigger_cost_outlook trigger_cost_outlook(struct trigger_costs *costs, float longest)
{
    const struct graph *graph = &costs->graph;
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
        float stays = edge->to == edge->from ? loop_steps(graph, edge) : 1;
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
