/* A group is an exact dictionary of literals of similar length.
 *
 * Each literal has an anchor: normally its last byte, but an earlier one when its ending is common.
 * Filters name the bytes of the input that may be an anchor. The key, a fixed number of bytes up to
 * the anchor, is then looked up in a Bloom filter and in a hash table, and the literals with that
 * key are compared in full. */
#ifndef RIFFLE_LITERAL_GROUP_H
#define RIFFLE_LITERAL_GROUP_H
#include "core/base/byteset.h"
#include "core/engines/literal/literal.h"
#include "core/engines/literal/word.h"

enum {
    KEY_MAX = 16,
    WINDOW_MAX = 32,
    TAIL_MAX = 255,
    TEXT_MARGIN = 8 /* A word may be loaded across the end of a stored literal. */
};

struct entry {
    /* A word of the literal that is tested first, and all of a literal that fits in one. */
    uint64_t sample, sample_mask;
    uint32_t text; /* Offset in the group's text. */
    uint32_t len, rule;
    int8_t sample_at; /* From the anchor: at least -WINDOW_MAX, and at most 0. */
    uint8_t tail;     /* Bytes after the anchor. */
    bool caseless;
};

struct key_shape {
    uint64_t first_mask, last_mask; /* For the key's first word, and for a longer key's last. */
    unsigned len, last_at;
};

/* What holds for some literals. All zero is right for none. */
struct traits {
    unsigned max_tail;
    struct byteset runs;        /* The bytes of which a run can hold a whole match. */
    struct byteset run_anchors; /* Those of which a run can hold the word up to an anchor. */
    struct byteset alphabet;    /* What can match the window, or its last word. */
};

static inline void traits_join(struct traits *traits, const struct traits *other)
{
    traits->max_tail = MAX(traits->max_tail, other->max_tail);
    byteset_union(&traits->runs, &other->runs);
    byteset_union(&traits->run_anchors, &other->run_anchors);
    byteset_union(&traits->alphabet, &other->alphabet);
}

struct fallback;

struct group {
    struct key_shape key;
    uint64_t *bloom;
    uint32_t *starts; /* Bucket b is entries [starts[b], starts[b + 1]). */
    struct entry *entries;
    uint8_t *text;
    struct fallback *fallback;
    unsigned bloom_shift, bucket_shift;
    unsigned window; /* Every literal has this many bytes up to and including its anchor. */
    uint32_t count, longest;
    size_t text_len;
    struct traits traits;
    bool caseless; /* Some literal is. */
    uint8_t lanes; /* The bits of a filter's verdict that stand for this group. */
};

/* Reads the key that ends with *anchor, and up to seven bytes after it. */
static inline uint64_t key_hash(const struct key_shape *key, const uint8_t *anchor, bool is_long)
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

/* The start of the bucket for the upper half of a hash. Its end follows. */
static inline uint32_t *group_bucket(const struct group *group, uint32_t hash)
{
    return &group->starts[hash >> (group->bucket_shift - 32)];
}

static inline const uint8_t *entry_anchor(const struct group *group, const struct entry *entry)
{
    return group->text + entry->text + entry->len - entry->tail - 1;
}

/* Fills a zeroed group with the literals whose indices are in `members`. Their lengths must sum to
 * less than 4 GiB. False when out of memory; call literal_group_fini() either way. */
bool literal_group_init(struct group *group, const struct literal *literals,
                        const uint32_t *members, size_t count, const struct build *build);
void literal_group_fini(struct group *group);
size_t literal_group_bytes(const struct group *group);
#endif
