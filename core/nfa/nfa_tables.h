/* Turns an automaton's states, once they are laid out, into the tables that a step reads. */
#ifndef RIFFLE_NFA_NFA_TABLES_H
#define RIFFLE_NFA_NFA_TABLES_H
#include "core/nfa/nfa.h"

/* `states`, which it overwrites, and `takes` are by state. False when out of memory. */
RIFFLE_MUST_USE bool nfa_tables_fill(struct nfa *nfa, struct nfa_state *states,
                                     const struct byteset *const *takes,
                                     const struct regex *const *regexes);
#endif
