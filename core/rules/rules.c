/* Editing a list of rules. Blocks may be shared with sets that are being scanned, so a removal
 * replaces a block by a copy, and an addition goes into a block only if nobody else holds it. */
#include "core/rules/rules.h"

#include <stdio.h>

#include "core/base/error.h"
#include "core/rules/syntax.h"

struct riffle_rules *riffle_rules_new(void)
{
    return calloc(1, sizeof(struct riffle_rules));
}

void riffle_rules_free(struct riffle_rules *rules)
{
    if (!rules)
        return;
    rules_truncate(rules, 0);
    notices_fini(&rules->skipped);
    notices_fini(&rules->warnings);
    rules_truncate_origins(rules, 0);
    free(rules->origins);
    free(rules->column);
    free(rules->parts);
    free(rules);
}

size_t riffle_rules_count(const struct riffle_rules *rules)
{
    return rules->count;
}

enum riffle_code riffle_rules_set_column(struct riffle_rules *rules, const char *column,
                                         struct riffle_error *err)
{
    char *copy = column ? strdup(column) : NULL;
    if (column && !copy)
        return error_nomem(err);
    free(rules->column);
    rules->column = copy;
    return RIFFLE_OK;
}

bool rules_add_origin(struct riffle_rules *rules, const struct rule_origin *origin)
{
    /* Each edit of a set is read under the same name. */
    if (rules->origin_count &&
        strcmp(rules->origins[rules->origin_count - 1].name, origin->name) == 0)
        return true;
    if (!ARRAY_RESERVE(rules->origins, rules->origin_capacity, rules->origin_count + 1))
        return false;
    struct rule_origin copy = *origin;
    copy.name = malloc(strlen(origin->name) + strlen(origin->format) + 2);
    if (!copy.name)
        return false;
    copy.format = stpcpy(copy.name, origin->name) + 1;
    stpcpy(copy.format, origin->format);
    rules->origins[rules->origin_count++] = copy;
    return true;
}

void rules_truncate_origins(struct riffle_rules *rules, size_t count)
{
    while (rules->origin_count > count)
        free(rules->origins[--rules->origin_count].name);
}

const struct rule_origin *rules_find_origin(const struct riffle_rules *rules, const char *name)
{
    for (size_t i = 0; rules && name && i < rules->origin_count; i++)
        if (strcmp(rules->origins[i].name, name) == 0)
            return &rules->origins[i];
    return NULL;
}

enum riffle_code rules_append(struct riffle_rules *rules, struct rule_block *block,
                              uint32_t lines_before, struct riffle_error *err)
{
    enum riffle_code rc = RIFFLE_OK;
    if (rules->count + block->count > RULES_MAX_COUNT)
        rc = error_set(err, RIFFLE_ERR_TOO_LARGE, "a set holds at most %d rules", RULES_MAX_COUNT);
    else if (!ARRAY_RESERVE(rules->parts, rules->part_capacity, rules->part_count + 1))
        rc = error_nomem(err);
    if (rc != RIFFLE_OK || !block->count) {
        block_unref(block);
        return rc;
    }
    rules->parts[rules->part_count++] =
        (struct rule_part){block, (uint32_t)rules->count, lines_before};
    rules->count += block->count;
    return RIFFLE_OK;
}

void rules_truncate(struct riffle_rules *rules, size_t part_count)
{
    assert(part_count <= rules->part_count);
    while (rules->part_count > part_count) {
        struct rule_part *part = &rules->parts[--rules->part_count];
        rules->count = part->first;
        block_unref(part->block);
    }
}

/* Returns the last block if it can take another rule of this file, and otherwise NULL. */
static struct rule_block *open_block(const struct riffle_rules *rules, const char *file)
{
    if (!rules->part_count || rules->count >= RULES_MAX_COUNT)
        return NULL;
    struct rule_block *block = rules->parts[rules->part_count - 1].block;
    bool same_file = file && block->file ? strcmp(file, block->file) == 0 : file == block->file;
    bool has_room = block->count < BLOCK_MAX_RULES && block->text_len < RULE_MAX_BYTES;
    return block->open && same_file && has_room && atomic_load(&block->references) == 1 ? block
                                                                                        : NULL;
}

