/* The checks and rewrites that all rule formats share. Errors are set without a place, which the
 * reader adds. */
#ifndef RIFFLE_RULES_SYNTAX_H
#define RIFFLE_RULES_SYNTAX_H
#include "core/riffle.h"

/* Adds the flag that a letter such as 'i' stands for. */
RIFFLE_MUST_USE enum riffle_code syntax_add_flag(uint8_t letter, unsigned *flags,
                                                 struct riffle_error *err);

/* Checks that the id is 1 to 1,024 bytes of printable UTF-8. */
RIFFLE_MUST_USE enum riffle_code syntax_check_id(const char *id, size_t len,
                                                 struct riffle_error *err);

/* Checks the pattern's length and the bounds. */
RIFFLE_MUST_USE enum riffle_code syntax_check_rule(const struct riffle_rule *rule,
                                                   struct riffle_error *err);

/* Whether the rule is a caseless literal that needs Unicode's case folding. The literal engines
 * fold only ASCII, so such a rule must go through syntax_quote(). */
bool syntax_needs_regex(const struct riffle_rule *rule);

/* Turns a literal rule into the regex that matches the same bytes. The regex is written to
 * `room`, which is twice as long as the literal. */
void syntax_quote(struct riffle_rule *rule, uint8_t *room);

/* When the rule's regex is a plain literal, writes its bytes to `room`, which is as long as the
 * regex, and makes the rule a RIFFLE_LITERAL of them. */
void syntax_simplify(struct riffle_rule *rule, uint8_t *room);
#endif
