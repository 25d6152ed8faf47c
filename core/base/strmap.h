/* A hash table from byte strings to numbers. It keeps a 128-bit hash of each key, not the key. */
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

/* `kind` is part of the key. */
size_t strmap_get(const struct strmap *names, uint64_t kind, struct span key);
bool strmap_put(struct strmap *names, uint64_t kind, struct span key, size_t value);
void strmap_fini(struct strmap *names);

/* Finds a key that was put in lower case and with kind 0, by a word in any case. */
size_t strmap_get_word(const struct strmap *names, struct span word);

/* Puts each of the words, which are separated by spaces, with kind 0. */
void strmap_put_words(struct strmap *names, const char *words, size_t value);

uint64_t strmap_hash(uint64_t kind, struct span key);
#endif
