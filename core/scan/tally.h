/* A value for each of the few rules that matched. Clearing it costs as much as filling it did,
 * however many rules the set has. All zero is empty. */
#ifndef RIFFLE_SCAN_TALLY_H
#define RIFFLE_SCAN_TALLY_H
#include "core/base/util.h"

struct tally_entry {
    union {
        uint64_t number;
        const char *reason;
    };
    uint32_t rule;
};

struct tally {
    struct tally_entry *entries;
    size_t count, capacity;
    uint32_t *places; /* By rule: its entry plus 1, or 0. */
};

/* Makes room for `more` entries. False when out of memory. */
static inline bool tally_reserve(struct tally *tally, size_t more, size_t rule_count)
{
    if (UNLIKELY(!tally->places) && !(tally->places = calloc(rule_count + 1, sizeof(uint32_t))))
        return false;
    return ARRAY_RESERVE(tally->entries, tally->capacity, MIN(tally->count + more, rule_count + 1));
}

/* The rule's entry, which starts at `initial`. Room must have been reserved. */
static inline struct tally_entry *tally_entry(struct tally *tally, uint32_t rule, uint64_t initial)
{
    uint32_t place = tally->places[rule];
    if (UNLIKELY(!place)) {
        tally->entries[tally->count] = (struct tally_entry){.number = initial, .rule = rule};
        place = tally->places[rule] = (uint32_t)++tally->count;
    }
    return &tally->entries[place - 1];
}

static inline void tally_clear(struct tally *tally)
{
    while (tally->count)
        tally->places[tally->entries[--tally->count].rule] = 0;
}

static inline size_t tally_bytes(const struct tally *tally, size_t rule_count)
{
    return tally->capacity * sizeof *tally->entries +
           (tally->places ? rule_count * sizeof *tally->places : 0);
}

static inline void tally_fini(struct tally *tally)
{
    free(tally->entries);
    free(tally->places);
    *tally = (struct tally){0};
}
#endif
