/* Shortens the front of a regex without changing where it ends. */
#ifndef RIFFLE_HYBRID_TRIM_H
#define RIFFLE_HYBRID_TRIM_H
#include "core/nfa/nfa.h"

/* Builds the automaton for the union of the trimmed regexes. */
RIFFLE_MUST_USE enum riffle_code trim_to_nfa(const struct regex *const *regexes, size_t count,
                                             struct nfa *out, struct riffle_error *err);
#endif
