/* The `auto` engine for regex rules, and the way in to confirmation.
 *
 * A rule whose tree is exact goes to the hybrid engine as it is. For a rule with an approximate
 * tree (see regex.h) or a min_length, the ends that the hybrid engine finds are only candidates.
 * If there is such a rule, a confirm matcher wraps the hybrid engine, which still reads the input
 * once for all rules, and gives each rule's candidates to that rule's verifier:
 *
 *   confirm_matcher.c   runs the hybrid engine as its prefilter
 *   candidates.c        collects the candidates by rule, and shares the rules among workers
 *     rule_slots.c      holds an input's state for the rules that have candidates
 *     lookback.c        says how much of a stream must be kept
 *   verifier.c          checks min_length for an exact tree, with the Pike VM
 *   pcre_verify.c       decides the candidates of an approximate tree, within a work budget
 *     reverse_search.c  finds the starts that could lead to the candidates
 *     pcre_attempt.c    runs PCRE2 from one start
 *     utf8_stretch.c    finds the well-formed UTF-8 that PCRE2 may see
 *     callout.c         lists the ends, and keeps PCRE2 from repeating work
 *     instrumented.c    compiles the rule with those callouts, which instrument.c places
 *   starts.c            finds leftmost starts after a scan, with a verifier or with these:
 *     start_search.c    chooses between reading backwards from an end and reading forwards
 *     start_dfa.c       reads forwards, with a start for each group of threads */
#ifndef RIFFLE_CONFIRM_CONFIRM_H
#define RIFFLE_CONFIRM_CONFIRM_H
#include "core/engines/hybrid/hybrid.h"

/* Appends matchers that together find every end of each rule, min_length included. min_offset and
 * max_offset are the caller's job. `plain` is as for hybrid_build_mixed(). After a failure the list
 * may have grown. */
RIFFLE_MUST_USE enum riffle_code confirm_build(const struct regex_rule *rules, size_t count,
                                               struct hybrid_literals *plain,
                                               const struct build *build, struct matcher_list *out,
                                               struct riffle_error *err);
#endif
