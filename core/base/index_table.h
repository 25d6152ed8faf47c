/* A hash table of indices into an array that the caller keeps, for work outside the scan loops.
 *
 * A slot holds an index and 32 bits of its item's hash. The table never sees the items, so the
 * caller hashes and compares them, and any kind of key will do. To find an item or else add it:
 *
 *     if (!index_table_reserve(&table, 1))
 *         return out_of_memory;
 *     struct index_table_probe probe = index_table_probe(hash_of(wanted));
 *     for (uint32_t index; index_table_next(&table, &probe, &index);)
 *         if (equal(&items[index], wanted))
 *             return index;
 *     index_table_add(&table, &probe, count);
 *     items[count++] = *wanted;
 *
 * Collisions are resolved by linear probing, so many items with one hash make it quadratic: add
 * each key once, and chain equal items in an array of your own. Nothing can be removed. */
#ifndef RIFFLE_BASE_INDEX_TABLE_H
#define RIFFLE_BASE_INDEX_TABLE_H
#include "core/base/util.h"

struct index_table_slot {
    uint32_t hash;
    uint32_t index_plus_one; /* 0 in an empty slot. */
};

/* All zero is empty. */
struct index_table {
    struct index_table_slot *slots;
    size_t slot_count; /* 0, or a power of two that is at least 1.5 times `count`. */
    size_t count;
};

/* One look-up in progress. Reserving room or adding an index ends all that are under way. */
struct index_table_probe {
    uint32_t hash;
    size_t at; /* The next slot to look at, before it is reduced to the table's size. */
};

/* Makes room for `more` further indices. Returns false when out of memory, and the table is then
 * unchanged. */
bool index_table_reserve(struct index_table *table, size_t more);

/* Frees the slots and leaves the table empty. */
void index_table_fini(struct index_table *table);

/* Starts a look-up. Only the low 32 bits of the hash are used, and they must be well mixed. */
static inline struct index_table_probe index_table_probe(uint64_t hash)
{
    return (struct index_table_probe){.hash = (uint32_t)hash, .at = (uint32_t)hash};
}

/* Stores in *index the next index that was added with the probe's hash. Returns false when there
 * is no other; the probe then rests on the empty slot that index_table_add() fills. */
static inline bool index_table_next(const struct index_table *table,
                                    struct index_table_probe *probe, uint32_t *index)
{
    while (table->slot_count) {
        struct index_table_slot slot = table->slots[probe->at & (table->slot_count - 1)];
        if (!slot.index_plus_one)
            break;
        probe->at++;
        if (slot.hash == probe->hash) {
            *index = slot.index_plus_one - 1;
            return true;
        }
    }
    return false;
}

/* Adds an index below UINT32_MAX under the probe's hash. Room must have been reserved before the
 * probe started, and index_table_next() must have returned false for it. */
static inline void index_table_add(struct index_table *table, const struct index_table_probe *probe,
                                   uint32_t index)
{
    assert(index < UINT32_MAX);
    assert(3 * (table->count + 1) <= 2 * table->slot_count);
    struct index_table_slot *slot = &table->slots[probe->at & (table->slot_count - 1)];
    assert(!slot->index_plus_one);
    *slot = (struct index_table_slot){probe->hash, index + 1};
    table->count++;
}
#endif
