/* A hash table of bounded size whose entries expire. When it is full, the least recently used
 * entry makes room. Entries are chained in their buckets, and also linked in order of use. The
 * caller does the locking, and a pointer to an entry is valid until the next call. */
#ifndef RIFFLE_IDS_DETECT_LRU_H
#define RIFFLE_IDS_DETECT_LRU_H
#include "core/ids/message.h"

/* A seeded 128-bit hash of what the entry is about. It is wide enough that the original key need
 * not be stored. */
struct ids_lru_key {
    uint64_t low, high;
};

/* `count` and `next_count` serve thresholds, `variables` serves flows, and `value` whatever else.
 */
struct ids_lru_entry {
    struct ids_lru_key key;
    struct ids_lru_entry *chain, *newer, *older;
    uint64_t expires_us; /* The last moment at which it counts. */
    uint64_t count, next_count;
    struct ids_flow_vars variables;
    void *value;
};

/* Set max_entries, and leave the rest zero. */
struct ids_lru {
    size_t max_entries, count, bucket_count;
    struct ids_lru_entry **buckets;
    struct ids_lru_entry *newest, *oldest; /* By last use. */
    uint64_t evicted;
    bool frees_values; /* With free(), when their entries go. */
};

/* The live entry, now the most recently used, or NULL. */
struct ids_lru_entry *ids_lru_find(struct ids_lru *lru, struct ids_lru_key key, uint64_t now_us);

/* Adds a zeroed entry for a key that was not found. The caller sets its expires_us. Returns NULL
 * when out of memory. */
struct ids_lru_entry *ids_lru_add(struct ids_lru *lru, struct ids_lru_key key, uint64_t now_us);

/* The same for a caller that itself decides when entries go: this one neither expires nor takes
 * the place of another. Such a table needs no max_entries. */
struct ids_lru_entry *ids_lru_put(struct ids_lru *lru, struct ids_lru_key key, void *value);
void ids_lru_remove(struct ids_lru *lru, struct ids_lru_entry *entry);
void ids_lru_fini(struct ids_lru *lru);
#endif
