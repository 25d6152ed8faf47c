/* A run of rules from one file, packed into two arrays. Blocks are counted references, so a set and
 * its edited successor share all that the edit left alone. A shared block never changes. */
#ifndef RIFFLE_RULES_BLOCK_H
#define RIFFLE_RULES_BLOCK_H
#include <stdatomic.h>

#include "core/base/util.h"
#include "core/riffle.h"

enum {
    BLOCK_MAX_RULES = 2048, /* Where a block that grows rule by rule is closed. */
    RULE_MAX_BYTES = 1 << 30,
};

/* Kept beside the public flags. */
enum {
    RULE_PUBLIC_FLAGS = (RIFFLE_EXTENDED << 1) - 1,
    RULE_BOUNDED = 1 << 16, /* It has a min_offset or a max_offset. */
    RULE_TAGGED = 1 << 17,
    RULE_MIN_LENGTH = 1 << 18,
    RULE_IN_JSON = 1 << 19, /* In its file, the pattern has JSON's escapes. */
};

/* At text + at lie the pattern, a NUL, the id and a NUL. */
struct rule_record {
    uint32_t at, length;
    uint32_t line, column; /* The line counts from the block's place in its file. */
    uint32_t flags;
};

/* What few rules have. One allocation holds it and its strings. */
struct rule_extra {
    uint64_t min_offset, max_offset, min_length;
    const char *metadata;
    size_t tag_count;
    const char *tags[];
};

/* Identifies the lines that a block was read from, with their file and the way they were read. */
struct block_source {
    uint64_t hash[2], last_line;
    size_t bytes;
    uint32_t lines; /* 0 when the block does not stand for its lines alone. */
};

struct rule_block {
    atomic_size_t references;
    struct rule_record *records;
    size_t count, capacity;
    uint8_t *text;
    size_t text_len, text_capacity;
    struct rule_extra **extras; /* By record, up to the last that has one. */
    size_t extra_count, extra_capacity, extra_bytes;
    uint32_t any_flags; /* The union of the records' flags. */
    bool ids_fall;      /* Some id does not come after the one before it, by id_compare(). */
    bool open;          /* riffle_rules_add() may append to it. */
    struct block_source source;
    char *file; /* May be NULL. */
};

struct rule_block *block_new(const char *file);
struct rule_block *block_ref(struct rule_block *block);
void block_unref(struct rule_block *block);
size_t block_bytes(const struct rule_block *block);

/* Copies a rule to the block's end, but for its file. The id has id_len bytes and needs no
 * terminator. The pattern may already lie at block_room(). False when out of memory. */
bool block_add(struct rule_block *block, const struct riffle_rule *rule, size_t id_len);

/* Where the next pattern goes, with room for `bytes` of pattern and id. NULL when out of memory. */
static inline uint8_t *block_room(struct rule_block *block, size_t bytes)
{
    size_t need = block->text_len + bytes + 2;
    if (need > UINT32_MAX || !ARRAY_RESERVE(block->text, block->text_capacity, need))
        return NULL;
    return block->text + block->text_len;
}

/* Gives back the memory that was reserved and not used. */
void block_trim(struct rule_block *block);

/* The rule has the internal flags too, and the block's own line number. */
struct riffle_rule block_rule(const struct rule_block *block, size_t index);

static inline const char *block_id(const struct rule_block *block, size_t index)
{
    const struct rule_record *record = &block->records[index];
    return (const char *)block->text + record->at + record->length + 1;
}

static inline size_t block_id_len(const struct rule_block *block, size_t index)
{
    size_t end = index + 1 < block->count ? block->records[index + 1].at : block->text_len;
    return end - block->records[index].at - block->records[index].length - 2;
}

/* Shorter ids first, so that numbers are in their usual order. */
static inline int id_compare(const char *a, size_t a_len, const char *b, size_t b_len)
{
    return a_len != b_len ? (a_len > b_len) - (a_len < b_len) : memcmp(a, b, a_len);
}
#endif
