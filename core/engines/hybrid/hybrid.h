/* The hybrid engine, which is the `auto` engine for regexes. It combines a prefilter with lazy
 * DFAs, and gives each rule the cheapest method that is still exact.
 *
 *   plan/   At compile time, chooses each rule's method and triggers. Start with plan/plan.h.
 *   scan/   At scan time, finds the triggers and steps the DFAs. Start with scan/scratch.h.
 *   here    Puts the plans together into a program (scan/program.h), and presents it as a
 *           matcher (matcher.h) that learns from its traffic (learn.h). */
#ifndef RIFFLE_HYBRID_HYBRID_H
#define RIFFLE_HYBRID_HYBRID_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"
#include "core/regex/regex.h"

/* Appends matchers that together find every end of each rule's tree. The rules are borrowed for
 * the call. Their numbers must rise, since stitching merges a group's hits in that order. The
 * caller confirms approximate trees and min_length. Fails with RIFFLE_ERR_TOO_LARGE or
 * RIFFLE_ERR_NOMEM, and the list may then have grown. */
RIFFLE_MUST_USE enum riffle_code hybrid_build(const struct regex_rule *rules, size_t count,
                                              const struct build *build, struct matcher_list *out,
                                              struct riffle_error *err);

/* Rules that are plain strings. They are borrowed for the call. */
struct hybrid_literals {
    const struct literal *items;
    size_t count;
};

/* The same for a set that also has plain strings. If the matchers find those too, in one pass with
 * their triggers, it sets plain->count to 0. Otherwise they are left to the caller. */
RIFFLE_MUST_USE enum riffle_code
hybrid_build_mixed(const struct regex_rule *rules, size_t count, struct hybrid_literals *plain,
                   const struct build *build, struct matcher_list *out, struct riffle_error *err);
#endif
