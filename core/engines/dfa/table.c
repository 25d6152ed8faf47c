/* Lays out a transition table and steps lanes through it. These loops are where the DFA engines
 * spend their time. */
#include "core/engines/dfa/table.h"

#include "core/base/huge.h"

enum {
    PREFETCH_BYTES = 256 /* How far ahead each lane's input is fetched. */
};

bool dfa_table_init(struct dfa_table *table, const uint32_t *next, uint32_t state_count,
                    uint32_t class_count, const uint8_t class_of[256], const uint8_t *flags,
                    unsigned flag)
{
    assert(class_count >= 1 && class_count <= 256);
    assert((uint64_t)state_count * (class_count + 1) <= INT32_MAX);
    int32_t width = (int32_t)class_count + 1, low = 0, high = 0;
    table->bytes = dfa_table_size_for(state_count, class_count);
    table->cells = huge_alloc(table->bytes);
    if (!table->cells)
        return false;
    table->row_of = table->cells + (size_t)state_count * width;
    for (uint32_t state = 0; state < state_count; state++) {
        bool flagged = flags[state] & flag;
        low -= flagged ? width : 0;
        table->row_of[state] = flagged ? low : high;
        high += flagged ? 0 : width;
    }
    int32_t *origin = table->cells - low;
    for (uint32_t state = 0; state < state_count; state++) {
        int32_t *row = origin + table->row_of[state];
        for (uint32_t c = 0; c < class_count; c++)
            row[c] = table->row_of[next[(size_t)state * class_count + c]];
        row[class_count] = (int32_t)state;
    }
    for (unsigned byte = 0; byte < 256; byte++)
        table->column[byte] = origin + class_of[byte];
    table->state_of = origin + class_count;
    return true;
}

void dfa_table_fini(struct dfa_table *table)
{
    free(table->cells);
    table->cells = NULL;
}

/* A copy of the next bytes of every lane. Since they lie at fixed distances, the lanes need no
 * pointer each, and the registers are left for their rows. */
struct lane_block {
    uint8_t bytes[DFA_LANES][DFA_TABLE_BLOCK];
};

static ALWAYS_INLINE void fill_block(struct lane_block *block, const struct dfa_lanes *lanes,
                                     size_t from, size_t len)
{
    for (int k = 0; k < DFA_LANES; k++) {
        __builtin_prefetch(lanes->text[k] + from + PREFETCH_BYTES);
        if (LIKELY(len == DFA_TABLE_BLOCK))
            memcpy(block->bytes[k], lanes->text[k] + from, DFA_TABLE_BLOCK);
        else
            memcpy(block->bytes[k], lanes->text[k] + from, len);
    }
}

static ALWAYS_INLINE ptrdiff_t step(const struct dfa_table *table, ptrdiff_t row, uint8_t byte)
{
    row = table->column[byte][row];
    /* Left alone, GCC keeps a 32-bit copy of each row too, and runs out of registers. */
    __asm__("" : "+r"(row));
    return row;
}

static __attribute__((noinline)) bool walk_block(const struct dfa_table *table,
                                                 struct dfa_lanes *lanes, size_t from, size_t len)
{
    struct lane_block block;
    ptrdiff_t row[DFA_LANES], seen = 0;
    fill_block(&block, lanes, from, len);
    for (int k = 0; k < DFA_LANES; k++)
        row[k] = lanes->row[k];
    for (size_t at = 0; at < len; at++) {
#pragma GCC unroll 8
        for (int k = 0; k < DFA_LANES; k++) {
            row[k] = step(table, row[k], block.bytes[k][at]);
            seen |= row[k];
            __asm__("" : "+r"(seen)); /* Keeps GCC from putting off the ORs, which spills rows. */
        }
    }
    for (int k = 0; k < DFA_LANES; k++)
        lanes->row[k] = (int32_t)row[k];
    return seen < 0;
}

bool dfa_table_walk(const struct dfa_table *table, struct dfa_lanes *lanes, size_t from, size_t to)
{
    bool flagged = false;
    for (; from < to; from += DFA_TABLE_BLOCK)
        flagged |= walk_block(table, lanes, from, MIN(to - from, (size_t)DFA_TABLE_BLOCK));
    return flagged;
}

void dfa_table_trace(const struct dfa_table *table, struct dfa_lanes *lanes, size_t from,
                     size_t len, int32_t trace[DFA_LANES][DFA_TABLE_BLOCK])
{
    assert(len >= 1 && len <= DFA_TABLE_BLOCK);
    struct lane_block block;
    ptrdiff_t row[DFA_LANES];
    fill_block(&block, lanes, from, len);
    for (int k = 0; k < DFA_LANES; k++)
        row[k] = lanes->row[k];
    for (size_t at = 0; at < len; at++) {
#pragma GCC unroll 8
        for (int k = 0; k < DFA_LANES; k++) {
            row[k] = step(table, row[k], block.bytes[k][at]);
            trace[k][at] = (int32_t)row[k];
        }
    }
    for (int k = 0; k < DFA_LANES; k++)
        lanes->row[k] = trace[k][len - 1];
}
