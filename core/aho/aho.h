/* The automaton engines for literals: Aho-Corasick (`ac`), its failureless form (`pfac`), and that
 * form split into a hot top and a cold rest (`spac`). */
#ifndef RIFFLE_AHO_AHO_H
#define RIFFLE_AHO_AHO_H
#include "core/literal/literal.h"

/* Builds a matcher without state for count >= 1 literals, which are borrowed for the call.
 * build->engine chooses pfac or spac; anything else gives ac.
 *
 * ac takes time linear in the bytes and the matches of a range, plus a look back of less than the
 * longest literal. It spends what build->max_bytes leaves over on table rows, up to a few MiB, and
 * fails with RIFFLE_ERR_TOO_LARGE only when the bare trie does not fit. */
RIFFLE_MUST_USE enum riffle_code aho_matcher_new(const struct literal *literals, size_t count,
                                                 const struct build *build, struct matcher **out,
                                                 struct riffle_error *err);
#endif
