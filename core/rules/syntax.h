/* What the rule formats have in common. Errors come without a place; the reader adds it. */
#ifndef RIFFLE_RULES_SYNTAX_H
#define RIFFLE_RULES_SYNTAX_H
#include "core/riffle.h"

/* Adds the flag that a letter such as 'i' stands for. */
RIFFLE_MUST_USE enum riffle_code syntax_add_flag(uint8_t letter, unsigned *flags,
                                                 struct riffle_error *err);

/* An id is printable UTF-8, and not empty. */
RIFFLE_MUST_USE enum riffle_code syntax_check_id(const char *id, size_t len,
                                                 struct riffle_error *err);

/* Checks the pattern's length and the bounds. */
RIFFLE_MUST_USE enum riffle_code syntax_check_rule(const struct riffle_rule *rule,
                                                   struct riffle_error *err);

/* Whether the rule is a literal whose flags give it other cases than those of ASCII. */
bool syntax_needs_regex(const struct riffle_rule *rule);

/* Makes a literal the regex that matches it, in `room`, which is twice as long. */
void syntax_quote(struct riffle_rule *rule, uint8_t *room);

/* When the rule's regex is a plain literal, writes its bytes to `room`, which is as long as the
 * regex, and makes the rule a RIFFLE_LITERAL of them. */
void syntax_simplify(struct riffle_rule *rule, uint8_t *room);
#endif
