/* The public functions that read rule files. They live here because their options may name a
 * previous set, and the readers in core/rules know only lists of rules. */
#include "core/rules/read.h"

#include "core/set/set.h"

static const struct riffle_rules *previous_rules(const struct riffle_read_options *options)
{
    return options && options->previous ? options->previous->rules : NULL;
}

enum riffle_code riffle_rules_read_path(struct riffle_rules *rules, const char *path,
                                        const struct riffle_read_options *options,
                                        struct riffle_error *err)
{
    return rules_read_path(rules, path, options, previous_rules(options), err);
}

enum riffle_code riffle_rules_read_buffer(struct riffle_rules *rules, const char *name,
                                          const uint8_t *text, size_t len,
                                          const struct riffle_read_options *options,
                                          struct riffle_error *err)
{
    return rules_read_buffer(rules, name, text, len, options, previous_rules(options), err);
}
