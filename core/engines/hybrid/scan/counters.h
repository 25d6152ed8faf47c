/* Keeps the deadlines of a unit's counters. core/nfa/nfa.h says what a counter is. */
#ifndef RIFFLE_HYBRID_COUNTERS_H
#define RIFFLE_HYBRID_COUNTERS_H
#include "core/engines/hybrid/scan/scratch.h"

/* Call it when a step has led to a state with LAZY_COUNT, or to the cursor's deadline. It starts
 * the counters whose entries are active, and ends those that are due. Returns the entry with which
 * to go on, which is LAZY_UNKNOWN when out of memory. */
uint32_t hybrid_count(struct hybrid_scratch *scratch, uint32_t unit);

/* Changes a set in place as the deadlines at `at` ask, and returns its new length. The set has room
 * for all words of the unit's NFA. The deadlines stay as they are. */
uint32_t hybrid_apply_due(const struct hybrid_scratch *scratch, uint32_t unit, uint64_t at,
                          struct nfa_word *set, uint32_t set_len);

/* Appends the deadlines that concern a unit's set to the scratch's `spare`, in words of rising
 * index, and returns their number. */
uint16_t hybrid_save_deadlines(struct hybrid_scratch *scratch, uint32_t unit,
                               const struct nfa_word *set, uint32_t set_len);

/* Gives such words back to a unit that is not counting. */
void hybrid_restore_deadlines(struct hybrid_scratch *scratch, uint32_t unit,
                              const struct nfa_word *words, size_t count);
#endif
