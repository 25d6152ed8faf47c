/* Keeps the deadlines of a unit's counters. core/nfa/nfa.h says what a counter is. */
#ifndef RIFFLE_HYBRID_COUNTERS_H
#define RIFFLE_HYBRID_COUNTERS_H
#include "core/engines/hybrid/scan/scratch.h"

/* Call it when a step has led to a state with LAZY_COUNT, or to the cursor's deadline. It starts
 * the counters whose entries are active, and ends those that are due. Returns the entry with which
 * to go on, which is LAZY_UNKNOWN when out of memory. */
uint32_t hybrid_count(struct hybrid_scratch *scratch, uint32_t unit);

/* Takes the loop states of the counters that are due at `at` out of a set, in place. Returns the
 * set's new length. */
uint32_t hybrid_drop_due(const struct hybrid_scratch *scratch, uint32_t unit, uint64_t at,
                         struct nfa_word *set, uint32_t set_len);
#endif
