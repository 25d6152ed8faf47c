/* Literals and regexes as a kind of rule set: a thin layer over libriffle's sets and streams. */
#include <stdio.h>

#include "core/base/error.h"
#include "core/matcher/explain.h"
#include "core/rules/read.h"
#include "core/ruleset/kind.h"
#include "core/set/set.h"

struct pattern_ruleset {
    struct ruleset base;
    struct riffle_set *set;
};

struct pattern_stream {
    struct ruleset_stream base;
    struct riffle_stream *stream;
};

static struct riffle_set *inner(const struct ruleset *set)
{
    assert(set->kind == &pattern_kind);
    return ((const struct pattern_ruleset *)set)->set;
}

struct riffle_set *ruleset_patterns(const struct ruleset *set)
{
    return set->kind == &pattern_kind ? inner(set) : NULL;
}

/* ---- Loading ---- */

static const struct riffle_set *previous_set(const struct ruleset_options *options)
{
    return options->previous ? ruleset_patterns(options->previous) : NULL;
}

static enum riffle_code read_json(struct riffle_rules *rules, const char *name, const char *text,
                                  struct riffle_read_options json, struct riffle_error *err)
{
    json.format = RIFFLE_FORMAT_JSON;
    return riffle_rules_read_buffer(rules, name, (const uint8_t *)text, strlen(text), &json, err);
}

/* By themselves the regexes are numbered like the lines of a file. Beside other rules, whose ids
 * may be numbers too, they are e1, e2 and so on. */
static enum riffle_code read_regexes(struct riffle_rules *rules,
                                     const struct ruleset_source *source, bool caseless,
                                     struct riffle_error *err)
{
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; i < source->regex_count && rc == RIFFLE_OK; i++) {
        char id[24];
        snprintf(id, sizeof id, "%s%zu", source->path_count ? "e" : "", i + 1);
        rc = rules_add_regex(rules, "-e", id, source->regexes[i], caseless, err);
    }
    return rc;
}

static enum riffle_code read_source(struct riffle_rules *rules, const struct ruleset_source *source,
                                    const struct ruleset_options *options, struct riffle_error *err)
{
    const struct ruleset_settings *settings = &options->settings;
    const struct riffle_read_options reading = {
        .format = settings->format ? settings->format->reader : RIFFLE_FORMAT_AUTO,
        .skip_invalid = settings->skip_invalid,
        .caseless = settings->caseless,
        .iupac = settings->iupac,
        .pool = options->pool,
        .previous = previous_set(options),
    };
    enum riffle_code rc = riffle_rules_set_column(rules, settings->column, err);
    if (rc == RIFFLE_OK && source->text)
        return rules_read_unnamed(rules, source->name, source->text, source->text_len, &reading,
                                  reading.previous ? reading.previous->rules : NULL, err);
    if (rc == RIFFLE_OK && source->builtin)
        rc = read_json(rules, "built-in", source->builtin,
                       (struct riffle_read_options){.caseless = settings->caseless}, err);
    for (size_t i = 0; i < source->path_count && rc == RIFFLE_OK; i++)
        rc = riffle_rules_read_path(rules, source->paths[i], &reading, err);
    return rc == RIFFLE_OK ? read_regexes(rules, source, settings->caseless, err) : rc;
}

/* Removes the rules that the new ones replace. The new ones are then written out as a rule file,
 * so that they meet exactly the checks that a file's rules do. */
static enum riffle_code add_rules(struct riffle_rules *rules, json_t *add,
                                  const struct ruleset_settings *settings, struct riffle_error *err)
{
    for (size_t i = 0; i < json_array_size(add); i++) {
        const json_t *id = json_object_get(json_array_get(add, i), "id");
        char number[24];
        snprintf(number, sizeof number, "%" JSON_INTEGER_FORMAT, json_integer_value(id));
        if (json_is_string(id) || json_is_integer(id))
            riffle_rules_remove(rules, json_is_string(id) ? json_string_value(id) : number);
    }
    json_t *file = json_pack("{sO}", "rules", add); /* Borrows the list. */
    char *text = file ? json_dumps(file, JSON_COMPACT) : NULL;
    const struct riffle_read_options reading = {.skip_invalid = settings->skip_invalid,
                                                .caseless = settings->caseless};
    enum riffle_code rc = text ? read_json(rules, "add", text, reading, err) : error_nomem(err);
    free(text);
    json_decref(file);
    return rc;
}

static enum riffle_code apply_edit(struct riffle_rules *rules, const struct ruleset_source *source,
                                   const struct ruleset_options *options, struct riffle_error *err)
{
    for (size_t i = 0; i < json_array_size(source->remove); i++) {
        const char *id = json_string_value(json_array_get(source->remove, i));
        assert(id);
        if (!riffle_rules_remove(rules, id))
            return error_set(err, RIFFLE_ERR_ARGUMENT, "the set has no rule '%.100s' to remove",
                             id);
    }
    if (!json_array_size(source->add))
        return RIFFLE_OK;
    return add_rules(rules, source->add, &options->settings, err);
}

