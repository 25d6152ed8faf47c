/* The matchers that were built together for one list of rules. They report a rule by its place in
 * that list. Sets that differ by a small edit share a layer. */
#ifndef RIFFLE_SET_LAYER_H
#define RIFFLE_SET_LAYER_H
#include "core/matcher/matcher.h"
#include "core/regex/regex.h"
#include "core/rules/rules.h"

struct u32_list {
    uint32_t *items;
    size_t count, capacity;
};

static inline bool u32_list_add(struct u32_list *list, uint32_t number)
{
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return false;
    list->items[list->count++] = number;
    return true;
}

struct layer {
    atomic_size_t references;
    struct matcher_list matchers;
    size_t rule_count;
    struct u32_list invalid;     /* The rules that were skipped, rising. */
    struct u32_list match_empty; /* The rules that deserve a warning for it, rising. */
    uint8_t *misfits; /* Under sfa and parem, an enum dfa_misfit for each rule. Otherwise NULL. */
    bool needs_every_end; /* A literal's hits are filtered, so first_only would lose some. */
};

struct layer_options {
    struct build build;
    struct regex_options regex;
    bool skip_invalid;
};

/* Skipped rules are noted in `skipped`. */
RIFFLE_MUST_USE enum riffle_code layer_new(const struct riffle_rules *rules,
                                           const struct layer_options *options,
                                           struct notices *skipped, struct layer **out,
                                           struct riffle_error *err);
struct layer *layer_ref(struct layer *layer);
void layer_unref(struct layer *layer);
size_t layer_bytes(const struct layer *layer);

/* Whether every match of the rule is its own bytes, in some ASCII case. */
bool layer_is_plain(const struct rule_block *block, size_t index);
#endif
