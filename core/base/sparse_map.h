/* A value for each of the few rules that matched. Clearing it costs as much as filling it did,
 * however many rules the set has. All zero is empty. */
#ifndef RIFFLE_BASE_SPARSE_MAP_H
#define RIFFLE_BASE_SPARSE_MAP_H
#include "core/base/util.h"

struct sparse_map_entry {
    union {
        uint64_t number;
        const char *reason;
    };
    uint32_t rule;
};

struct sparse_map {
    struct sparse_map_entry *entries;
    size_t count, capacity;
    uint32_t *places; /* By rule: its entry plus 1, or 0. */
};

/* Makes room for `more` entries. False when out of memory. */
static inline bool sparse_map_reserve(struct sparse_map *tally, size_t more, size_t rule_count)
{
    if (UNLIKELY(!tally->places) && !(tally->places = calloc(rule_count + 1, sizeof(uint32_t))))
        return false;
    return ARRAY_RESERVE(tally->entries, tally->capacity, MIN(tally->count + more, rule_count + 1));
}

/* The rule's entry, which starts at `initial`. Room must have been reserved. */
static inline struct sparse_map_entry *sparse_map_entry(struct sparse_map *tally, uint32_t rule,
                                                        uint64_t initial)
{
    uint32_t place = tally->places[rule];
    if (UNLIKELY(!place)) {
        tally->entries[tally->count] = (struct sparse_map_entry){.number = initial, .rule = rule};
        place = tally->places[rule] = (uint32_t)++tally->count;
    }
    return &tally->entries[place - 1];
}

static inline void sparse_map_clear(struct sparse_map *tally)
{
    while (tally->count)
        tally->places[tally->entries[--tally->count].rule] = 0;
}

static inline size_t sparse_map_bytes(const struct sparse_map *tally, size_t rule_count)
{
    return tally->capacity * sizeof *tally->entries +
           (tally->places ? rule_count * sizeof *tally->places : 0);
}

static inline void sparse_map_fini(struct sparse_map *tally)
{
    free(tally->entries);
    free(tally->places);
    *tally = (struct sparse_map){0};
}
#endif