/* Takes the rules. */
static enum riffle_code compile(struct riffle_rules *rules, const struct ruleset_options *options,
                                struct ruleset **out, struct riffle_error *err)
{
    const struct riffle_compile_options compiling = {
        .engine = options->settings.engine,
        .whole = options->settings.whole,
        .skip_invalid = options->settings.skip_invalid,
        .pool = options->pool,
        .threads = options->threads,
        .max_bytes = options->max_bytes,
        .max_pattern_bytes = options->max_pattern_bytes,
        .max_nesting = options->max_nesting,
        .previous = previous_set(options),
    };
    struct riffle_set *set;
    enum riffle_code rc = riffle_compile(rules, &compiling, &set, err);
    if (rc != RIFFLE_OK)
        return rc;
    struct pattern_ruleset *wrapped = malloc(sizeof *wrapped);
    if (!wrapped) {
        riffle_set_unref(set);
        return error_nomem(err);
    }
    *wrapped =
        (struct pattern_ruleset){{.kind = &pattern_kind, .count = riffle_set_count(set)}, set};
    wrapped->base.skipped = riffle_set_skipped(set, &wrapped->base.skipped_count);
    wrapped->base.warnings = riffle_set_warnings(set, &wrapped->base.warning_count);
    *out = &wrapped->base;
    return RIFFLE_OK;
}

static enum riffle_code load(const struct ruleset_source *source,
                             const struct ruleset_options *options, struct ruleset **out,
                             struct riffle_error *err)
{
    struct riffle_rules *rules =
        source->edit ? riffle_set_copy_rules(previous_set(options)) : riffle_rules_new();
    if (!rules)
        return error_nomem(err);
    enum riffle_code rc = (source->edit ? apply_edit : read_source)(rules, source, options, err);
    if (rc == RIFFLE_OK)
        return compile(rules, options, out, err);
    riffle_rules_free(rules);
    return rc;
}

static void free_set(struct ruleset *set)
{
    riffle_set_unref(inner(set));
    free(set);
}

/* ---- Describing ---- */

static struct ruleset_rule describe_rule(const struct ruleset *set, uint32_t index)
{
    struct riffle_rule rule = riffle_set_rule(inner(set), index);
    return (struct ruleset_rule){
        .id = rule.id,
        .file = rule.file,
        .line = rule.line,
        .text = rule.pattern,
        .text_len = rule.length,
        .tags = rule.tags,
        .tag_count = rule.tag_count,
        .metadata = rule.metadata,
    };
}

static const char *rule_id(const struct ruleset *set, uint32_t index)
{
    return riffle_set_id(inner(set), index);
}

static size_t set_bytes(const struct ruleset *set)
{
    return riffle_set_bytes(inner(set));
}

static void explain(const struct ruleset *set, struct explain *out)
{
    explain_set(inner(set), out);
}

/* ---- Scanning ---- */

static enum riffle_code scan(const struct ruleset *set, const uint8_t *data, size_t len,
                             const struct ruleset_scan_options *options,
                             struct ruleset_result *result, struct riffle_error *err)
{
    return riffle_scan(inner(set), data, len, &options->scan, &result->found, err);
}

static enum riffle_code stream_open(const struct ruleset *set,
                                    const struct ruleset_scan_options *options,
                                    struct ruleset_stream **out, struct riffle_error *err)
{
    struct pattern_stream *wrapped = malloc(sizeof *wrapped);
    if (!wrapped)
        return error_nomem(err);
    enum riffle_code rc = riffle_stream_open(inner(set), &options->scan, &wrapped->stream, err);
    if (rc == RIFFLE_OK)
        *out = &wrapped->base;
    else
        free(wrapped);
    return rc;
}

static struct riffle_stream *inner_stream(const struct ruleset_stream *stream)
{
    return ((const struct pattern_stream *)stream)->stream;
}

static enum riffle_code stream_feed(struct ruleset_stream *stream, enum ruleset_direction direction,
                                    const uint8_t *data, size_t len, struct ruleset_result *result,
                                    struct riffle_error *err)
{
    return riffle_stream_feed(inner_stream(stream), data, len, &result->found, err);
}

static enum riffle_code stream_close(struct ruleset_stream *stream, struct ruleset_result *result,
                                     struct riffle_error *err)
{
    return riffle_stream_close(inner_stream(stream), &result->found, err);
}

static size_t stream_bytes(const struct ruleset_stream *stream)
{
    return sizeof(struct pattern_stream) + riffle_stream_bytes(inner_stream(stream));
}

static void stream_free(struct ruleset_stream *stream)
{
    riffle_stream_free(inner_stream(stream));
    free(stream);
}

static const struct ruleset_stream_ops stream_ops = {
    .open = stream_open,
    .feed = stream_feed,
    .close = stream_close,
    .bytes = stream_bytes,
    .free = stream_free,
};

static const struct ruleset_ops ops = {
    .load = load,
    .free = free_set,
    .rule = describe_rule,
    .id = rule_id,
    .bytes = set_bytes,
    .explain = explain,
    .scan = scan,
    .stream = &stream_ops,
};

const struct ruleset_kind pattern_kind = {
    .title = "pattern",
    .abilities = RULESET_SCAN | RULESET_STREAM | RULESET_EDIT | RULESET_ENGINES | RULESET_TAGS,
    .ops = &ops,
};
