/* Picks the single-byte tests that best tell whether an edge can be crossed at a position. */
#ifndef RIFFLE_HYBRID_PROBES_H
#define RIFFLE_HYBRID_PROBES_H
#include "core/engines/hybrid/plan.h"

/* Fills in the probes of a trigger that has its kind and literals. Returns the chance that all of
 * them pass. */
double probes_choose(struct graph *graph, const struct graph_edge *edge,
                     struct trigger_plan *trigger);
#endif
