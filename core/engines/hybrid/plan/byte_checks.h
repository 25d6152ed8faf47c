/* Picks the tests of single bytes that best tell whether an edge can be crossed at a position.
 * They reject most false hits of a literal before a DFA is woken, and a class trigger consists
 * of nothing else. */
#ifndef RIFFLE_HYBRID_BYTE_CHECKS_H
#define RIFFLE_HYBRID_BYTE_CHECKS_H
#include "core/engines/hybrid/plan/plan.h"

/* Fills in the checks of a trigger whose kind and literals are set. Returns the estimated chance
 * that all of them pass: where a literal of the trigger ends, or else at any position. */
double byte_checks_choose(struct graph *graph, const struct graph_edge *edge,
                          struct plan_trigger *trigger);
#endif
