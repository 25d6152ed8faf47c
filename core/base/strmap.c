/* Linear probing in a table that is at most half full, keyed by XXH3's 128-bit hash. */
#include "core/base/strmap.h"

#include <xxhash.h>

/* The slot that stands for a key. One bit of `high` is set, so that it never looks empty. */
static struct strmap_slot key_of(uint64_t kind, struct span key)
{
    XXH128_hash_t hash = XXH3_128bits_withSeed(key.data, key.len, kind);
    return (struct strmap_slot){.low = hash.low64, .high = (hash.high64 ^ kind << 1) | 1};
}

/* The slot that holds the key, or the empty one where it belongs. */
static struct strmap_slot *probe(const struct strmap *map, const struct strmap_slot *key)
{
    assert(map->count < map->capacity && (map->capacity & (map->capacity - 1)) == 0);
    for (size_t at = key->low;; at++) {
        struct strmap_slot *slot = &map->slots[at & (map->capacity - 1)];
        if (!slot->high || (slot->high == key->high && slot->low == key->low))
            return slot;
    }
}

size_t strmap_get(const struct strmap *map, uint64_t kind, struct span key)
{
    if (!map->count)
        return STRMAP_ABSENT;
    struct strmap_slot wanted = key_of(kind, key);
    const struct strmap_slot *slot = probe(map, &wanted);
    return slot->high ? slot->value : STRMAP_ABSENT;
}

static bool grow(struct strmap *map)
{
    struct strmap grown = {.capacity = MAX(map->capacity * 2, 64), .count = map->count};
    grown.slots = calloc(grown.capacity, sizeof *grown.slots);
    if (!grown.slots)
        return false;
    for (size_t i = 0; i < map->capacity; i++)
        if (map->slots[i].high)
            *probe(&grown, &map->slots[i]) = map->slots[i];
    free(map->slots);
    *map = grown;
    return true;
}

bool strmap_put(struct strmap *map, uint64_t kind, struct span key, size_t value)
{
    if (map->count >= map->capacity / 2 && !grow(map))
        return false;
    struct strmap_slot entry = key_of(kind, key);
    entry.value = value;
    struct strmap_slot *slot = probe(map, &entry);
    map->count += !slot->high;
    *slot = entry;
    return true;
}

void strmap_fini(struct strmap *map)
{
    free(map->slots);
    *map = (struct strmap){0};
}

/* Most words are written in lower case already, so the word is first tried as it is. */
size_t strmap_get_word(const struct strmap *map, struct span word)
{
    size_t found = strmap_get(map, 0, word);
    uint8_t lower[64];
    if (found != STRMAP_ABSENT || word.len > sizeof lower)
        return found;
    for (size_t i = 0; i < word.len; i++)
        lower[i] = ascii_lower(word.data[i]);
    return strmap_get(map, 0, (struct span){lower, word.len});
}

void strmap_put_words(struct strmap *map, const char *words, size_t value)
{
    for (struct span rest = span_of(words); rest.len;)
        strmap_put(map, 0, span_word(&rest), value);
}

uint64_t strmap_hash(uint64_t kind, struct span key)
{
    return XXH3_64bits_withSeed(key.data, key.len, kind);
}
