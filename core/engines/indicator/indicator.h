/* The engine for indicators: host names, URLs, hashes and networks, each of which matches only as
 * a whole. They are the rules with RULE_INDICATOR (core/rules/indicators/flags.h). */
#ifndef RIFFLE_INDICATOR_INDICATOR_H
#define RIFFLE_INDICATOR_INDICATOR_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"
#include "core/rules/rules.h"

/* Builds a matcher without state for count >= 1 literals. */
typedef enum riffle_code indicator_literal_builder(const struct literal *literals, size_t count,
                                                   const struct build *build, struct matcher **out,
                                                   struct riffle_error *err);

/* Builds one matcher for the indicators among the rules, which it reports by their indices. It
 * keeps a reference to their blocks. With `whole`, an indicator must be the entire input. */
RIFFLE_MUST_USE enum riffle_code indicator_matcher_new(const struct riffle_rules *rules,
                                                       const struct build *build, bool whole,
                                                       indicator_literal_builder *build_literals,
                                                       struct matcher **out,
                                                       struct riffle_error *err);

/* Where the match of the indicator at this index of a block starts, given its end in the input. */
uint64_t indicator_start(const struct rule_block *block, size_t index, const uint8_t *data,
                         size_t len, uint64_t end);
#endif
