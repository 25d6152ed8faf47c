/* A hash table from byte strings to numbers. It stores a 128-bit hash of each key instead of the
 * key, so the caller need not keep the string. Two keys with the same hash would count as one.
 * Many threads may read a map that nobody changes. */
#ifndef RIFFLE_BASE_STRMAP_H
#define RIFFLE_BASE_STRMAP_H
#include "core/base/span.h"

#define STRMAP_ABSENT SIZE_MAX

struct strmap_slot {
    uint64_t low, high; /* `high` is 0 in an empty slot. */
    size_t value;
};

/* All zero is empty. A table may instead be given zeroed slots of its own, a power of two and over
 * twice its keys; it then never allocates, and needs no strmap_fini(). */
struct strmap {
    struct strmap_slot *slots;
    size_t capacity, count;
};

/* Returns the key's value, or STRMAP_ABSENT. `kind` is part of the key, so one map can hold
 * several namespaces. */
size_t strmap_get(const struct strmap *map, uint64_t kind, struct span key);

/* Adds the key or replaces its value. Returns false when out of memory. */
bool strmap_put(struct strmap *map, uint64_t kind, struct span key, size_t value);
void strmap_fini(struct strmap *map);

/* Finds a key that was put in lower case and with kind 0, by a word in any case. */
size_t strmap_get_word(const struct strmap *map, struct span word);

/* Puts each of the words, which are separated by spaces, with kind 0. It cannot report a lack of
 * memory, so it is for a map that was given its slots. */
void strmap_put_words(struct strmap *map, const char *words, size_t value);

/* A 64-bit hash of the key, for callers with a table of their own. */
uint64_t strmap_hash(uint64_t kind, struct span key);
#endif
