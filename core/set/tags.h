/* The tags of a set's rules, as numbers. */
#ifndef RIFFLE_SET_TAGS_H
#define RIFFLE_SET_TAGS_H
#include "core/rules/rules.h"

/* All zero when no rule has a tag. */
struct tags {
    const char **names; /* Sorted, and borrowed from the rules. A tag's number is its place. */
    size_t count, rule_count;
    size_t *first; /* Rule r has the tags numbers[first[r]] to numbers[first[r + 1] - 1]. */
    uint32_t *numbers;
};

/* False when out of memory. */
bool tags_init(struct tags *tags, const struct riffle_rules *rules);
void tags_fini(struct tags *tags);
size_t tags_bytes(const struct tags *tags);

/* Gives a byte for each tag of the set, which is 1 for those named. The caller frees it. */
RIFFLE_MUST_USE enum riffle_code tags_select(const struct tags *tags, const char *const *names,
                                             size_t count, uint8_t **out, struct riffle_error *err);

static inline bool tags_allow(const struct tags *tags, const uint8_t *selected, uint32_t rule)
{
    for (size_t i = tags->first[rule]; i < tags->first[rule + 1]; i++)
        if (selected[tags->numbers[i]])
            return true;
    return false;
}
#endif
