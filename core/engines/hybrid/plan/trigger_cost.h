/* Estimates what each edge of a rule would cost as a trigger, in nanoseconds for each byte of
 * input. The cost is that of searching for the trigger, plus how often it fires times the work
 * of a wake. */
#ifndef RIFFLE_HYBRID_TRIGGER_COST_H
#define RIFFLE_HYBRID_TRIGGER_COST_H
#include "core/engines/hybrid/plan/plan.h"

#define COST_ALWAYS_ON 1.0      /* A rule's part of a group that is always on. */
#define COST_NEVER_ASLEEP 2.5   /* A triggered rule that reads every byte. */
#define COST_CLASS_TRIGGER 0.02 /* The least for a TRIGGER_CLASSES, */
#define COST_CLASS_CALL 4.0     /* and its nanoseconds for each input or write. */

struct trigger_costs {
    struct graph graph;
    struct suffixes *suffixes;
    /* By state: the DFA steps that a wake there is expected to take to catch up, and afterwards. */
    float *steps_before, *steps_after;
    float *loops_before; /* By state: those of the steps before it that loops take. */
    float *remaining;    /* By state: the fewest bytes from it to a match. */
    double near_misses;  /* As plan_rule() takes it. */
    float *age; /* By state: about the most bytes that a match reads before it. May be INFINITY. */
};

/* False when out of memory. Either way the caller runs trigger_costs_fini(). */
RIFFLE_MUST_USE bool trigger_costs_init(struct trigger_costs *costs, const struct nfa *nfa,
                                        const struct input_model *model);
void trigger_costs_fini(struct trigger_costs *costs);

/* What one way of watching an edge would cost. */
struct trigger_price {
    enum plan_trigger_kind kind;
    float search; /* Of finding where it fires. INFINITY if the edge cannot be watched that way. */
    float rate;   /* How often it fires, for each byte. */
};

/* A first price, which takes no account of byte checks. It also leaves the edge's cheapest set of
 * literals in `suffixes`. */
struct trigger_price trigger_price_literals(struct trigger_costs *costs,
                                            const struct graph_edge *edge);

/* The price with byte checks, which takes much longer to work out. For TRIGGER_LITERAL the first
 * price must have been asked for. */
struct trigger_price trigger_price_checked(struct trigger_costs *costs,
                                           const struct graph_edge *edge,
                                           enum plan_trigger_kind kind);

/* The cost of an edge as a trigger, if a gate lets the share `open` of its firings through. */
double trigger_cost(const struct trigger_costs *costs, const struct graph_edge *edge,
                    struct trigger_price price, double open);

/* The cost of an edge as a gate. */
double trigger_cost_gate(const struct trigger_costs *costs, struct trigger_price price);

/* What a trigger adds to each write of a stream if its lead is long and it has no gate. */
double trigger_cost_ungated(const struct trigger_costs *costs, const struct graph_edge *edge);

/* For a DFA that starts at one position: how many bytes it is expected to read, and its chance
 * of a match, if no loop lasts for more than `longest` bytes. */
struct trigger_cost_outlook {
    double steps, chance;
};
struct trigger_cost_outlook trigger_cost_outlook(struct trigger_costs *costs, float longest);

/* The cost of running an anchored rule for that many steps of each input. */
double trigger_cost_anchored(double steps);
#endif
