#include "core/ids/names.h"

#include <xxhash.h>

static struct name_slot key_of(uint64_t kind, struct span key)
{
    XXH128_hash_t hash = XXH3_128bits_withSeed(key.data, key.len, kind);
    return (struct name_slot){.low = hash.low64, .high = (hash.high64 ^ kind << 1) | 1};
}

/* The slot that holds the key, or the empty one where it belongs. */
static struct name_slot *probe(const struct names *names, const struct name_slot *key)
{
    for (size_t at = key->low;; at++) {
        struct name_slot *slot = &names->slots[at & (names->capacity - 1)];
        if (!slot->high || (slot->high == key->high && slot->low == key->low))
            return slot;
    }
}

size_t names_get(const struct names *names, uint64_t kind, struct span key)
{
    if (!names->count)
        return NAMES_ABSENT;
    struct name_slot wanted = key_of(kind, key);
    const struct name_slot *slot = probe(names, &wanted);
    return slot->high ? slot->value : NAMES_ABSENT;
}

static bool grow(struct names *names)
{
    struct names grown = {.capacity = MAX(names->capacity * 2, 64), .count = names->count};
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

bool names_put(struct names *names, uint64_t kind, struct span key, size_t value)
{
    if (names->count >= names->capacity / 2 && !grow(names))
        return false;
    struct name_slot entry = key_of(kind, key);
    entry.value = value;
    struct name_slot *slot = probe(names, &entry);
    names->count += !slot->high;
    *slot = entry;
    return true;
}

void names_fini(struct names *names)
{
    free(names->slots);
    *names = (struct names){0};
}

size_t names_get_word(const struct names *names, struct span word)
{
    size_t found = names_get(names, 0, word);
    uint8_t lower[64];
    if (found != NAMES_ABSENT || word.len > sizeof lower)
        return found;
    for (size_t i = 0; i < word.len; i++)
        lower[i] = ascii_lower(word.data[i]);
    return names_get(names, 0, (struct span){lower, word.len});
}

void names_put_words(struct names *names, const char *words, size_t value)
{
    for (struct span rest = span_of(words); rest.len;)
        names_put(names, 0, span_word(&rest), value);
}

uint64_t names_hash(uint64_t kind, struct span key)
{
    return XXH3_64bits_withSeed(key.data, key.len, kind);
}
