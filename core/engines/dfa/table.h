/* A transition table laid out for speed, for a DFA or an SFA.
 *
 * A state is represented by the offset of its row, so a step is a single load. Each load depends
 * on the one before, and the processor would mostly wait. Stepping several independent stretches
 * of input in turn, the lanes, overlaps those waits.
 *
 * The rows of flagged states lie before the table's origin. Their offsets are therefore
 * negative, and one OR across the lanes tells whether any lane has reached one. */
#ifndef RIFFLE_DFA_TABLE_H
#define RIFFLE_DFA_TABLE_H
#include "core/base/util.h"
#include "core/riffle.h"

enum {
    DFA_LANES = 8,        /* As many rows as stay in x86-64's registers beside the loop's own. */
    DFA_TABLE_BLOCK = 64, /* Bytes of each lane at a time: one bit each in a 64-bit mask. */
};

struct dfa_table {
    const int32_t *column[256]; /* column[byte][row] is the next row. */
    const int32_t *state_of;    /* By row: one more column. */
    int32_t *row_of;            /* By state. */
    int32_t *cells;             /* The one allocation that the pointers above lead into. */
    size_t bytes;
};

/* `next` is [state * class_count + class]. A state is flagged when flags[state] & flag.
 * False when out of memory. */
RIFFLE_MUST_USE bool dfa_table_init(struct dfa_table *table, const uint32_t *next,
                                    uint32_t state_count, uint32_t class_count,
                                    const uint8_t class_of[256], const uint8_t *flags,
                                    unsigned flag);
void dfa_table_fini(struct dfa_table *table);

static inline size_t dfa_table_size_for(size_t state_count, size_t class_count)
{
    return state_count * (class_count + 2) * sizeof(int32_t);
}

static inline uint32_t dfa_table_state(const struct dfa_table *table, int32_t row)
{
    return (uint32_t)table->state_of[row];
}

/* Each lane's input and current row. */
struct dfa_lanes {
    const uint8_t *text[DFA_LANES];
    int32_t row[DFA_LANES];
};

/* Steps each lane over text[from, to). Returns whether any of them reached a flagged state. */
bool dfa_table_walk(const struct dfa_table *table, struct dfa_lanes *lanes, size_t from, size_t to);

/* Steps each lane over 1 to DFA_TABLE_BLOCK bytes, keeping the row that each byte led to. */
void dfa_table_trace(const struct dfa_table *table, struct dfa_lanes *lanes, size_t from,
                     size_t len, int32_t trace[DFA_LANES][DFA_TABLE_BLOCK]);
#endif