enum riffle_code rules_add(struct riffle_rules *rules, const struct riffle_rule *rule,
                           struct riffle_error *err)
{
    assert(rule->id);
    size_t id_len = strlen(rule->id);
    struct rule_block *block = open_block(rules, rule->file);
    if (block) {
        if (!block_add(block, rule, id_len))
            return error_nomem(err);
        rules->count++;
        return RIFFLE_OK;
    }
    block = block_new(rule->file);
    if (!block || !block_add(block, rule, id_len)) {
        block_unref(block);
        return error_nomem(err);
    }
    block->open = true;
    return rules_append(rules, block, 0, err);
}

/* Adds a literal as the regex that matches it. */
static enum riffle_code add_quoted(struct riffle_rules *rules, struct riffle_rule *rule,
                                   struct riffle_error *err)
{
    uint8_t *room = malloc(2 * rule->length);
    if (!room)
        return error_nomem(err);
    syntax_quote(rule, room);
    enum riffle_code rc = rules_add(rules, rule, err);
    free(room);
    return rc;
}

/* Adds a regex, as a literal if it is one, just as the readers of files do. */
static enum riffle_code add_simplified(struct riffle_rules *rules, struct riffle_rule *rule,
                                       struct riffle_error *err)
{
    const struct span written = {rule->pattern, rule->length};
    uint8_t small[256], *room = rule->length <= sizeof small ? small : malloc(rule->length);
    if (!room)
        return error_nomem(err);
    syntax_simplify(rule, room);
    enum riffle_code rc = rules_add(rules, rule, err);
    /* Without the memory for that, the rule still matches, and shows as its literal. */
    if (rc == RIFFLE_OK && (rule->flags & RIFFLE_LITERAL))
        (void)block_keep_written(rules->parts[rules->part_count - 1].block, written);
    if (room != small)
        free(room);
    return rc;
}

enum riffle_code riffle_rules_add(struct riffle_rules *rules, const struct riffle_rule *rule,
                                  struct riffle_error *err)
{
    char place[24];
    struct riffle_rule named = *rule;
    if (!named.id) {
        snprintf(place, sizeof place, "%zu", rules->count + 1);
        named.id = place;
    }
    enum riffle_code rc = syntax_check_id(named.id, strlen(named.id), err);
    if (rc == RIFFLE_OK && (named.flags & ~(unsigned)RULE_PUBLIC_FLAGS))
        rc = error_set(err, RIFFLE_ERR_ARGUMENT, "unknown flags in 0x%x", named.flags);
    if (rc == RIFFLE_OK)
        rc = syntax_check_rule(&named, err);
    if (rc == RIFFLE_OK && !(named.flags & RIFFLE_LITERAL))
        return add_simplified(rules, &named, err);
    if (rc == RIFFLE_OK)
        return syntax_needs_regex(&named) ? add_quoted(rules, &named, err)
                                          : rules_add(rules, &named, err);
    error_locate(err, rule->file, rule->line, rule->column);
    return rc;
}

/* Returns a copy of the part's block without the rules at these `count` indices of the list, or
 * NULL when out of memory. */
static struct rule_block *copy_without(const struct rule_part *part, const uint32_t *indices,
                                       size_t count)
{
    struct rule_block *copy = block_new(part->block->file);
    for (size_t i = 0, dropped = 0; copy && i < part->block->count; i++) {
        if (dropped < count && indices[dropped] == part->first + i) {
            dropped++;
            continue;
        }
        struct riffle_rule rule = block_rule(part->block, i);
        if (!block_add(copy, &rule, block_id_len(part->block, i)) ||
            ((rule.flags & RULE_REWRITTEN) &&
             !block_keep_written(copy, block_written(part->block, i)))) {
            block_unref(copy);
            return NULL;
        }
    }
    if (!copy)
        return NULL;
    assert(copy->count + count == part->block->count);
    block_trim(copy);
    /* The copy still marks where its file was cut, but a reload must parse those lines again. */
    copy->source = part->block->source;
    copy->source.lines = 0;
    return copy;
}

