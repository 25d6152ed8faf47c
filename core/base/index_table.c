/* Growing an index table. Each slot has its hash, so this needs nothing of the caller's items. */
#include "core/base/index_table.h"

enum {
    FEWEST_SLOTS = 16
};

bool index_table_reserve(struct index_table *table, size_t more)
{
    if (more > MIN((size_t)UINT32_MAX, SIZE_MAX / 8) - table->count)
        return false;
    /* At most two thirds of the slots are in use, which keeps the probes short. */
    size_t need = table->count + more;
    if (3 * need <= 2 * table->slot_count)
        return true;
    size_t slot_count = MAX(table->slot_count, (size_t)FEWEST_SLOTS);
    while (3 * need > 2 * slot_count)
        slot_count *= 2;
    struct index_table_slot *slots = calloc(slot_count, sizeof *slots);
    if (!slots)
        return false;
    for (size_t i = 0; i < table->slot_count; i++) {
        if (!table->slots[i].index_plus_one)
            continue;
        size_t at = table->slots[i].hash & (slot_count - 1);
        while (slots[at].index_plus_one)
            at = (at + 1) & (slot_count - 1);
        slots[at] = table->slots[i];
    }
    free(table->slots);
    table->slots = slots;
    table->slot_count = slot_count;
    return true;
}

void index_table_fini(struct index_table *table)
{
    free(table->slots);
    *table = (struct index_table){0};
}
