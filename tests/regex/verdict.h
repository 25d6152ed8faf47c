/* Whether riffle and PCRE2 agree that a pattern is valid. Shared with the fuzz target. */
#ifndef RIFFLE_TESTS_REGEX_VERDICT_H
#define RIFFLE_TESTS_REGEX_VERDICT_H
#include "core/base/util.h"
#include "core/regex/outline.h"
#include "tests/regex/oracle.h"

/* Whether PCRE2 takes the portable spelling of a rule that riffle has taken. */
static inline bool portable_text_is_valid(const struct riffle_rule *rule)
{
    struct regex regex;
    struct regex_outline outline;
    struct riffle_error err;
    struct pcre_fault fault;
    if (regex_parse_spans(rule, false, &regex, &outline, &err) != RIFFLE_OK)
        return false;
    pcre2_code *code = portable_compile(rule, &outline.rewrites, &fault);
    pcre2_code_free(code);
    regex_outline_fini(&outline);
    regex_fini(&regex);
    return code || pcre_fault_is_size(&fault);
}

/* riffle differs by design on {,n} and on limits of size. Its syntax is that of PCRE2 10.42, so a
 * later version can judge only the portable spelling. */
static inline bool verdicts_agree(const struct riffle_rule *rule, enum riffle_code rc,
                                  const struct riffle_error *err)
{
    struct pcre_fault fault;
    if (rc == RIFFLE_OK && !portable_text_is_valid(rule))
        return false;
    if (pcre_is_after_10_42() || rc == RIFFLE_ERR_TOO_LARGE ||
        (rc != RIFFLE_OK && strncmp(err->message, "{,", 2) == 0))
        return true;
    return oracle_accepts(rule, &fault) ? rc == RIFFLE_OK
                                        : rc != RIFFLE_OK || pcre_fault_is_size(&fault);
}
#endif
