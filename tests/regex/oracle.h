/* What PCRE2's interpreter says of a rule, asked from every start, with nothing of riffle's. */
#ifndef RIFFLE_TESTS_REGEX_ORACLE_H
#define RIFFLE_TESTS_REGEX_ORACLE_H
#include "core/regex/pcre.h"

#define ORACLE_NO_MATCH UINT64_MAX

/* Whether PCRE2 compiles the pattern as it is; if not, fills *fault. */
bool oracle_accepts(const struct riffle_rule *rule, struct pcre_fault *fault);

/* The pattern with a callout at its end, or NULL. It must not call itself as a whole. */
pcre2_code *oracle_new(const struct riffle_rule *rule, bool jit);

/* Fills starts[0..len] with each end's leftmost start. False when PCRE2 gave up. UTF-8 must be
 * well-formed. */
bool oracle_starts(const pcre2_code *code, const uint8_t *data, size_t len, bool whole,
                   uint64_t *starts);
#endif
