/* Estimates what each edge of a rule would cost as a trigger, in nanoseconds for each byte of
 * input. The cost is that of searching for the trigger, plus how often it fires times the work
 * of a wake. */
#ifndef RIFFLE_HYBRID_TRIGGER_COST_H
#define RIFFLE_HYBRID_TRIGGER_COST_H
#include "core/engines/hybrid/plan/plan.h"

#define COST_ALWAYS_ON 0.6      /* A rule's part of a group that is always on. */
#define COST_CLASS_TRIGGER 0.03 /* The least for a TRIGGER_CLASSES. */

struct trigger_costs {
    struct graph graph;
    struct suffixes *suffixes;
    /* By state: the DFA steps that a wake there is expected to take to catch up, and afterwards. */
    float *steps_before, *steps_after;
};

/* False when out of memory. Either way the caller runs trigger_costs_fini(). */
RIFFLE_MUST_USE bool trigger_costs_init(struct trigger_costs *costs, const struct nfa *nfa,
                                        const struct input_model *model);
void trigger_costs_fini(struct trigger_costs *costs);

/* For TRIGGER_LITERAL, this also leaves the edge's cheapest set of literals in `suffixes`. */
double trigger_cost(struct trigger_costs *costs, const struct graph_edge *edge,
                    enum plan_trigger_kind kind);

/* The cost of only noting where the edge's literals occur. */
double trigger_cost_gate(const struct trigger_costs *costs, const struct graph_edge *edge);

/* For a DFA that starts at one position: how many bytes it is expected to read, and its chance
 * of a match, if no loop lasts for more than `longest` bytes. */
struct trigger_cost_outlook {
    double steps, chance;
};
struct trigger_cost_outlook trigger_cost_outlook(struct trigger_costs *costs, float longest);

/* The cost of running an anchored rule for that many steps of each input. */
double trigger_cost_anchored(double steps);
#endif
