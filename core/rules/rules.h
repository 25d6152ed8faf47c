/* The inside of struct riffle_rules. A list of rules is an array of parts, each of which refers
 * to a block (block.h) and says where that block stands in this list. Copying a list copies only
 * the parts. A rule's index is its place in the whole list, counted from 0. */
#ifndef RIFFLE_RULES_RULES_H
#define RIFFLE_RULES_RULES_H
#include "core/rules/block.h"
#include "core/rules/notices.h"

enum {
    RULES_MAX_BITS = 26,
    RULES_MAX_COUNT = 1 << RULES_MAX_BITS,
};
#define RULE_NONE UINT32_MAX

struct rule_part {
    struct rule_block *block; /* Never empty. */
    uint32_t first;           /* The index of its first rule. */
    uint32_t lines_before;    /* The lines of the file before the block. */
};

/* A file that was read into the list. */
struct rule_origin {
    char *name;   /* One allocation holds both strings. */
    char *format; /* For people: its name, and perhaps more in brackets. */
    size_t count; /* The rules that it gave. */
    bool is_page; /* It seems to be a server's answer, and was loaded all the same. */
};

struct riffle_rules {
    struct rule_part *parts;
    size_t part_count, part_capacity;
    size_t count;
    struct notices skipped, warnings;
    struct rule_origin *origins;
    size_t origin_count, origin_capacity;
    char *column;       /* Of the tables that are read next, or NULL. */
    bool out_of_memory; /* riffle_rules_remove() failed. Compiling reports it. */
};

/* Adds a block at the end, with `lines_before` lines of its file before it. Takes the caller's
 * reference, also on failure. An empty block is dropped. */
RIFFLE_MUST_USE enum riffle_code rules_append(struct riffle_rules *rules, struct rule_block *block,
                                              uint32_t lines_before, struct riffle_error *err);

/* Like riffle_rules_add(), for a rule that has an id, was checked already, and may have internal
 * flags. */
RIFFLE_MUST_USE enum riffle_code
rules_add(struct riffle_rules *rules, const struct riffle_rule *rule, struct riffle_error *err);

/* Copies the origin to the end of the list. False when out of memory. */
bool rules_add_origin(struct riffle_rules *rules, const struct rule_origin *origin);
void rules_truncate_origins(struct riffle_rules *rules, size_t count);

/* NULL when no file had the name. Both arguments may be NULL. */
const struct rule_origin *rules_find_origin(const struct riffle_rules *rules, const char *name);

/* Drops the parts from this one on. */
void rules_truncate(struct riffle_rules *rules, size_t part_count);

/* Removes the rules at these indices, which are in strictly rising order. Returns false when out
 * of memory; the list is then still valid, but only some of the rules are gone. */
bool rules_drop(struct riffle_rules *rules, const uint32_t *indices, size_t count);

/* Returns a list that shares the blocks, and has the origins but no notices, or NULL when out of
 * memory. */
struct riffle_rules *rules_copy(const struct riffle_rules *rules);
size_t rules_bytes(const struct riffle_rules *rules);

/* Finds the part that holds the rule, by a binary search without branches. */
static inline const struct rule_part *rules_part(const struct riffle_rules *rules, uint32_t index)
{
    assert(index < rules->count);
    const struct rule_part *part = rules->parts;
    for (size_t left = rules->part_count; left > 1; left -= left / 2)
        part += part[left / 2].first <= index ? left / 2 : 0;
    return part;
}

/* The rule's flags, the internal ones included. */
static inline uint32_t rules_flags(const struct riffle_rules *rules, uint32_t index)
{
    const struct rule_part *part = rules_part(rules, index);
    return part->block->records[index - part->first].flags;
}

/* The union of all the rules' flags. */
static inline uint32_t rules_any_flags(const struct riffle_rules *rules)
{
    uint32_t flags = 0;
    for (size_t i = 0; i < rules->part_count; i++)
        flags |= rules->parts[i].block->any_flags;
    return flags;
}

/* Returns the rule as users see it: with the public flags only, and its line in the file. Its
 * pointers stay valid until the list is changed. */
struct riffle_rule rules_get(const struct riffle_rules *rules, uint32_t index);

/* The same, but a regex that was rewritten for the engines is given as it was written. */
struct riffle_rule rules_get_written(const struct riffle_rules *rules, uint32_t index);
#endif
