/* A map from rule indices to values, for the few rules that matched in a scan. The entries lie
 * in a dense array in the order of their first use, and a table by rule points into it. So
 * clearing the map costs as much as filling it did, however many rules the set has. All zero is
 * empty. */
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
    uint32_t *places; /* For each rule, the index of its entry plus 1, or 0 if it has none. */
};

/* Makes room for `more` further entries. `rule_count` must be the same in every call until
 * sparse_map_fini(). Returns false when out of memory. */
static inline bool sparse_map_reserve(struct sparse_map *map, size_t more, size_t rule_count)
{
    if (UNLIKELY(!map->places) && !(map->places = calloc(rule_count + 1, sizeof(uint32_t))))
        return false;
    return ARRAY_RESERVE(map->entries, map->capacity, MIN(map->count + more, rule_count + 1));
}

/* Returns the rule's entry. A new one starts with the number `initial`, and room must have been
 * reserved for it. */
static inline struct sparse_map_entry *sparse_map_entry(struct sparse_map *map, uint32_t rule,
                                                        uint64_t initial)
{
    uint32_t place = map->places[rule];
    if (UNLIKELY(!place)) {
        assert(map->count < map->capacity);
        map->entries[map->count] = (struct sparse_map_entry){.number = initial, .rule = rule};
        place = map->places[rule] = (uint32_t)++map->count;
    }
    return &map->entries[place - 1];
}

/* Removes all entries and keeps the memory. */
static inline void sparse_map_clear(struct sparse_map *map)
{
    while (map->count)
        map->places[map->entries[--map->count].rule] = 0;
}

static inline size_t sparse_map_bytes(const struct sparse_map *map, size_t rule_count)
{
    return map->capacity * sizeof *map->entries +
           (map->places ? rule_count * sizeof *map->places : 0);
}

static inline void sparse_map_fini(struct sparse_map *map)
{
    free(map->entries);
    free(map->places);
    *map = (struct sparse_map){0};
}
#endif
