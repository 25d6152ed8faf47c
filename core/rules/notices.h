/* A list of skipped rules or of warnings, which owns its strings. All zero is empty. */
#ifndef RIFFLE_RULES_NOTICES_H
#define RIFFLE_RULES_NOTICES_H
#include "core/riffle.h"

struct notices {
    struct riffle_notice *items;
    size_t count, capacity;
};

/* Adds a notice with the message and the place of `what`. The id has id_len bytes, and is
 * escaped like a message. Returns false when out of memory. */
bool notices_add(struct notices *list, const char *id, size_t id_len,
                 const struct riffle_error *what);

/* The same, for a message about a whole rule. */
bool notices_add_for(struct notices *list, const struct riffle_rule *rule, const char *message);

/* Moves all of `from` to the end of the list. False when out of memory. */
bool notices_take(struct notices *list, struct notices *from);

/* Frees all but the first `count` notices. */
void notices_truncate(struct notices *list, size_t count);
size_t notices_bytes(const struct notices *list);
void notices_fini(struct notices *list);
#endif
