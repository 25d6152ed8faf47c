/* A group is an exact dictionary of literals of similar length.
 *
 * Each literal has an anchor: normally its last byte, but an earlier one when its ending is
 * common. Filters name the bytes of the input that may be an anchor. The key, a fixed number of
 * bytes up to the anchor, is then looked up in a Bloom filter and in a hash table, and the
 * literals with that key are compared in full. In a group whose shortest literal has 8 bytes:
 *
 *     G E T   / a d m i n . p h p 0 0 0
 *                 |<--- key --->| tail       The last p is the anchor; the padding is the tail.
 *
 * The window is as long as the group's shortest literal, so every literal has all of it. Filters
 * may look at any of its bytes, and the key is its last KEY_MAX bytes at most.
 *
 * The hash table is an array of entries sorted by bin, with the index at which each bin starts.
 * A group is immutable once built, except for its fall-back, which has its own lock. */
#ifndef RIFFLE_LITERAL_GROUP_H
#define RIFFLE_LITERAL_GROUP_H
#include "core/base/byteset.h"
#include "core/engines/literal/literal.h"
#include "core/engines/literal/word.h"

enum {
    KEY_MAX = 16,        /* Two words. */
    WINDOW_MAX = 32,     /* A longer window would let no filter skip more. */
    TAIL_MAX = 255,      /* An entry keeps its tail in a byte. */
    REQUIRED_REACH = 32, /* The bytes up to an anchor among which a required byte lies. */
    TEXT_MARGIN = 8      /* A word may be loaded across the end of a stored literal. */
};

/* One literal in the hash table. */
struct literal_entry {
    /* The check word is eight bytes of the literal that are compared first, which rejects most
     * candidates without a load from the text. It is all of a literal that fits in one word. The
     * mask drops the bytes past the literal, and the case bits of a caseless one. */
    uint64_t check, check_mask;
    uint32_t text; /* Offset in the group's text. */
    uint32_t len, rule;
    int8_t check_at; /* Where that word starts, from the anchor: -WINDOW_MAX to 0. */
    uint8_t tail;    /* Bytes after the anchor. */
    bool caseless;
};

/* How a key is read from the input: as one word, or as two that may overlap. */
struct literal_key_shape {
    uint64_t first_mask, last_mask; /* For the key's first word, and for a longer key's last. */
    unsigned len, last_at;
};

/* A range of byte values, one of which every literal has near its anchor. UTF-16 strings all have
 * a zero, host names a dot, and Russian words a byte above 127. */
struct required_byte {
    uint8_t low, span; /* The range is low to low + span. */
};

static inline bool required_byte_is(struct required_byte required, uint8_t c)
{
    return (uint8_t)(c - required.low) <= required.span;
}

/* Facts about a collection of literals that let a scan skip input. All zero is right for an
 * empty collection. A run is a stretch of one repeated byte. */
struct literal_traits {
    unsigned max_tail;
    struct byteset runs;         /* The bytes of which a run can hold a whole match. */
    struct byteset run_anchors;  /* The same for the 8 bytes that end with an anchor. */
    struct byteset alphabet;     /* The bytes that can match the last 8 of a window. */
    struct byteset not_required; /* The candidates of required.h that some literal lacks. */
};

static inline void literal_traits_join(struct literal_traits *traits,
                                       const struct literal_traits *other)
{
    traits->max_tail = MAX(traits->max_tail, other->max_tail);
    byteset_union(&traits->runs, &other->runs);
    byteset_union(&traits->run_anchors, &other->run_anchors);
    byteset_union(&traits->alphabet, &other->alphabet);
    byteset_union(&traits->not_required, &other->not_required);
}

struct literal_fallback;

struct literal_group {
    struct literal_key_shape key;
    uint64_t *bloom;
    uint32_t *starts; /* Bin b is entries [starts[b], starts[b + 1]). */
    struct literal_entry *entries;
    uint8_t *text; /* A copy of the literals, one after another. */
    struct literal_fallback *fallback;
    unsigned bloom_shift, bin_shift;
    unsigned window; /* Every literal has this many bytes up to and including its anchor. */
    uint32_t count, longest;
    size_t text_len;
    struct literal_traits traits;
    bool caseless; /* Whether any literal is. Keys and grams then ignore bit 0x20. */
};

/* Hashes the key that ends with *anchor. It reads up to seven bytes after the anchor. is_long
 * may be false only for keys of at most 8 bytes. */
static inline uint64_t key_hash(const struct literal_key_shape *key, const uint8_t *anchor,
                                bool is_long)
{
    const uint8_t *first = anchor + 1 - key->len;
    uint64_t hash = (word_at(first) & key->first_mask) * WORD_MIXER;
    if (is_long)
        hash += (word_at(first + key->last_at) & key->last_mask) * UINT64_C(0xc2b2ae3d27d4eb4f);
    return hash;
}

/* A key sets these two bits of the Bloom word hash >> bloom_shift. */
static inline unsigned bloom_bit(uint64_t hash, unsigned which)
{
    return hash >> (32 + 6 * which) & 63;
}

static inline uint64_t bloom_bits_of(uint64_t hash)
{
    return UINT64_C(1) << bloom_bit(hash, 0) | UINT64_C(1) << bloom_bit(hash, 1);
}

static inline bool bloom_word_has(uint64_t word, uint64_t hash)
{
    return word >> bloom_bit(hash, 0) & word >> bloom_bit(hash, 1) & 1;
}

/* Points to the index of the first entry in the bin for the upper half of a hash. The next
 * element is the index at which that bin ends. */
static inline uint32_t *group_bin(const struct literal_group *group, uint32_t hash)
{
    return &group->starts[hash >> (group->bin_shift - 32)];
}

/* The address of an entry's anchor in the group's own copy of the literal. */
static inline const uint8_t *entry_anchor(const struct literal_group *group,
                                          const struct literal_entry *entry)
{
    return group->text + entry->text + entry->len - entry->tail - 1;
}

/* Fills a zeroed group with the literals whose indices are in `members`. Their lengths must sum to
 * less than 4 GiB. False when out of memory; call literal_group_fini() either way. */
bool literal_group_init(struct literal_group *group, const struct literal *literals,
                        const uint32_t *members, size_t count, const struct build *build);
void literal_group_fini(struct literal_group *group);
size_t literal_group_bytes(const struct literal_group *group);
#endif
