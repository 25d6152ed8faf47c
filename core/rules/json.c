/* Rules in JSON: {"rules": [{"id": ..., "regex" or "literal" or "hex": ..., ...}]}. A rule's fields
 * are read first and judged afterwards, so that an invalid rule can be skipped. */
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/suggest.h"
#include "core/rules/json_walk.h"
#include "core/rules/reader.h"
#include "core/rules/syntax.h"

enum field {
    FIELD_ID,
    FIELD_REGEX,
    FIELD_LITERAL,
    FIELD_HEX,
    FIELD_FLAGS,
    FIELD_TAGS,
    FIELD_METADATA,
    FIELD_MIN_OFFSET,
    FIELD_MAX_OFFSET,
    FIELD_MIN_LENGTH,
    FIELD_COUNT
};

static const char *const field_names[FIELD_COUNT] = {
    "id",   "regex",    "literal",    "hex",        "flags",
    "tags", "metadata", "min_offset", "max_offset", "min_length",
};

/* One rule's object, and what the rule made of it points into. */
struct entry {
    const struct json_walk *walk;
    struct json_place place, places[FIELD_COUNT];
    json_t *values[FIELD_COUNT];
    struct riffle_rule rule;
    char number_id[24];
    uint8_t *bytes;
    const char **tags;
    char *metadata;
    struct riffle_error err; /* The first fault. */
};

struct json_reader {
    struct json_walk walk;
    const struct rule_file *file;
    struct riffle_rules *rules;
    struct rule_block *block;
    json_t *ignored; /* An object whose keys are the unknown fields that were warned of. */
};

static bool fault_at(struct entry *entry, struct json_place place)
{
    json_walk_locate(entry->walk, place, &entry->err);
    return false;
}

static bool expected(struct entry *entry, enum field field, const char *what)
{
    error_set(&entry->err, RIFFLE_ERR_SYNTAX, "expected %s for \"%s\"", what, field_names[field]);
    return fault_at(entry, entry->places[field]);
}

static bool no_memory(struct entry *entry)
{
    error_nomem(&entry->err);
    return false;
}

static bool take_id(struct entry *entry)
{
    const json_t *id = entry->values[FIELD_ID];
    if (!id) {
        error_set(&entry->err, RIFFLE_ERR_SYNTAX, "the rule has no \"id\"");
        return fault_at(entry, entry->place);
    }
    if (json_is_integer(id)) {
        snprintf(entry->number_id, sizeof entry->number_id, "%" JSON_INTEGER_FORMAT,
                 json_integer_value(id));
        entry->rule.id = entry->number_id;
        return true;
    }
    if (!json_is_string(id))
        return expected(entry, FIELD_ID, "a string or a whole number");
    entry->rule.id = json_string_value(id);
    return syntax_check_id(entry->rule.id, json_string_length(id), &entry->err) == RIFFLE_OK ||
           fault_at(entry, entry->places[FIELD_ID]);
}

static bool take_letters(struct entry *entry, const json_t *letters)
{
    if (!json_is_string(letters))
        return expected(entry, FIELD_FLAGS, "a string of letters, such as \"is\",");
    for (size_t i = 0; i < json_string_length(letters); i++)
        if (syntax_add_flag((uint8_t)json_string_value(letters)[i], &entry->rule.flags,
                            &entry->err) != RIFFLE_OK)
            return fault_at(entry, entry->places[FIELD_FLAGS]);
    return true;
}

static bool take_flags(struct entry *entry)
{
    const json_t *flags = entry->values[FIELD_FLAGS];
    for (size_t i = 0; i < json_array_size(flags); i++) {
        if (json_string_length(json_array_get(flags, i)) != 1)
            return expected(entry, FIELD_FLAGS, "a string of letters, such as \"is\",");
        if (!take_letters(entry, json_array_get(flags, i)))
            return false;
    }
    return !flags || json_is_array(flags) || take_letters(entry, flags);
}

static bool decode_hex(struct entry *entry)
{
    struct riffle_rule *rule = &entry->rule;
    size_t used = 0;
    for (size_t i = 0; i < rule->length; i++) {
        if (text_is_blank(rule->pattern[i]))
            continue;
        int high = ascii_hex_value(rule->pattern[i]);
        int low = ascii_hex_value(rule->pattern[i + 1]); /* The string is terminated. */
        if (high < 0 || low < 0) {
            entry->places[FIELD_HEX].at += 1 + i + (high >= 0);
            entry->places[FIELD_HEX].column += 1 + (unsigned)i + (high >= 0);
            return expected(entry, FIELD_HEX, "pairs of hex digits");
        }
        entry->bytes[used++] = (uint8_t)(high << 4 | low);
        i++;
    }
    rule->pattern = entry->bytes;
    rule->length = used;
    return true;
}

