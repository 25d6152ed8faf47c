/* Printing what is known of a rule that holds for an input as a whole, such as a YARA rule. The
 * details are a JSON object with `namespace`, `tags`, `meta` and `strings`, as in a reply. */
#ifndef RIFFLE_CLI_VERDICT_H
#define RIFFLE_CLI_VERDICT_H
#include <jansson.h>

#include "proto/json/buffer.h"

/* The rule's description, which the details own, or NULL. */
const char *verdict_description(const json_t *details);

/* Continues the line that names the rule, and adds a line for each item of meta and each string. */
void verdict_print(json_t *details);

/* Appends the details as members of a JSON object. `redact` leaves out the matched text. */
void verdict_write_json(struct buffer *line, json_t *details, bool redact);
#endif
