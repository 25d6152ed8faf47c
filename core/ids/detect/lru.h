/* A hash table of bounded size whose entries expire. It does no locking. */
#ifndef RIFFLE_IDS_DETECT_LRU_H
#define RIFFLE_IDS_DETECT_LRU_H
#include "core/base/util.h"

/* A keyed hash of what the entry is about, wide enough to stand for it. */
struct ids_key {
    uint64_t low, high;
};

struct ids_variables {
    struct ids_slot {
        uint64_t name;
        uint32_t value;
    } * items;
    size_t count, capacity;
};

struct ids_entry {
    struct ids_key key;
    struct ids_entry *chain, *newer, *older;
    uint64_t expires_us; /* The last moment at which it counts. */
    uint64_t count, next_count;
    struct ids_variables variables;
};

/* Set max_entries, and leave the rest zero. */
struct ids_table {
    size_t max_entries, count, bucket_count;
    struct ids_entry **buckets;
    struct ids_entry *newest, *oldest; /* By last use. */
    uint64_t evicted;
};

/* The live entry, now the most recently used, or NULL. */
struct ids_entry *ids_table_find(struct ids_table *table, struct ids_key key, uint64_t now_us);

/* Adds a zeroed entry for a key that was not found. NULL when out of memory. */
struct ids_entry *ids_table_add(struct ids_table *table, struct ids_key key, uint64_t now_us);
void ids_table_remove(struct ids_table *table, struct ids_entry *entry);
void ids_table_fini(struct ids_table *table);
#endif
