/* The `auto` engine for every regex rule. Exact trees go to the planner as they are. For a rule
 * with an approximate tree or a min_length, the planner's ends are only candidates, and a matcher
 * wrapped around the planner's decides which of them are matches. */
#ifndef RIFFLE_CONFIRM_CONFIRM_H
#define RIFFLE_CONFIRM_CONFIRM_H
#include "core/matcher/matcher.h"
#include "core/regex/regex.h"

/* Appends matchers that together find every end of each rule, min_length included. min_offset and
 * max_offset are the caller's job. After a failure the list may have grown. */
RIFFLE_MUST_USE enum riffle_code confirm_build(const struct regex_rule *rules, size_t count,
                                               const struct build *build, struct matcher_list *out,
                                               struct riffle_error *err);
#endif
