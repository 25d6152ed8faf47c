/* Whether riffle and PCRE2 agree that a pattern is valid. Shared with the fuzz target. */
#ifndef RIFFLE_TESTS_REGEX_VERDICT_H
#define RIFFLE_TESTS_REGEX_VERDICT_H
#include "core/base/util.h"
#include "core/regex/regex.h"
#include "tests/regex/oracle.h"

/* riffle differs by design on {,n} and on limits of size. */
static inline bool verdicts_agree(const struct riffle_rule *rule, enum riffle_code rc,
                                  const struct riffle_error *err)
{
    struct pcre_fault fault;
    if (rc == RIFFLE_ERR_TOO_LARGE || (rc != RIFFLE_OK && strncmp(err->message, "{,", 2) == 0))
        return true;
    return oracle_accepts(rule, &fault) ? rc == RIFFLE_OK
                                        : rc != RIFFLE_OK || pcre_fault_is_size(&fault);
}
#endif
