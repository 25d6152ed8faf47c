/* What one input holds for each rule that it has candidates of. Most rules have none, and in a
 * stream most candidates are decided by the write that brings them, so slots come and go, and an
 * idle stream holds none. */
#ifndef RIFFLE_CONFIRM_RULE_SLOTS_H
#define RIFFLE_CONFIRM_RULE_SLOTS_H
#include "core/engines/confirm/verifier.h"

struct rule_slot {
    struct verify_state progress;
    struct rule_slot *next; /* In a list of spare ones. */
    uint64_t first_match;   /* Its earliest end plus one; 0 before there is one. */
    uint32_t index;         /* Of its rule in the matcher. */
    bool unsorted;          /* Its candidates need sorting. */
};

/* One input's slots, in no order. All zero is empty. */
struct rule_slots {
    struct rule_slot **items;
    size_t count, capacity;
    struct rule_slot *spare; /* What the last reset has left. */
};

/* One worker's means of finding and making slots. All zero is empty. */
struct rule_slot_table {
    struct rule_slot **by_rule; /* All NULL unless the table is open. */
    struct rule_slot *spare;
    size_t spare_count;
};

/* Opens the table for one input's slots. No slot may be released until it is closed. False when out
 * of memory. */
RIFFLE_MUST_USE bool rule_slot_table_open(struct rule_slot_table *table,
                                          const struct rule_slots *slots, size_t rule_count);
void rule_slot_table_close(struct rule_slot_table *table, const struct rule_slots *slots);
size_t rule_slot_table_bytes(const struct rule_slot_table *table, size_t rule_count);
void rule_slot_table_fini(struct rule_slot_table *table);

/* Adds a slot for a rule that the open table has none of. NULL when out of memory. */
struct rule_slot *rule_slots_add(struct rule_slots *slots, struct rule_slot_table *table,
                                 uint32_t index);

/* Gives the slot at this place to the table, and moves the last one there. */
void rule_slots_release(struct rule_slots *slots, size_t place, struct rule_slot_table *table);

/* Empties the list, and keeps its slots for the next input. */
void rule_slots_reset(struct rule_slots *slots);
size_t rule_slots_bytes(const struct rule_slots *slots);
void rule_slots_fini(struct rule_slots *slots);
#endif
