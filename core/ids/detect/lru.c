/* The bounded hash table that holds flows, xbits and thresholds. */
#include "core/ids/detect/lru.h"

static struct ids_lru_entry **bucket_of(const struct ids_lru *lru, struct ids_lru_key key)
{
    assert(lru->bucket_count && !(lru->bucket_count & (lru->bucket_count - 1)));
    return &lru->buckets[key.low & (lru->bucket_count - 1)];
}

/* Takes the entry out of the list that is ordered by use. */
static void unlink_use(struct ids_lru *lru, struct ids_lru_entry *entry)
{
    *(entry->newer ? &entry->newer->older : &lru->newest) = entry->older;
    *(entry->older ? &entry->older->newer : &lru->oldest) = entry->newer;
}

/* Makes the entry the most recently used. */
static void link_use(struct ids_lru *lru, struct ids_lru_entry *entry)
{
    entry->newer = NULL;
    entry->older = lru->newest;
    *(lru->newest ? &lru->newest->newer : &lru->oldest) = entry;
    lru->newest = entry;
}

static void link_chain(struct ids_lru *lru, struct ids_lru_entry *entry)
{
    struct ids_lru_entry **bucket = bucket_of(lru, entry->key);
    entry->chain = *bucket;
    *bucket = entry;
}

static void free_entry(const struct ids_lru *lru, struct ids_lru_entry *entry)
{
    if (lru->frees_values)
        free(entry->value);
    free(entry->variables.items);
    free(entry);
}

void ids_lru_remove(struct ids_lru *lru, struct ids_lru_entry *entry)
{
    assert(lru->count > 0);
    struct ids_lru_entry **link = bucket_of(lru, entry->key);
    while (*link != entry)
        link = &(*link)->chain;
    *link = entry->chain;
    unlink_use(lru, entry);
    lru->count--;
    free_entry(lru, entry);
}

struct ids_lru_entry *ids_lru_find(struct ids_lru *lru, struct ids_lru_key key, uint64_t now_us)
{
    /* Each look-up drops at most one expired entry, so the table shrinks without a timer. */
    if (lru->oldest && lru->oldest->expires_us < now_us)
        ids_lru_remove(lru, lru->oldest);
    struct ids_lru_entry *entry = lru->count ? *bucket_of(lru, key) : NULL;
    while (entry && (entry->key.low != key.low || entry->key.high != key.high))
        entry = entry->chain;
    if (!entry)
        return NULL;
    if (entry->expires_us < now_us) {
        ids_lru_remove(lru, entry);
        return NULL;
    }
    unlink_use(lru, entry);
    link_use(lru, entry);
    return entry;
}

/* Doubles the buckets, which keeps chains at about one entry. */
static bool grow(struct ids_lru *lru)
{
    size_t count = MAX(lru->bucket_count * 2, 64);
    struct ids_lru_entry **buckets = calloc(count, sizeof *buckets);
    if (!buckets)
        return false;
    free(lru->buckets);
    lru->buckets = buckets;
    lru->bucket_count = count;
    for (struct ids_lru_entry *entry = lru->newest; entry; entry = entry->older)
        link_chain(lru, entry);
    return true;
}

struct ids_lru_entry *ids_lru_add(struct ids_lru *lru, struct ids_lru_key key, uint64_t now_us)
{
    assert(lru->max_entries > 0 && lru->count <= lru->max_entries);
    if (lru->count >= lru->max_entries) {
        lru->evicted += lru->oldest->expires_us >= now_us;
        ids_lru_remove(lru, lru->oldest);
    }
    return ids_lru_put(lru, key, NULL);
}

struct ids_lru_entry *ids_lru_put(struct ids_lru *lru, struct ids_lru_key key, void *value)
{
    if (lru->count >= lru->bucket_count && !grow(lru))
        return NULL;
    struct ids_lru_entry *entry = calloc(1, sizeof *entry);
    if (!entry)
        return NULL;
    entry->key = key;
    entry->value = value;
    entry->expires_us = UINT64_MAX;
    link_chain(lru, entry);
    link_use(lru, entry);
    lru->count++;
    return entry;
}

void ids_lru_fini(struct ids_lru *lru)
{
    for (struct ids_lru_entry *entry = lru->newest, *older; entry; entry = older) {
        older = entry->older;
        free_entry(lru, entry);
    }
    free(lru->buckets);
}
