/* The automaton engines for literals: Aho-Corasick (`ac`), parallel failureless Aho-Corasick
 * (`pfac`), and PFAC with its table partitioned into a hot top and a cold rest (`spac`). See
 * docs/papers.md. All take time linear in the bytes and the matches of a range, plus a look back
 * of less than the longest literal. */
#ifndef RIFFLE_AHO_AHO_H
#define RIFFLE_AHO_AHO_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"

/* Builds a matcher without state for count >= 1 literals, which are borrowed for the call.
 * build->engine chooses pfac or spac; anything else gives ac. Tables shrink to fit
 * build->max_bytes, so RIFFLE_ERR_TOO_LARGE means that the bare trie does not fit. */
RIFFLE_MUST_USE enum riffle_code aho_matcher_new(const struct literal *literals, size_t count,
                                                 const struct build *build, struct matcher **out,
                                                 struct riffle_error *err);

/* The same, but always Aho-Corasick, with about row_bytes of transition table beside the trie.
 * The literal engine falls back to this when its filter passes too much. */
RIFFLE_MUST_USE enum riffle_code aho_linear_new(const struct literal *literals, size_t count,
                                                const struct build *build, size_t row_bytes,
                                                struct matcher **out, struct riffle_error *err);
#endif
