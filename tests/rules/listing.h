/* Rules and notices as one line of text each, for tests to compare. */
#ifndef RIFFLE_TESTS_RULES_LISTING_H
#define RIFFLE_TESTS_RULES_LISTING_H
#include "core/rules/rules.h"
#include "tests/support/support.h"

/* For string constants that may hold NUL. */
#define BYTES(text) (const uint8_t *)(text), sizeof(text) - 1

/* "ID="literal"flags" or "ID=/regex/flags", and then any {bounds}, #tags and metadata, with ";"
 * after each rule. Each returns a buffer that the next call reuses. */
const char *list_rules(const struct riffle_rules *rules);

/* "ID@line:column;" for each. */
const char *list_notices(const struct notices *notices);
#endif
