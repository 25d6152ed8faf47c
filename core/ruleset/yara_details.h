/* What a reply says of a YARA rule that holds, beyond its name. */
#ifndef RIFFLE_RULESET_YARA_DETAILS_H
#define RIFFLE_RULESET_YARA_DETAILS_H
#include "core/yara/yara.h"

/* Returns the text of a JSON object with `namespace`, `tags`, `meta` and `strings`, which the
 * caller frees, or NULL when out of memory. */
char *yara_details(const struct yara_rule_info *rule, struct span input,
                   const struct yara_string_match *matches, size_t count);
#endif
