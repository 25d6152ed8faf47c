/* A block is a sequence of rules from one file, packed into two arrays: fixed-size records, and
 * the text that they point into. A rule costs 22 bytes beside its pattern and id.
 *
 * Blocks are reference counted, so that a set and its edited successor share all that the edit
 * left alone. A block with more than one reference never changes, so any thread may read it. */
#ifndef RIFFLE_RULES_BLOCK_H
#define RIFFLE_RULES_BLOCK_H
#include <stdatomic.h>

#include "core/base/span.h"
#include "core/rules/indicators/flags.h"

enum {
    BLOCK_MAX_RULES = 2048, /* Where a block that grows rule by rule is closed. */
    RULE_MAX_BYTES = 1 << 30,
};

/* Internal flags, kept in the same word as those of enum riffle_flag and of indicators. */
enum {
    RULE_PUBLIC_FLAGS = (RIFFLE_EXTENDED << 1) - 1,
    RULE_BOUNDED = 1 << 16,    /* It has a min_offset or a max_offset. */
    RULE_TAGGED = 1 << 17,     /* It has tags. */
    RULE_MIN_LENGTH = 1 << 18, /* It has a min_length. */
    RULE_IN_JSON = 1 << 19,    /* In its file, the pattern has JSON's escapes. */
    RULE_REWRITTEN = 1 << 15,  /* block_keep_written() has its regex as the user wrote it. */

    /* The flags that decide what a rule matches. */
    RULE_MATCHING_FLAGS = ~(RULE_TAGGED | RULE_IN_JSON | RULE_REWRITTEN),
};

/* One rule. From offset `at` of the block's text lie its pattern of `length` bytes, a NUL, its
 * id and a NUL, and with RULE_REWRITTEN the regex as it was written and a NUL. */
struct rule_record {
    uint32_t at, length;
    uint32_t line, column; /* The line counts from the block's place in its file. */
    uint32_t flags;
};

/* The fields that few rules have. One allocation holds the struct and its strings. */
struct rule_extra {
    uint64_t min_offset, max_offset, min_length;
    const char *metadata;
    size_t tag_count;
    const char *tags[];
};

/* A fingerprint of the lines that a block was read from, which also covers their file's name and
 * the options. A reload that finds the same fingerprint shares the block instead of parsing. */
struct block_source {
    uint64_t hash[2];   /* 128 bits of hash over all the lines. */
    uint64_t last_line; /* The hash of the last line, by which cutter.c finds the block again. */
    size_t bytes;
    uint32_t lines; /* 0 forbids sharing: the lines gave notices, or rules were removed. */
};

struct rule_block {
    atomic_size_t references;
    struct rule_record *records;
    size_t count, capacity;
    uint8_t *text;
    size_t text_len, text_capacity;
    struct rule_extra **extras; /* For each record up to the last that has one; else NULL. */
    size_t extra_count, extra_capacity, extra_bytes;
    uint32_t any_flags; /* The union of the records' flags. */
    bool ids_fall;      /* The ids are not in strictly rising order, by id_compare(). */
    bool open;          /* riffle_rules_add() may append to it. */
    struct block_source source;
    char *file; /* May be NULL. */
};

/* Returns an empty block with one reference and a copy of the file's name, or NULL when out of
 * memory. block_unref() accepts NULL. */
struct rule_block *block_new(const char *file);
struct rule_block *block_ref(struct rule_block *block);
void block_unref(struct rule_block *block);
size_t block_bytes(const struct rule_block *block);

/* Copies a rule to the block's end. rule->file is ignored, since the block has the name. The id
 * has id_len bytes and needs no terminator. The pattern may already lie at block_room(), which
 * saves the copy. Returns false when out of memory. */
bool block_add(struct rule_block *block, const struct riffle_rule *rule, size_t id_len);

/* Returns where the next rule's pattern goes, with room for `bytes` of pattern and id together,
 * or NULL when out of memory. The text of earlier rules may move. */
static inline uint8_t *block_room(struct rule_block *block, size_t bytes)
{
    size_t need = block->text_len + bytes + 2;
    if (need > UINT32_MAX || !ARRAY_RESERVE(block->text, block->text_capacity, need))
        return NULL;
    return block->text + block->text_len;
}

/* Keeps the regex from which the last rule's pattern was made, to show it to users. Returns false
 * when out of memory. */
bool block_keep_written(struct rule_block *block, struct span regex);

/* That regex, for a rule with RULE_REWRITTEN. */
struct span block_written(const struct rule_block *block, size_t index);

/* Gives back the memory that was reserved and not used. */
void block_trim(struct rule_block *block);

/* Returns a rule that points into the block. Its flags include the internal ones, and its line
 * counts from the block's start; rules_get() gives the public form. */
struct riffle_rule block_rule(const struct rule_block *block, size_t index);

static inline const char *block_id(const struct rule_block *block, size_t index)
{
    assert(index < block->count);
    const struct rule_record *record = &block->records[index];
    return (const char *)block->text + record->at + record->length + 1;
}

/* The id ends where the next rule's text starts, so its length need not be stored. */
static inline size_t block_id_len(const struct rule_block *block, size_t index)
{
    assert(index < block->count);
    if (UNLIKELY(block->records[index].flags & RULE_REWRITTEN))
        return strlen(block_id(block, index));
    size_t end = index + 1 < block->count ? block->records[index + 1].at : block->text_len;
    return end - block->records[index].at - block->records[index].length - 2;
}

/* Orders ids by length and then by bytes, so that numbers come in their usual order. */
static inline int id_compare(const char *a, size_t a_len, const char *b, size_t b_len)
{
    return a_len != b_len ? (a_len > b_len) - (a_len < b_len) : memcmp(a, b, a_len);
}
#endif
