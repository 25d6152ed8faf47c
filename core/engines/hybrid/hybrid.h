/* The `auto` engine for regexes: gives each rule the cheapest exact method. */
#ifndef RIFFLE_HYBRID_HYBRID_H
#define RIFFLE_HYBRID_HYBRID_H
#include "core/matcher/matcher.h"
#include "core/regex/regex.h"

/* Appends matchers that together find every end of each rule's tree. Confirming approximate trees
 * and min_length is the caller's job. After a failure the list may have grown. */
RIFFLE_MUST_USE enum riffle_code hybrid_build(const struct regex_rule *rules, size_t count,
                                              const struct build *build, struct matcher_list *out,
                                              struct riffle_error *err);
#endif
