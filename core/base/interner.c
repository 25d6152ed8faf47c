/* The interner's hash table uses linear probing and is at most half full. Each slot has 32 bits
 * of its key's hash, so most other keys are passed over without being read, and growing the
 * table reads none. Building automata spends much of its time here. */
#include "core/base/interner.h"

static uint32_t hash_words(const uint64_t *words, size_t len)
{
    uint64_t hash = len;
    for (size_t i = 0; i < len; i++) {
        hash = (hash ^ words[i]) * UINT64_C(0x9e3779b97f4a7c15);
        hash ^= hash >> 32;
    }
    return (uint32_t)(hash * UINT64_C(0xbf58476d1ce4e5b9) >> 32);
}

static bool grow_slots(struct interner *interner)
{
    size_t count = MAX(interner->slot_count * 2, (size_t)64);
    uint64_t *slots = calloc(count, sizeof *slots);
    if (!slots)
        return false;
    for (size_t i = 0; i < interner->slot_count; i++) {
        uint64_t slot = interner->slots[i];
        if (!slot)
            continue;
        size_t at = slot >> 32 & (count - 1);
        while (slots[at])
            at = (at + 1) & (count - 1);
        slots[at] = slot;
    }
    free(interner->slots);
    interner->slots = slots;
    interner->slot_count = count;
    return true;
}

uint64_t *interner_room(struct interner *interner, size_t len)
{
    if (!ARRAY_RESERVE(interner->words, interner->word_capacity, interner->word_count + len))
        return NULL;
    return interner->words + interner->word_count;
}

/* Many keys are one word long, so the first word is compared before memcmp() is called. */
static bool key_equals(const struct interner *interner, uint32_t number, const uint64_t *key,
                       size_t len)
{
    const uint64_t *known = interner_key(interner, number);
    return interner_key_len(interner, number) == len && known[0] == key[0] &&
           (len == 1 || memcmp(known, key, len * sizeof *key) == 0);
}

uint32_t interner_commit(struct interner *interner, size_t len)
{
    assert(len > 0 && interner->word_count + len <= interner->word_capacity);
    if (interner->count >= interner->slot_count / 2 && !grow_slots(interner))
        return INTERNER_FAILED;
    const uint64_t *key = interner->words + interner->word_count;
    uint64_t hash = hash_words(key, len);
    size_t mask = interner->slot_count - 1, at = hash & mask;
    for (; interner->slots[at]; at = (at + 1) & mask) {
        uint32_t number = (uint32_t)interner->slots[at] - 1;
        if (interner->slots[at] >> 32 == hash && key_equals(interner, number, key, len))
            return number;
    }
    if (!ARRAY_RESERVE(interner->starts, interner->start_capacity, (size_t)interner->count + 2))
        return INTERNER_FAILED;
    interner->starts[interner->count] = interner->word_count;
    interner->word_count += len;
    interner->starts[++interner->count] = interner->word_count;
    interner->slots[at] = hash << 32 | interner->count;
    return interner->count - 1;
}

uint32_t interner_pair(struct interner *interner, uint32_t high, uint32_t low)
{
    uint64_t *key = interner_room(interner, 1);
    if (!key)
        return INTERNER_FAILED;
    *key = (uint64_t)high << 32 | low;
    return interner_commit(interner, 1);
}

size_t interner_bytes(const struct interner *interner)
{
    return (interner->word_capacity + interner->slot_count) * sizeof(uint64_t) +
           interner->start_capacity * sizeof(size_t);
}

void interner_fini(struct interner *interner)
{
    free(interner->words);
    free(interner->starts);
    free(interner->slots);
    *interner = (struct interner){0};
}