static bool take_pattern(struct entry *entry)
{
    enum field field = FIELD_COUNT;
    unsigned given = 0;
    for (enum field kind = FIELD_REGEX; kind <= FIELD_HEX; kind++) {
        given += entry->values[kind] != NULL;
        field = entry->values[kind] ? kind : field;
    }
    if (given != 1) {
        error_set(&entry->err, RIFFLE_ERR_SYNTAX,
                  "expected one of \"regex\", \"literal\" and \"hex\", found %u", given);
        return fault_at(entry, given ? entry->places[field] : entry->place);
    }
    if (!json_is_string(entry->values[field]))
        return expected(entry, field, "a string");

    struct riffle_rule *rule = &entry->rule;
    rule->pattern = (const uint8_t *)json_string_value(entry->values[field]);
    rule->length = json_string_length(entry->values[field]);
    rule->flags |= field == FIELD_REGEX ? RULE_IN_JSON : RIFFLE_LITERAL;
    rule->line = entry->places[field].line;
    rule->column = entry->places[field].column + 1;
    entry->bytes = malloc(3 * rule->length + 1); /* Decoded, and then quoted. */
    if (!entry->bytes)
        return no_memory(entry);
    if (field == FIELD_HEX && !decode_hex(entry))
        return false;
    if (syntax_needs_regex(rule))
        syntax_quote(rule, entry->bytes + rule->length);
    else
        syntax_simplify(rule, entry->bytes);
    return syntax_check_rule(rule, &entry->err) == RIFFLE_OK ||
           fault_at(entry, entry->places[field]);
}

static bool take_bound(struct entry *entry, enum field field, json_int_t least, uint64_t *out)
{
    const json_t *number = entry->values[field];
    double real = json_real_value(number);
    bool whole_real =
        json_is_real(number) && real >= 0 && real < 0x1p53 && real == (double)(json_int_t)real;
    json_int_t value = whole_real ? (json_int_t)real : json_integer_value(number);
    if (number && (!(whole_real || json_is_integer(number)) || value < least))
        return expected(entry, field, least ? "a whole number from 1" : "a whole number from 0");
    *out = (uint64_t)value;
    return true;
}

static bool take_tags(struct entry *entry)
{
    const json_t *tags = entry->values[FIELD_TAGS];
    if (!tags)
        return true;
    size_t count = json_is_array(tags) ? json_array_size(tags) : 1;
    entry->tags = calloc(count + 1, sizeof *entry->tags);
    if (!entry->tags)
        return no_memory(entry);
    for (size_t i = 0; i < count; i++) {
        const json_t *tag = json_is_array(tags) ? json_array_get(tags, i) : tags;
        entry->tags[i] = json_string_value(tag);
        if (!entry->tags[i] || !entry->tags[i][0] ||
            strlen(entry->tags[i]) != json_string_length(tag))
            return expected(entry, FIELD_TAGS, "a list of names");
    }
    entry->rule.tags = entry->tags;
    entry->rule.tag_count = count;
    return true;
}

static bool take_metadata(struct entry *entry)
{
    if (!entry->values[FIELD_METADATA])
        return true;
    entry->metadata = json_dumps(entry->values[FIELD_METADATA], JSON_COMPACT | JSON_ENCODE_ANY);
    entry->rule.metadata = entry->metadata;
    return entry->metadata || no_memory(entry);
}

static bool make_rule(struct entry *entry)
{
    struct riffle_rule *rule = &entry->rule;
    return take_id(entry) && take_flags(entry) &&
           take_bound(entry, FIELD_MIN_OFFSET, 0, &rule->min_offset) &&
           take_bound(entry, FIELD_MAX_OFFSET, 1, &rule->max_offset) &&
           take_bound(entry, FIELD_MIN_LENGTH, 0, &rule->min_length) && take_pattern(entry) &&
           take_tags(entry) && take_metadata(entry);
}

/* The field that an unknown one was meant to be, or NULL. */
static const char *meant_field(const char *name)
{
    static const char *const flag_words[] = {"case", "dotall", "multiline"};
    for (size_t i = 0; i < ARRAY_LEN(flag_words); i++)
        if (strcasestr(name, flag_words[i]))
            return field_names[FIELD_FLAGS];
    struct suggestion suggestion = {.word = name};
    for (size_t i = 0; i < FIELD_COUNT; i++)
        suggest_offer(&suggestion, field_names[i]);
    return strcmp(name, "meta") == 0 ? NULL : suggestion.nearest;
}

/* A slip of the pen would change what the rule matches, so it is a fault. Other fields are notes
 * for people, and get one warning for each name. */
static void unknown_field(struct json_reader *reader, struct entry *entry, const char *name,
                          struct json_place place)
{
    if (json_object_get(reader->ignored, name))
        return;
    const char *meant = meant_field(name);
    if (meant) {
        error_set(&entry->err, RIFFLE_ERR_SYNTAX, "unknown field \"%s\"; did you mean \"%s\"?",
                  name, meant);
        fault_at(entry, place);
        return;
    }
    struct riffle_error what;
    error_set(&what, RIFFLE_OK, "the field \"%s\" is ignored; notes belong in \"metadata\"", name);
    json_walk_locate(&reader->walk, place, &what);
    const char *id = json_string_value(entry->values[FIELD_ID]);
    if (json_object_set_new_nocheck(reader->ignored, name, json_true()) != 0 ||
        !notices_add(&reader->rules->warnings, id, id ? strlen(id) : 0, &what))
        no_memory(entry);
}

