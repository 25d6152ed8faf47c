#include "core/ids/detect/lru.h"

static struct ids_entry **bucket_of(const struct ids_table *table, struct ids_key key)
{
    return &table->buckets[key.low & (table->bucket_count - 1)];
}

static void unlink_use(struct ids_table *table, struct ids_entry *entry)
{
    *(entry->newer ? &entry->newer->older : &table->newest) = entry->older;
    *(entry->older ? &entry->older->newer : &table->oldest) = entry->newer;
}

static void link_use(struct ids_table *table, struct ids_entry *entry)
{
    entry->newer = NULL;
    entry->older = table->newest;
    *(table->newest ? &table->newest->newer : &table->oldest) = entry;
    table->newest = entry;
}

static void link_chain(struct ids_table *table, struct ids_entry *entry)
{
    struct ids_entry **bucket = bucket_of(table, entry->key);
    entry->chain = *bucket;
    *bucket = entry;
}

void ids_table_remove(struct ids_table *table, struct ids_entry *entry)
{
    struct ids_entry **link = bucket_of(table, entry->key);
    while (*link != entry)
        link = &(*link)->chain;
    *link = entry->chain;
    unlink_use(table, entry);
    table->count--;
    free(entry->variables.items);
    free(entry);
}

struct ids_entry *ids_table_find(struct ids_table *table, struct ids_key key, uint64_t now_us)
{
    if (table->oldest && table->oldest->expires_us < now_us)
        ids_table_remove(table, table->oldest);
    struct ids_entry *entry = table->count ? *bucket_of(table, key) : NULL;
    while (entry && (entry->key.low != key.low || entry->key.high != key.high))
        entry = entry->chain;
    if (!entry)
        return NULL;
    if (entry->expires_us < now_us) {
        ids_table_remove(table, entry);
        return NULL;
    }
    unlink_use(table, entry);
    link_use(table, entry);
    return entry;
}

static bool grow(struct ids_table *table)
{
    size_t count = MAX(table->bucket_count * 2, 64);
    struct ids_entry **buckets = calloc(count, sizeof *buckets);
    if (!buckets)
        return false;
    free(table->buckets);
    table->buckets = buckets;
    table->bucket_count = count;
    for (struct ids_entry *entry = table->newest; entry; entry = entry->older)
        link_chain(table, entry);
    return true;
}

struct ids_entry *ids_table_add(struct ids_table *table, struct ids_key key, uint64_t now_us)
{
    if (table->count >= table->max_entries) {
        table->evicted += table->oldest->expires_us >= now_us;
        ids_table_remove(table, table->oldest);
    }
    if (table->count >= table->bucket_count && !grow(table))
        return NULL;
    struct ids_entry *entry = calloc(1, sizeof *entry);
    if (!entry)
        return NULL;
    entry->key = key;
    link_chain(table, entry);
    link_use(table, entry);
    table->count++;
    return entry;
}

void ids_table_fini(struct ids_table *table)
{
    for (struct ids_entry *entry = table->newest, *older; entry; entry = older) {
        older = entry->older;
        free(entry->variables.items);
        free(entry);
    }
    free(table->buckets);
}
