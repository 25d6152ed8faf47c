/* An interner gives each distinct key a number, counting from 0 in the order in which the keys
 * are first seen. A key is an array of one or more 64-bit words, such as the NFA states that
 * make up a DFA state. The caller writes it straight into the interner's memory, so it is never
 * copied. All zero is empty. One thread at a time may add keys. */
#ifndef RIFFLE_BASE_INTERNER_H
#define RIFFLE_BASE_INTERNER_H
#include "core/base/util.h"

#define INTERNER_FAILED UINT32_MAX

struct interner {
    uint64_t *words; /* All keys, one after the other. */
    size_t *starts;  /* Key i is words[starts[i]] up to words[starts[i + 1]]. */
    uint64_t *slots; /* The hash table: hash << 32 | (number + 1), or 0 in an empty slot. */
    size_t word_count, word_capacity, start_capacity, slot_count;
    uint32_t count;
};

/* Returns where to write the next key, of up to len words, or NULL when out of memory. Earlier
 * keys may move, so pointers from interner_key() become invalid. */
uint64_t *interner_room(struct interner *interner, size_t len);

/* Returns the number of the key of len words that was just written to that room, or
 * INTERNER_FAILED when out of memory. A new key gets the number that `count` had. */
uint32_t interner_commit(struct interner *interner, size_t len);

/* Does both steps for a key of one word that holds two numbers. */
uint32_t interner_pair(struct interner *interner, uint32_t high, uint32_t low);

static inline const uint64_t *interner_key(const struct interner *interner, uint32_t number)
{
    assert(number < interner->count);
    return interner->words + interner->starts[number];
}

/* The key's length in words. */
static inline size_t interner_key_len(const struct interner *interner, uint32_t number)
{
    assert(number < interner->count);
    return interner->starts[number + 1] - interner->starts[number];
}

/* The memory that the interner has allocated. */
size_t interner_bytes(const struct interner *interner);
void interner_fini(struct interner *interner);
#endif
