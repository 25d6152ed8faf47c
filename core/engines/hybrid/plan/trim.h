/* Shortens the front of a regex without changing where its matches end. A match may start
 * anywhere, so a leading x{m,n} ends wherever x{m} does: /[a-z]*\d{2,9}x/ becomes /\d{2}x/. The
 * same goes for a leading `(?s)^.*`, which is dropped even from one branch of an alternation. The
 * shorter rule has a smaller DFA and needs less look-back. */
#ifndef RIFFLE_HYBRID_TRIM_H
#define RIFFLE_HYBRID_TRIM_H
#include "core/nfa/nfa.h"

/* Builds the NFA for the union of the trimmed regexes, as nfa_build_counted() does. The regexes are
 * unchanged. */
RIFFLE_MUST_USE enum riffle_code trim_to_nfa(const struct regex *const *regexes, size_t count,
                                             struct nfa *out, struct riffle_error *err);
#endif
