/* Chooses the edges of a rule that become its triggers and its gates. */
#ifndef RIFFLE_HYBRID_CUTS_H
#define RIFFLE_HYBRID_CUTS_H
#include "core/engines/hybrid/plan/mincut.h"
#include "core/engines/hybrid/plan/trigger_cost.h"

struct cuts {
    struct trigger_costs costs;
    /* By edge: the cheapest way of watching it. */
    struct trigger_price *prices;
    /* By edge: whether it is a trigger, and whether it is a gate. Every path from the start meets
     * a gate before its first trigger or at it, if `gated`. */
    bool *trigger, *gate;
    bool gated;
    double cost; /* INFINITY if there is no cut that costs less than the limit. */

    /* Work space. */
    struct mincut_edge *weighted; /* By edge, as are the next two. */
    bool *other_trigger, *other_gate;
    uint64_t *states;  /* A bit for each state. */
    float *since_gate; /* By state. */
};

/* Returns false when out of memory. Either way the caller calls cuts_fini(). */
RIFFLE_MUST_USE bool cuts_choose(struct cuts *cuts, const struct nfa *nfa,
                                 const struct input_model *model, double near_misses, double limit);
void cuts_fini(struct cuts *cuts);

/* Sets `states` to those that can be reached from the start without crossing the cut. */
void cuts_states_before(struct graph *graph, const bool *cut, uint64_t *states);

/* Sets `states` to those that can be reached after crossing the cut. */
void cuts_states_after(struct graph *graph, const bool *cut, uint64_t *states);
#endif
