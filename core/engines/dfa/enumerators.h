/* The three enumerators (see chunk.h). Each constructor borrows `exec` for the enumerator's
 * life, and returns NULL when out of memory. */
#ifndef RIFFLE_DFA_ENUMERATORS_H
#define RIFFLE_DFA_ENUMERATORS_H
#include "core/engines/dfa/chunk.h"
#include "core/engines/dfa/sfa.h"

/* The most states for which this instruction set's byte shuffle beats a table. It is 0 for
 * scalar code. */
unsigned sheng_max_states(enum isa isa);

/* For a DFA of at most SHENG_MAX_STATES states. */
struct dfa_enumerator *sheng_enumerator_new(const struct dfa_exec *exec, enum isa isa);

/* Takes the SFA, also on failure. */
struct dfa_enumerator *sfa_enumerator_new(const struct dfa_exec *exec, struct sfa *sfa);

/* What a enumerator from the function above holds. The SFA's `next` is replaced by the table. */
const struct sfa *sfa_enumerator_sfa(const struct dfa_enumerator *enumerator);
const struct dfa_table *sfa_enumerator_table(const struct dfa_enumerator *enumerator);

/* Works for any DFA. */
struct dfa_enumerator *parem_enumerator_new(const struct dfa_exec *exec);
#endif
