/* Slots are recycled with their buffers, so that a candidate seldom costs an allocation. */
#include "core/engines/confirm/rule_slots.h"

enum {
    MAX_SPARE = 256,    /* For each worker. */
    KEPT_CAPACITY = 16, /* An empty list with room for more is freed. */
};

static void slot_free(struct rule_slot *slot)
{
    verify_state_fini(&slot->progress);
    free(slot);
}

static void spare_push(struct rule_slot **spare, struct rule_slot *slot)
{
    verify_state_reset(&slot->progress);
    slot->first_match = 0;
    slot->unsorted = false;
    slot->next = *spare;
    *spare = slot;
}

static struct rule_slot *spare_pop(struct rule_slot **spare)
{
    struct rule_slot *slot = *spare;
    if (slot)
        *spare = slot->next;
    return slot;
}

static size_t spare_bytes(const struct rule_slot *slot)
{
    size_t bytes = 0;
    for (; slot; slot = slot->next)
        bytes += sizeof *slot + verify_state_bytes(&slot->progress);
    return bytes;
}

bool rule_slot_table_open(struct rule_slot_table *table, const struct rule_slots *slots,
                          size_t rule_count)
{
    if (!table->by_rule &&
        !(table->by_rule = (struct rule_slot **)calloc(rule_count, sizeof(void *))))
        return false;
    for (size_t i = 0; i < slots->count; i++)
        table->by_rule[slots->items[i]->index] = slots->items[i];
    return true;
}

void rule_slot_table_close(struct rule_slot_table *table, const struct rule_slots *slots)
{
    for (size_t i = 0; i < slots->count; i++)
        table->by_rule[slots->items[i]->index] = NULL;
}

size_t rule_slot_table_bytes(const struct rule_slot_table *table, size_t rule_count)
{
    return (table->by_rule ? rule_count * sizeof(void *) : 0) + spare_bytes(table->spare);
}

void rule_slot_table_fini(struct rule_slot_table *table)
{
    while (table->spare)
        slot_free(spare_pop(&table->spare));
    free((void *)table->by_rule);
}

struct rule_slot *rule_slots_add(struct rule_slots *slots, struct rule_slot_table *table,
                                 uint32_t index)
{
    assert(!table->by_rule[index]);
    if (!ARRAY_RESERVE(slots->items, slots->capacity, slots->count + 1))
        return NULL;
    struct rule_slot *slot = spare_pop(&slots->spare);
    if (!slot && (slot = spare_pop(&table->spare)))
        table->spare_count--;
    if (!slot && !(slot = calloc(1, sizeof *slot)))
        return NULL;
    if (slot->index != index && slot->progress.threads) { /* They fit only their own rule. */
        pikevm_threads_free(slot->progress.threads);
        slot->progress.threads = NULL;
    }
    slot->index = index;
    return table->by_rule[index] = slots->items[slots->count++] = slot;
}

void rule_slots_release(struct rule_slots *slots, size_t place, struct rule_slot_table *table)
{
    struct rule_slot *slot = slots->items[place];
    slots->items[place] = slots->items[--slots->count];
    if (table->spare_count < MAX_SPARE) {
        spare_push(&table->spare, slot);
        table->spare_count++;
    } else {
        slot_free(slot);
    }
    if (slots->count == 0 && slots->capacity > KEPT_CAPACITY) {
        free((void *)slots->items);
        *slots = (struct rule_slots){.spare = slots->spare};
    }
}

void rule_slots_reset(struct rule_slots *slots)
{
    while (slots->count)
        spare_push(&slots->spare, slots->items[--slots->count]);
}

size_t rule_slots_bytes(const struct rule_slots *slots)
{
    size_t bytes = slots->capacity * sizeof(void *) + spare_bytes(slots->spare);
    for (size_t i = 0; i < slots->count; i++)
        bytes += sizeof *slots->items[i] + verify_state_bytes(&slots->items[i]->progress);
    return bytes;
}

void rule_slots_fini(struct rule_slots *slots)
{
    while (slots->count)
        slot_free(slots->items[--slots->count]);
    while (slots->spare)
        slot_free(spare_pop(&slots->spare));
    free((void *)slots->items);
}
