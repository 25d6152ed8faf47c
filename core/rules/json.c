/* Rules in JSON: {"rules": [{"id": ..., "regex" or "literal" or "hex": ..., ...}]}.
 *
 * Each rule is read in two steps. First its whole object is parsed, so that the walk stands
 * after it whatever it holds. Only then are the fields checked. That is why an invalid rule can
 * be skipped, while invalid JSON ends the file. */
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

/* One rule's JSON object while it is read. It owns the memory that `rule` points into. The take_
 * functions below each check a field and copy it to `rule`, or fill `err` and return false. */
struct json_rule {
    const struct json_walk *walk;
    struct json_place place, places[FIELD_COUNT];
    json_t *values[FIELD_COUNT];
    struct riffle_rule rule;
    bool caseless; /* As an option for the whole file. */
    struct pitfall pitfall;
    struct json_place pattern_place;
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

/* Adds the place to the error that is set. Returns false, for the caller to pass on. */
static bool fault_at(struct json_rule *object, struct json_place place)
{
    json_walk_locate(object->walk, place, &object->err);
    return false;
}

static bool expected(struct json_rule *object, enum field field, const char *what)
{
    error_set(&object->err, RIFFLE_ERR_SYNTAX, "expected %s for \"%s\"", what, field_names[field]);
    return fault_at(object, object->places[field]);
}

static bool no_memory(struct json_rule *object)
{
    error_nomem(&object->err);
    return false;
}

static bool take_id(struct json_rule *object)
{
    const json_t *id = object->values[FIELD_ID];
    if (!id) {
        error_set(&object->err, RIFFLE_ERR_SYNTAX, "the rule has no \"id\"");
        return fault_at(object, object->place);
    }
    if (json_is_integer(id)) {
        snprintf(object->number_id, sizeof object->number_id, "%" JSON_INTEGER_FORMAT,
                 json_integer_value(id));
        object->rule.id = object->number_id;
        return true;
    }
    if (!json_is_string(id))
        return expected(object, FIELD_ID, "a string or a whole number");
    object->rule.id = json_string_value(id);
    return syntax_check_id(object->rule.id, json_string_length(id), &object->err) == RIFFLE_OK ||
           fault_at(object, object->places[FIELD_ID]);
}

static bool take_letters(struct json_rule *object, const json_t *letters)
{
    if (!json_is_string(letters))
        return expected(object, FIELD_FLAGS, "a string of letters, such as \"is\",");
    for (size_t i = 0; i < json_string_length(letters); i++)
        if (syntax_add_flag((uint8_t)json_string_value(letters)[i], &object->rule.flags,
                            &object->err) != RIFFLE_OK)
            return fault_at(object, object->places[FIELD_FLAGS]);
    return true;
}

/* Flags are a string such as "is", or a list of single letters. */
static bool take_flags(struct json_rule *object)
{
    const json_t *flags = object->values[FIELD_FLAGS];
    for (size_t i = 0; i < json_array_size(flags); i++) {
        if (json_string_length(json_array_get(flags, i)) != 1)
            return expected(object, FIELD_FLAGS, "a string of letters, such as \"is\",");
        if (!take_letters(object, json_array_get(flags, i)))
            return false;
    }
    return !flags || json_is_array(flags) || take_letters(object, flags);
}

/* Replaces the rule's pattern by the bytes that its hex digits stand for. */
static bool decode_hex(struct json_rule *object)
{
    struct riffle_rule *rule = &object->rule;
    size_t used = 0;
    for (size_t i = 0; i < rule->length; i++) {
        if (text_is_blank(rule->pattern[i]))
            continue;
        int high = ascii_hex_value(rule->pattern[i]);
        int low = ascii_hex_value(rule->pattern[i + 1]); /* The string is terminated. */
        if (high < 0 || low < 0) {
            object->places[FIELD_HEX].at += 1 + i + (high >= 0);
            object->places[FIELD_HEX].column += 1 + (unsigned)i + (high >= 0);
            return expected(object, FIELD_HEX, "pairs of hex digits");
        }
        object->bytes[used++] = (uint8_t)(high << 4 | low);
        i++;
    }
    rule->pattern = object->bytes;
    rule->length = used;
    return true;
}

/* Looks at the pattern both as the file has it and as JSON has decoded it. */
static void find_pitfall(struct json_rule *object, enum field field)
{
    const struct text *text = object->walk->text;
    const struct riffle_rule *rule = &object->rule;
    object->pattern_place = object->places[field];
    struct span source = span_from((struct span){text->bytes, text->len}, object->pattern_place.at);
    object->pitfall = pitfall_in_json_string(source, rule->flags);
    if (object->pitfall.message)
        object->pattern_place.column += text_column(source.data, object->pitfall.at) - 1;
    else if (field == FIELD_REGEX)
        object->pitfall = pitfall_in_regex((struct span){rule->pattern, rule->length});
}

static bool take_pattern(struct json_rule *object)
{
    enum field field = FIELD_COUNT;
    unsigned given = 0;
    for (enum field kind = FIELD_REGEX; kind <= FIELD_HEX; kind++) {
        given += object->values[kind] != NULL;
        field = object->values[kind] ? kind : field;
    }
    if (given != 1) {
        error_set(&object->err, RIFFLE_ERR_SYNTAX,
                  "expected one of \"regex\", \"literal\" and \"hex\", found %u", given);
        return fault_at(object, given ? object->places[field] : object->place);
    }
    if (!json_is_string(object->values[field]))
        return expected(object, field, "a string");

    struct riffle_rule *rule = &object->rule;
    rule->pattern = (const uint8_t *)json_string_value(object->values[field]);
    rule->length = json_string_length(object->values[field]);
    rule->flags |= field == FIELD_REGEX ? RULE_IN_JSON : RIFFLE_LITERAL;
    rule->line = object->places[field].line;
    rule->column = object->places[field].column + 1;
    if (field != FIELD_HEX) {
        rule->flags |= object->caseless ? RIFFLE_CASELESS : 0;
        find_pitfall(object, field);
    }
    object->bytes = malloc(3 * rule->length + 1); /* Room to decode, and twice that to quote. */
    if (!object->bytes)
        return no_memory(object);
    if (field == FIELD_HEX && !decode_hex(object))
        return false;
    if (syntax_needs_regex(rule))
        syntax_quote(rule, object->bytes + rule->length);
    else
        syntax_simplify(rule, object->bytes);
    return syntax_check_rule(rule, &object->err) == RIFFLE_OK ||
           fault_at(object, object->places[field]);
}

/* A bound may also be written like 100.0 or 1e3, as some JSON writers do. A double holds every
 * whole number below 2^53 exactly. */
static bool take_bound(struct json_rule *object, enum field field, json_int_t least, uint64_t *out)
{
    const json_t *number = object->values[field];
    double real = json_real_value(number);
    bool whole_real =
        json_is_real(number) && real >= 0 && real < 0x1p53 && real == (double)(json_int_t)real;
    json_int_t value = whole_real ? (json_int_t)real : json_integer_value(number);
    if (number && (!(whole_real || json_is_integer(number)) || value < least))
        return expected(object, field, least ? "a whole number from 1" : "a whole number from 0");
    *out = (uint64_t)value;
    return true;
}

/* Tags are a list of names, or one name alone. */
static bool take_tags(struct json_rule *object)
{
    const json_t *tags = object->values[FIELD_TAGS];
    if (!tags)
        return true;
    size_t count = json_is_array(tags) ? json_array_size(tags) : 1;
    object->tags = calloc(count + 1, sizeof *object->tags);
    if (!object->tags)
        return no_memory(object);
    for (size_t i = 0; i < count; i++) {
        const json_t *tag = json_is_array(tags) ? json_array_get(tags, i) : tags;
        object->tags[i] = json_string_value(tag);
        if (!object->tags[i] || !object->tags[i][0] ||
            strlen(object->tags[i]) != json_string_length(tag))
            return expected(object, FIELD_TAGS, "a list of names");
    }
    object->rule.tags = object->tags;
    object->rule.tag_count = count;
    return true;
}

static bool take_metadata(struct json_rule *object)
{
    if (!object->values[FIELD_METADATA])
        return true;
    object->metadata = json_dumps(object->values[FIELD_METADATA], JSON_COMPACT | JSON_ENCODE_ANY);
    object->rule.metadata = object->metadata;
    return object->metadata || no_memory(object);
}

static bool make_rule(struct json_rule *object)
{
    struct riffle_rule *rule = &object->rule;
    return take_id(object) && take_flags(object) &&
           take_bound(object, FIELD_MIN_OFFSET, 0, &rule->min_offset) &&
           take_bound(object, FIELD_MAX_OFFSET, 1, &rule->max_offset) &&
           take_bound(object, FIELD_MIN_LENGTH, 0, &rule->min_length) && take_pattern(object) &&
           take_tags(object) && take_metadata(object);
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

/* A misspelt field would change what the rule matches, so a name that resembles a known one is
 * an error. Any other is taken for a note to people, and gets one warning in the file. */
static void unknown_field(struct json_reader *reader, struct json_rule *object, const char *name,
                          struct json_place place)
{
    if (json_object_get(reader->ignored, name))
        return;
    const char *meant = meant_field(name);
    if (meant) {
        error_set(&object->err, RIFFLE_ERR_SYNTAX, "unknown field \"%s\"; did you mean \"%s\"?",
                  name, meant);
        fault_at(object, place);
        return;
    }
    struct riffle_error what;
    error_set(&what, RIFFLE_OK, "the field \"%s\" is ignored; notes belong in \"metadata\"", name);
    json_walk_locate(&reader->walk, place, &what);
    const char *id = json_string_value(object->values[FIELD_ID]);
    if (json_object_set_new_nocheck(reader->ignored, name, json_true()) != 0 ||
        !notices_add(&reader->rules->warnings, id, id ? strlen(id) : 0, &what))
        no_memory(object);
}

/* Reads one "name": value pair. A null value counts as a field that is absent. */
static void read_field(struct json_reader *reader, struct json_rule *object)
{
    struct json_place key_place = reader->walk.place;
    json_t *key = json_walk_key(&reader->walk);
    struct json_place place = reader->walk.place;
    json_t *value = json_walk_value(&reader->walk);
    const char *name = value ? json_string_value(key) : "";
    enum field field = 0;
    while (field < FIELD_COUNT && strcmp(name, field_names[field]) != 0)
        field++;

    if (field < FIELD_COUNT && !object->values[field]) {
        object->values[field] = json_is_null(value) ? NULL : json_incref(value);
        object->places[field] = place;
    } else if (field < FIELD_COUNT && object->err.code == RIFFLE_OK) {
        error_set(&object->err, RIFFLE_ERR_SYNTAX, "the field \"%s\" is given twice", name);
        fault_at(object, key_place);
    } else if (value && object->err.code == RIFFLE_OK) {
        unknown_field(reader, object, name, key_place);
    }
    json_decref(key);
    json_decref(value);
}

/* Hands the block that is being filled, if any, to the list. */
static enum riffle_code close_block(struct json_reader *reader)
{
    struct rule_block *block = reader->block;
    reader->block = NULL;
    if (!block)
        return RIFFLE_OK;
    block_trim(block);
    return rules_append(reader->rules, block, 0, reader->walk.err);
}

/* Adds the rule to the block or, if it is invalid and that is allowed, to the skipped rules. */
static enum riffle_code keep_rule(struct json_reader *reader, struct json_rule *object)
{
    struct riffle_error *err = reader->walk.err;
    if (object->err.code != RIFFLE_OK || !make_rule(object)) {
        *err = object->err;
        if (err->code == RIFFLE_ERR_NOMEM || !reader->file->options.skip_invalid)
            return err->code;
        const char *id = object->values[FIELD_ID] && take_id(object) ? object->rule.id : "";
        return notices_add(&reader->rules->skipped, id, strlen(id), err) ? RIFFLE_OK
                                                                         : error_nomem(err);
    }
    const struct riffle_rule place = {.id = object->rule.id,
                                      .file = reader->file->name,
                                      .line = object->pattern_place.line,
                                      .column = object->pattern_place.column};
    if (object->pitfall.message &&
        !notices_add_for(&reader->rules->warnings, &place, object->pitfall.message))
        return error_nomem(err);
    if (!reader->block)
        reader->block = block_new(reader->file->name);
    if (!reader->block || !block_add(reader->block, &object->rule, strlen(object->rule.id)))
        return error_nomem(err);
    return reader->block->count == BLOCK_MAX_RULES ? close_block(reader) : RIFFLE_OK;
}

static void read_rule(struct json_reader *reader)
{
    struct json_walk *walk = &reader->walk;
    struct json_rule object = {
        .walk = walk, .place = walk->place, .caseless = reader->file->options.caseless};
    if (json_walk_take(walk, '{')) {
        for (size_t done = 0; json_walk_more(walk, '}', done); done++)
            read_field(reader, &object);
    } else {
        json_decref(json_walk_value(walk));
        error_set(&object.err, RIFFLE_ERR_SYNTAX, "expected a rule, as an object with an \"id\"");
        fault_at(&object, object.place);
    }
    walk->broken = walk->broken || keep_rule(reader, &object) != RIFFLE_OK;
    for (size_t i = 0; i < FIELD_COUNT; i++)
        json_decref(object.values[i]);
    free(object.bytes);
    free(object.tags);
    free(object.metadata);
}

/* Reads an array of rules. Returns false when no array comes next. */
static bool read_list(struct json_reader *reader)
{
    if (!json_walk_take(&reader->walk, '['))
        return false;
    for (size_t done = 0; json_walk_more(&reader->walk, ']', done); done++)
        read_rule(reader);
    return true;
}

/* The document is an object with a list named "rules", or that list alone. */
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
