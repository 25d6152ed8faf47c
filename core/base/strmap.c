#include "core/base/strmap.h"

#include <xxhash.h>

static struct strmap_slot key_of(uint64_t kind, struct span key)
{
    XXH128_hash_t hash = XXH3_128bits_withSeed(key.data, key.len, kind);
    return (struct strmap_slot){.low = hash.low64, .high = (hash.high64 ^ kind << 1) | 1};
}

/* The slot that holds the key, or the empty one where it belongs. */
static struct strmap_slot *probe(const struct strmap *names, const struct strmap_slot *key)
{
    for (size_t at = key->low;; at++) {
        struct strmap_slot *slot = &names->slots[at & (names->capacity - 1)];
        if (!slot->high || (slot->high == key->high && slot->low == key->low))
            return slot;
    }
}

size_t strmap_get(const struct strmap *names, uint64_t kind, struct span key)
{
    if (!names->count)
        return STRMAP_ABSENT;
    struct strmap_slot wanted = key_of(kind, key);
    const struct strmap_slot *slot = probe(names, &wanted);
    return slot->high ? slot->value : STRMAP_ABSENT;
}

static bool grow(struct strmap *names)
{
    struct strmap grown = {.capacity = MAX(names->capacity * 2, 64), .count = names->count};
    grown.slots = calloc(grown.capacity, sizeof *grown.slots);
    if (!grown.slots)
        return false;
    for (size_t i = 0; i < names->capacity; i++)
        if (names->slots[i].high)
            *probe(&grown, &names->slots[i]) = names->slots[i];
    free(names->slots);
    *names = grown;
    return true;
}

bool strmap_put(struct strmap *names, uint64_t kind, struct span key, size_t value)
{
    if (names->count >= names->capacity / 2 && !grow(names))
        return false;
    struct strmap_slot entry = key_of(kind, key);
    entry.value = value;
    struct strmap_slot *slot = probe(names, &entry);
    names->count += !slot->high;
    *slot = entry;
    return true;
}

void strmap_fini(struct strmap *names)
{
    free(names->slots);
    *names = (struct strmap){0};
}

size_t strmap_get_word(const struct strmap *names, struct span word)
{
    size_t found = strmap_get(names, 0, word);
    uint8_t lower[64];
    if (found != STRMAP_ABSENT || word.len > sizeof lower)
        return found;
    for (size_t i = 0; i < word.len; i++)
        lower[i] = ascii_lower(word.data[i]);
    return strmap_get(names, 0, (struct span){lower, word.len});
}

void strmap_put_words(struct strmap *names, const char *words, size_t value)
{
    for (struct span rest = span_of(words); rest.len;)
        strmap_put(names, 0, span_word(&rest), value);
}

uint64_t strmap_hash(uint64_t kind, struct span key)
{
    return XXH3_64bits_withSeed(key.data, key.len, kind);
}
