/* A transition table laid out for stepping, for a DFA or an SFA.
 *
 * A run's state is the offset of its row, so a step is one load that waits for another. Several
 * independent runs, the lanes, hide that wait. Rows of flagged states lie before the origin:
 * their offsets are negative, and one OR across the lanes finds them. */
#ifndef RIFFLE_DFA_TABLE_H
#define RIFFLE_DFA_TABLE_H
#include "core/base/util.h"
#include "core/riffle.h"

enum {
    LANES = 8,
    TABLE_BLOCK = 64,
};

struct table {
    const int32_t *column[256]; /* column[byte][row] is the next row. */
    const int32_t *state_of;    /* By row: one more column. */
    int32_t *row_of;            /* By state. */
    int32_t *cells;
    size_t bytes;
};

/* `next` is [state * class_count + class]. A state is flagged when flags[state] & flag.
 * False when out of memory. */
RIFFLE_MUST_USE bool table_init(struct table *table, const uint32_t *next, uint32_t state_count,
                                uint32_t class_count, const uint8_t class_of[256],
                                const uint8_t *flags, unsigned flag);
void table_fini(struct table *table);

static inline size_t table_size_for(size_t state_count, size_t class_count)
{
    return state_count * (class_count + 2) * sizeof(int32_t);
}

static inline uint32_t table_state(const struct table *table, int32_t row)
{
    return (uint32_t)table->state_of[row];
}

struct lanes {
    const uint8_t *text[LANES];
    int32_t row[LANES];
};

/* Steps each lane over text[from, to). Returns whether any of them reached a flagged state. */
bool table_walk(const struct table *table, struct lanes *lanes, size_t from, size_t to);

/* Steps each lane over 1 to TABLE_BLOCK bytes, keeping the row that each byte led to. */
void table_trace(const struct table *table, struct lanes *lanes, size_t from, size_t len,
                 int32_t trail[LANES][TABLE_BLOCK]);
#endif
