/* Showing the rules that were skipped or that loaded with a warning. */
#ifndef RIFFLE_CLI_NOTICES_H
#define RIFFLE_CLI_NOTICES_H
#include "cli/rules.h"
#include "proto/json/buffer.h"

/* file:line:column: KIND: rule ID: message */
void notice_print(FILE *out, const char *kind, const struct riffle_notice *notice);

/* Groups equal messages, the largest group first. False when out of memory. */
bool notices_print_by_reason(const char *title, const struct riffle_notice *notices, size_t count);

/* Appends the members "rules", "bytes", "skipped" and "warnings" of a JSON object. */
void notices_write_json(struct buffer *out, const struct ruleset *rules);

/* Writes the text to stdout, frees it, and says so when it ran out of memory. */
enum command_status print_buffer(struct buffer *out);
#endif