static void read_field(struct json_reader *reader, struct entry *entry)
{
    struct json_place key_place = reader->walk.place;
    json_t *key = json_walk_key(&reader->walk);
    struct json_place place = reader->walk.place;
    json_t *value = json_walk_value(&reader->walk);
    const char *name = value ? json_string_value(key) : "";
    enum field field = 0;
    while (field < FIELD_COUNT && strcmp(name, field_names[field]) != 0)
        field++;

    if (field < FIELD_COUNT && !entry->values[field]) {
        entry->values[field] = json_is_null(value) ? NULL : json_incref(value);
        entry->places[field] = place;
    } else if (field < FIELD_COUNT && entry->err.code == RIFFLE_OK) {
        error_set(&entry->err, RIFFLE_ERR_SYNTAX, "the field \"%s\" is given twice", name);
        fault_at(entry, key_place);
    } else if (value && entry->err.code == RIFFLE_OK) {
        unknown_field(reader, entry, name, key_place);
    }
    json_decref(key);
    json_decref(value);
}

static enum riffle_code close_block(struct json_reader *reader)
{
    struct rule_block *block = reader->block;
    reader->block = NULL;
    if (!block)
        return RIFFLE_OK;
    block_trim(block);
    return rules_append(reader->rules, block, 0, reader->walk.err);
}

static enum riffle_code keep_entry(struct json_reader *reader, struct entry *entry)
{
    struct riffle_error *err = reader->walk.err;
    if (entry->err.code != RIFFLE_OK || !make_rule(entry)) {
        *err = entry->err;
        if (err->code == RIFFLE_ERR_NOMEM || !reader->file->options.skip_invalid)
            return err->code;
        const char *id = entry->values[FIELD_ID] && take_id(entry) ? entry->rule.id : "";
        return notices_add(&reader->rules->skipped, id, strlen(id), err) ? RIFFLE_OK
                                                                         : error_nomem(err);
    }
    if (!reader->block)
        reader->block = block_new(reader->file->name);
    if (!reader->block || !block_add(reader->block, &entry->rule, strlen(entry->rule.id)))
        return error_nomem(err);
    return reader->block->count == BLOCK_MAX_RULES ? close_block(reader) : RIFFLE_OK;
}

static void read_rule(struct json_reader *reader)
{
    struct json_walk *walk = &reader->walk;
    struct entry entry = {.walk = walk, .place = walk->place};
    if (json_walk_take(walk, '{')) {
        for (size_t done = 0; json_walk_more(walk, '}', done); done++)
            read_field(reader, &entry);
    } else {
        json_decref(json_walk_value(walk));
        error_set(&entry.err, RIFFLE_ERR_SYNTAX, "expected a rule, as an object with an \"id\"");
        fault_at(&entry, entry.place);
    }
    walk->broken = walk->broken || keep_entry(reader, &entry) != RIFFLE_OK;
    for (size_t i = 0; i < FIELD_COUNT; i++)
        json_decref(entry.values[i]);
    free(entry.bytes);
    free(entry.tags);
    free(entry.metadata);
}

static bool read_list(struct json_reader *reader)
{
    if (!json_walk_take(&reader->walk, '['))
        return false;
    for (size_t done = 0; json_walk_more(&reader->walk, ']', done); done++)
        read_rule(reader);
    return true;
}

static void read_document(struct json_reader *reader)
{
    struct json_walk *walk = &reader->walk;
    struct json_place start = walk->place;
    bool found = read_list(reader);
    if (!found && json_walk_take(walk, '{')) {
        for (size_t done = 0; json_walk_more(walk, '}', done); done++) {
            json_t *key = json_walk_key(walk);
            if (!key || strcmp(json_string_value(key), "rules") != 0)
                json_decref(json_walk_value(walk));
            else if (!(found = read_list(reader)))
                json_walk_expected(walk, "a list of rules");
            json_decref(key);
        }
    }
    if (!found) {
        walk->place = start;
        json_walk_expected(walk, "an object with a list named \"rules\"");
    } else if (walk->place.at < walk->text->len) {
        json_walk_expected(walk, "the end of the file");
    }
}

enum riffle_code json_rules_read(struct riffle_rules *rules, const struct rule_file *file,
                                 struct riffle_error *err)
{
    for (struct text_line line = {0}; text_next_line(&file->text, &line);)
        if (text_require_utf8(file->name, &line, err) != RIFFLE_OK)
            return err->code;
    struct json_reader reader = {.file = file, .rules = rules, .ignored = json_object()};
    if (!reader.ignored)
        return error_nomem(err);
    json_walk_init(&reader.walk, file->name, &file->text, err);
    read_document(&reader);
    enum riffle_code rc = reader.walk.broken ? err->code : close_block(&reader);
    block_unref(reader.block);
    json_decref(reader.ignored);
    return rc;
}