bool rules_drop(struct riffle_rules *rules, const uint32_t *indices, size_t count)
{
    bool ok = true;
    size_t kept = 0, done = 0;
    rules->count = 0;
    for (size_t i = 0; i < rules->part_count; i++) {
        struct rule_part part = rules->parts[i];
        size_t from = done;
        while (done < count && indices[done] < part.first + part.block->count)
            done++;
        if (done > from) {
            struct rule_block *copy = copy_without(&part, indices + from, done - from);
            ok = ok && copy;
            if (copy) {
                block_unref(part.block);
                part.block = copy;
            }
        }
        part.first = (uint32_t)rules->count;
        rules->count += part.block->count;
        if (part.block->count)
            rules->parts[kept++] = part;
        else
            block_unref(part.block);
    }
    assert(done == count);
    rules->part_count = kept;
    return ok;
}

/* Where to start looking for the id. When the block's ids rise and this one lies outside their
 * range, that is the block's end. */
static size_t first_candidate(const struct rule_block *block, const char *id, size_t len)
{
    assert(block->count > 0);
    size_t last = block->count - 1;
    bool outside = id_compare(id, len, block_id(block, 0), block_id_len(block, 0)) < 0 ||
                   id_compare(id, len, block_id(block, last), block_id_len(block, last)) > 0;
    return outside && !block->ids_fall ? block->count : 0;
}

size_t riffle_rules_remove(struct riffle_rules *rules, const char *id)
{
    uint32_t *indices = NULL;
    size_t count = 0, capacity = 0, len = strlen(id);
    bool ok = true;
    for (size_t p = 0; p < rules->part_count; p++) {
        const struct rule_block *block = rules->parts[p].block;
        for (size_t i = first_candidate(block, id, len); i < block->count; i++) {
            if (id_compare(id, len, block_id(block, i), block_id_len(block, i)) != 0)
                continue;
            ok = ok && ARRAY_RESERVE(indices, capacity, count + 1);
            if (ok)
                indices[count] = rules->parts[p].first + (uint32_t)i;
            count++;
        }
    }
    if (!ok || !rules_drop(rules, indices, count))
        rules->out_of_memory = true;
    free(indices);
    return count;
}

struct riffle_rules *rules_copy(const struct riffle_rules *rules)
{
    struct riffle_rules *copy = riffle_rules_new();
    if (!copy || !(copy->parts = calloc(rules->part_count + 1, sizeof *copy->parts))) {
        free(copy);
        return NULL;
    }
    copy->part_capacity = rules->part_count + 1;
    for (size_t i = 0; i < rules->part_count; i++) {
        copy->parts[i] = rules->parts[i];
        block_ref(copy->parts[i].block);
    }
    copy->part_count = rules->part_count;
    copy->count = rules->count;
    for (size_t i = 0; i < rules->origin_count; i++) {
        if (!rules_add_origin(copy, &rules->origins[i])) {
            riffle_rules_free(copy);
            return NULL;
        }
    }
    return copy;
}

size_t rules_bytes(const struct riffle_rules *rules)
{
    size_t bytes = sizeof *rules + rules->part_capacity * sizeof *rules->parts +
                   notices_bytes(&rules->skipped) + notices_bytes(&rules->warnings);
    for (size_t i = 0; i < rules->part_count; i++)
        bytes += block_bytes(rules->parts[i].block);
    return bytes;
}

struct riffle_rule rules_get(const struct riffle_rules *rules, uint32_t index)
{
    const struct rule_part *part = rules_part(rules, index);
    struct riffle_rule rule = block_rule(part->block, index - part->first);
    rule.flags &= RULE_PUBLIC_FLAGS;
    rule.line += part->lines_before;
    return rule;
}

struct riffle_rule rules_get_written(const struct riffle_rules *rules, uint32_t index)
{
    const struct rule_part *part = rules_part(rules, index);
    struct riffle_rule rule = rules_get(rules, index);
    if (rules_flags(rules, index) & RULE_REWRITTEN) {
        struct span written = block_written(part->block, index - part->first);
        rule.pattern = written.data;
        rule.length = written.len;
        rule.flags &= ~(unsigned)RIFFLE_LITERAL;
    }
    return rule;
}
