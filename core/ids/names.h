/* A hash table from byte strings to numbers. It keeps a 128-bit hash of each key, not the key. */
#ifndef RIFFLE_IDS_NAMES_H
#define RIFFLE_IDS_NAMES_H
#include "core/ids/span.h"

#define NAMES_ABSENT SIZE_MAX

struct name_slot {
    uint64_t low, high; /* `high` is 0 in an empty slot. */
    size_t value;
};

/* All zero is empty. A table may instead be given zeroed slots of its own, a power of two and over
 * twice its keys; it then never allocates, and needs no names_fini(). */
struct names {
    struct name_slot *slots;
    size_t capacity, count;
};

/* `kind` is part of the key. */
size_t names_get(const struct names *names, uint64_t kind, struct span key);
bool names_put(struct names *names, uint64_t kind, struct span key, size_t value);
void names_fini(struct names *names);

/* Finds a key that was put in lower case and with kind 0, by a word in any case. */
size_t names_get_word(const struct names *names, struct span word);

/* Puts each of the words, which are separated by spaces, with kind 0. */
void names_put_words(struct names *names, const char *words, size_t value);

uint64_t names_hash(uint64_t kind, struct span key);
#endif
