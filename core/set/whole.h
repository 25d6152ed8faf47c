/* `whole` for literals: only a literal that is the entire input matches. */
#ifndef RIFFLE_SET_WHOLE_H
#define RIFFLE_SET_WHOLE_H
#include "core/engines/literal/literal.h"

/* Takes `inner`, the matcher of these literals, whose rules are below rule_count. Literals that
 * share a rule have one length. NULL when out of memory. */
struct matcher *whole_matcher_new(struct matcher *inner, const struct literal *literals,
                                  size_t count, size_t rule_count);
#endif
