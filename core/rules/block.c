/* Building blocks of rules, and reading a rule back out of one. */
#include "core/rules/block.h"

struct rule_block *block_new(const char *file)
{
    struct rule_block *block = calloc(1, sizeof *block);
    if (!block)
        return NULL;
    atomic_init(&block->references, 1);
    if (file && !(block->file = strdup(file))) {
        free(block);
        return NULL;
    }
    return block;
}

struct rule_block *block_ref(struct rule_block *block)
{
    assert(atomic_load(&block->references) > 0);
    atomic_fetch_add_explicit(&block->references, 1, memory_order_relaxed);
    return block;
}

void block_unref(struct rule_block *block)
{
    if (!block || atomic_fetch_sub_explicit(&block->references, 1, memory_order_acq_rel) > 1)
        return;
    for (size_t i = 0; i < block->extra_count; i++)
        free(block->extras[i]);
    free(block->extras);
    free(block->records);
    free(block->text);
    free(block->file);
    free(block);
}

size_t block_bytes(const struct rule_block *block)
{
    return sizeof *block + block->capacity * sizeof *block->records + block->text_capacity +
           block->extra_capacity * sizeof *block->extras + block->extra_bytes;
}

/* Copies the string to *cursor, moves the cursor past its terminator, and returns the copy. */
static const char *pack(char **cursor, const char *string)
{
    char *copy = *cursor;
    *cursor = stpcpy(copy, string) + 1;
    return copy;
}

/* Stores the bounds, tags and metadata of the rule that is about to be added. */
static bool add_extra(struct rule_block *block, const struct riffle_rule *rule)
{
    size_t head = sizeof(struct rule_extra) + rule->tag_count * sizeof(char *);
    size_t bytes = head + (rule->metadata ? strlen(rule->metadata) + 1 : 0);
    for (size_t i = 0; i < rule->tag_count; i++)
        bytes += strlen(rule->tags[i]) + 1;
    if (!ARRAY_RESERVE(block->extras, block->extra_capacity, block->count + 1))
        return false;
    struct rule_extra *extra = malloc(bytes);
    if (!extra)
        return false;

    char *cursor = (char *)extra + head;
    extra->min_offset = rule->min_offset;
    extra->max_offset = rule->max_offset;
    extra->min_length = rule->min_length;
    extra->metadata = rule->metadata ? pack(&cursor, rule->metadata) : NULL;
    extra->tag_count = rule->tag_count;
    for (size_t i = 0; i < rule->tag_count; i++)
        extra->tags[i] = pack(&cursor, rule->tags[i]);

    while (block->extra_count < block->count)
        block->extras[block->extra_count++] = NULL;
    block->extras[block->extra_count++] = extra;
    block->extra_bytes += bytes;
    return true;
}

bool block_add(struct rule_block *block, const struct riffle_rule *rule, size_t id_len)
{
    assert(atomic_load(&block->references) == 1);
    assert(rule->length <= RULE_MAX_BYTES);
    uint8_t *text = block_room(block, rule->length + id_len);
    if (!text || !ARRAY_RESERVE(block->records, block->capacity, block->count + 1))
        return false;
    uint32_t flags = rule->flags & ~(uint32_t)RULE_REWRITTEN;
    if (rule->min_offset || rule->max_offset || rule->min_length || rule->tag_count ||
        rule->metadata) {
        if (!add_extra(block, rule))
            return false;
        flags |= (rule->min_offset || rule->max_offset ? RULE_BOUNDED : 0) |
                 (rule->min_length ? RULE_MIN_LENGTH : 0) | (rule->tag_count ? RULE_TAGGED : 0);
    }
    /* While the ids rise they are known to differ, which spares the compiler a hash table. */
    if (block->count && !block->ids_fall)
        block->ids_fall = id_compare(block_id(block, block->count - 1),
                                     block_id_len(block, block->count - 1), rule->id, id_len) >= 0;
    if (rule->length && rule->pattern != text)
        memcpy(text, rule->pattern, rule->length);
    text[rule->length] = '\0';
    memcpy(text + rule->length + 1, rule->id, id_len);
    text[rule->length + 1 + id_len] = '\0';

    block->records[block->count++] = (struct rule_record){.at = (uint32_t)block->text_len,
                                                          .length = (uint32_t)rule->length,
                                                          .line = rule->line,
                                                          .column = rule->column,
                                                          .flags = flags};
    block->text_len += rule->length + id_len + 2;
    block->any_flags |= flags;
    return true;
}

bool block_keep_written(struct rule_block *block, struct span regex)
{
    assert(block->count > 0 && atomic_load(&block->references) == 1);
    struct rule_record *record = &block->records[block->count - 1];
    /* A regex without escapes is its own literal, and is not stored twice. */
    if (regex.len == record->length && memcmp(regex.data, block->text + record->at, regex.len) == 0)
        regex.len = 0;
    uint8_t *text = block_room(block, regex.len);
    if (!text)
        return false;
    memcpy(text, regex.data, regex.len);
    text[regex.len] = '\0';
    block->text_len += regex.len + 1;
    record->flags |= RULE_REWRITTEN;
    return true;
}

struct span block_written(const struct rule_block *block, size_t index)
{
    const struct rule_record *record = &block->records[index];
    assert(record->flags & RULE_REWRITTEN);
    size_t start = record->at + record->length + block_id_len(block, index) + 2;
    size_t end = (index + 1 < block->count ? record[1].at : block->text_len) - 1;
    return start < end ? (struct span){block->text + start, end - start}
                       : (struct span){block->text + record->at, record->length};
}

void block_trim(struct rule_block *block)
{
    assert(atomic_load(&block->references) == 1);
    if (!block->count)
        return;
    struct rule_record *records = realloc(block->records, block->count * sizeof *records);
    if (records) {
        block->records = records;
        block->capacity = block->count;
    }
    uint8_t *text = realloc(block->text, block->text_len);
    if (text) {
        block->text = text;
        block->text_capacity = block->text_len;
    }
}

struct riffle_rule block_rule(const struct rule_block *block, size_t index)
{
    assert(index < block->count);
    const struct rule_record *record = &block->records[index];
    struct riffle_rule rule = {.id = block_id(block, index),
                               .pattern = block->text + record->at,
                               .length = record->length,
                               .flags = record->flags,
                               .file = block->file,
                               .line = record->line,
                               .column = record->column};
    const struct rule_extra *extra = index < block->extra_count ? block->extras[index] : NULL;
    if (extra) {
        rule.min_offset = extra->min_offset;
        rule.max_offset = extra->max_offset;
        rule.min_length = extra->min_length;
        rule.metadata = extra->metadata;
        rule.tags = extra->tags;
        rule.tag_count = extra->tag_count;
    }
    return rule;
}
