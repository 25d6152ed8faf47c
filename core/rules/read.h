/* Reading rule files into a list. These are riffle_rules_read_path() and riffle_rules_read_buffer()
 * without any knowledge of sets: core/set/read.c supplies the rules of options->previous. */
#ifndef RIFFLE_RULES_READ_H
#define RIFFLE_RULES_READ_H
#include "core/riffle.h"

/* Each appends to `rules`, and leaves them as they were after a failure. `previous` is an earlier
 * reading of the same files, whose blocks are shared where the text has not changed. Both it and
 * `options` may be NULL. */
RIFFLE_MUST_USE enum riffle_code rules_read_path(struct riffle_rules *rules, const char *path,
                                                 const struct riffle_read_options *options,
                                                 const struct riffle_rules *previous,
                                                 struct riffle_error *err);
RIFFLE_MUST_USE enum riffle_code rules_read_buffer(struct riffle_rules *rules, const char *name,
                                                   const uint8_t *text, size_t len,
                                                   const struct riffle_read_options *options,
                                                   const struct riffle_rules *previous,
                                                   struct riffle_error *err);

/* The same for text that came without a file's name. `label` stands for one in messages. */
RIFFLE_MUST_USE enum riffle_code rules_read_unnamed(struct riffle_rules *rules, const char *label,
                                                    const uint8_t *text, size_t len,
                                                    const struct riffle_read_options *options,
                                                    const struct riffle_rules *previous,
                                                    struct riffle_error *err);

/* Appends one regex, read as a line of the format `regex` would be but with no comment or slashes
 * around it. `name` stands for its file in messages. */
RIFFLE_MUST_USE enum riffle_code rules_add_regex(struct riffle_rules *rules, const char *name,
                                                 const char *id, const char *regex, bool caseless,
                                                 struct riffle_error *err);
#endif
