/* The entry point of the engines that build a rule's whole DFA before the first scan: `dfa`,
 * `sfa` and `parem`. docs/automata.md gives an overview. */
#ifndef RIFFLE_DFA_BUILD_H
#define RIFFLE_DFA_BUILD_H
#include "core/matcher/matcher.h"
#include "core/regex/regex.h"

/* Appends matchers that together find every end of each rule's tree. They keep state between
 * calls, need no history, and can split one input across workers. With RIFFLE_ENGINE_AUTO each
 * DFA is split by Sheng, by an SFA or by PaREM, whichever fits first. The rules are borrowed for
 * the call.
 *
 * Fails with RIFFLE_ERR_TOO_LARGE, naming a rule, when the automata need more than
 * build->max_bytes. Under a budget of a few MiB that takes milliseconds. After a failure the
 * list is as it was. */
RIFFLE_MUST_USE enum riffle_code dfa_build_matchers(const struct regex_rule *rules, size_t count,
                                                    const struct build *build,
                                                    struct matcher_list *out,
                                                    struct riffle_error *err);

/* Why dfa_build_fitting() left a rule out. */
enum dfa_misfit {
    MISFIT_NONE,
    MISFIT_DFA,    /* Its DFA is too large. */
    MISFIT_SFA,    /* Its SFA is. */
    MISFIT_BUDGET, /* Other rules used up the set's memory, effort or number of automata. */
};

/* The same for those of the rules that fit, within a few seconds however many there are. It writes
 * an enum dfa_misfit for each rule, and fails only for lack of memory. The choice depends on the
 * rules and the budget alone, and not on the machine's speed. */
RIFFLE_MUST_USE enum riffle_code dfa_build_fitting(const struct regex_rule *rules, size_t count,
                                                   const struct build *build, uint8_t *misfits,
                                                   struct matcher_list *out,
                                                   struct riffle_error *err);
#endif
