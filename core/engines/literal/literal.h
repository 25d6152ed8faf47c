/* The `auto` engine for literals: a vector filter, exact verification and a linear fall-back.
 *
 * Nearly every byte of ordinary input ends no literal, so the engine rules bytes out in steps,
 * each dearer and more exact than the one before:
 *
 *     filter (filter.h)         names the few bytes at which a literal may end
 *     Bloom filter (group.h)    hashes the bytes before each of those
 *     comparison (verify.c)     compares the literals that have that hash
 *     fall-back (fallback.h)    takes over where comparing would be worse than linear
 *
 * The longer the shortest literal, the more of the input a filter can step over. So tiering.c
 * divides the literals by length into up to three tiers, each with a filter of its own, and each
 * tier into groups, each with its own hash table. scan.c takes the input through all of them.
 *
 * The filters of all tiers are a bank (bank.h). A matcher may have several, for different kinds of
 * input, and each worker measures which is cheapest on its own (chooser.h). That is what the
 * matcher's scratch is for, so keep it from one scan to the next. */
#ifndef RIFFLE_LITERAL_LITERAL_H
#define RIFFLE_LITERAL_LITERAL_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"

/* Builds a matcher without state for count >= 1 literals, which are borrowed for the call. The
 * caller frees *out with matcher_free(). Fails with RIFFLE_ERR_TOO_LARGE when the tables would
 * pass build->max_bytes, or with RIFFLE_ERR_NOMEM. */
RIFFLE_MUST_USE enum riffle_code literal_matcher_new(const struct literal *literals, size_t count,
                                                     const struct build *build,
                                                     struct matcher **out,
                                                     struct riffle_error *err);

/* Lets a caller skip input cheaply. Returns an offset in [from, to] such that no literal ends
 * after `from` and up to that offset. It is `from` unless the matcher, which must come from
 * literal_matcher_new(), can tell much sooner than by a scan. */
uint64_t literal_quiet_until(const struct matcher *matcher, const struct view *view, uint64_t from,
                             uint64_t to);
#endif
