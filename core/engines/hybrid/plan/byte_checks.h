/* Picks the single-byte tests that best tell whether an edge can be crossed at a position. */
#ifndef RIFFLE_HYBRID_BYTE_CHECKS_H
#define RIFFLE_HYBRID_BYTE_CHECKS_H
#include "core/engines/hybrid/plan/plan.h"

/* Fills in the checks of a trigger that has its kind and literals. Returns the chance that all of
 * them pass. */
double byte_checks_choose(struct graph *graph, const struct graph_edge *edge,
                          struct plan_trigger *trigger);
#endif
