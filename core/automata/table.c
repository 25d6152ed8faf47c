#include "core/automata/table.h"

#include "core/base/huge.h"

bool table_init(struct table *table, const uint32_t *next, uint32_t state_count,
                uint32_t class_count, const uint8_t class_of[256], const uint8_t *flags,
                unsigned flag)
{
    int32_t width = (int32_t)class_count + 1, low = 0, high = 0;
    table->bytes = table_size_for(state_count, class_count);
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

void table_fini(struct table *table)
{
    free(table->cells);
    table->cells = NULL;
}

/* Returns the OR of the new rows. */
static ALWAYS_INLINE ptrdiff_t step_lanes(const struct table *table, const struct lanes *lanes,
                                          ptrdiff_t row[LANES], size_t at)
{
    ptrdiff_t seen = 0;
#pragma GCC unroll 8
    for (int k = 0; k < LANES; k++) {
        row[k] = table->column[lanes->text[k][at]][row[k]];
        seen |= row[k];
    }
    return seen;
}

bool table_walk(const struct table *table, struct lanes *lanes, size_t from, size_t to)
{
    ptrdiff_t row[LANES], seen = 0;
#pragma GCC unroll 8
    for (int k = 0; k < LANES; k++)
        row[k] = lanes->row[k];
    for (size_t at = from; at < to; at++)
        seen |= step_lanes(table, lanes, row, at);
#pragma GCC unroll 8
    for (int k = 0; k < LANES; k++)
        lanes->row[k] = (int32_t)row[k];
    return seen < 0;
}

size_t table_trace(const struct table *table, struct lanes *lanes, size_t *from, size_t to,
                   struct table_event events[TABLE_EVENTS])
{
    ptrdiff_t row[LANES];
    size_t at = *from, count = 0;
#pragma GCC unroll 8
    for (int k = 0; k < LANES; k++)
        row[k] = lanes->row[k];
    while (at < to) {
        if (LIKELY(step_lanes(table, lanes, row, at++) >= 0))
            continue;
#pragma GCC unroll 8
        for (int k = 0; k < LANES; k++) {
            events[count] = (struct table_event){lanes->text[k] + at, (int32_t)row[k]};
            count += row[k] < 0;
        }
        if (count > TABLE_EVENTS - LANES)
            break;
    }
#pragma GCC unroll 8
    for (int k = 0; k < LANES; k++)
        lanes->row[k] = (int32_t)row[k];
    *from = at;
    return count;
}
