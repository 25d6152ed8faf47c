/* The `auto` engine for literals: a vector filter, exact verification and a linear fall-back. */
#ifndef RIFFLE_LITERAL_LITERAL_H
#define RIFFLE_LITERAL_LITERAL_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"

/* Builds a matcher without state for count >= 1 literals, which are borrowed for the call. */
RIFFLE_MUST_USE enum riffle_code literal_matcher_new(const struct literal *literals, size_t count,
                                                     const struct build *build,
                                                     struct matcher **out,
                                                     struct riffle_error *err);

/* An offset in [from, to] such that no literal of such a matcher ends after `from` and up to it.
 * It is `from` unless the matcher can tell much sooner than by a scan. */
uint64_t literal_quiet_until(const struct matcher *matcher, const struct view *view, uint64_t from,
                             uint64_t to);
#endif
