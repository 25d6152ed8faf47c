#include "daemon/sets/compile.h"

#include <stdio.h>
#include <sys/stat.h>

static const struct riffle_set *previous_set(const struct compile *compile)
{
    return compile->previous ? compile->previous->set : NULL;
}

static struct riffle_read_options read_options(const struct compile *compile,
                                               const struct set_options *options)
{
    return (struct riffle_read_options){
        .format = options->format,
        .skip_invalid = options->skip_invalid,
        .caseless = options->caseless,
        .iupac = options->iupac,
        .pool = compile->pool,
        .previous = previous_set(compile),
    };
}

static struct ids_load_options ids_options(const struct compile *compile,
                                           const struct set_options *options)
{
    const struct ids_config *config = &compile->config->ids;
    return (struct ids_load_options){
        .variables = config->variables,
        .variable_count = config->variable_count,
        .classification = config->classification,
        .skip_invalid = options->skip_invalid,
        .pool = compile->pool,
        .threads = compile->threads,
        .work_limit = (unsigned)config->work_limit,
        .pcre_limit = (unsigned)config->pcre_limit,
    };
}

/* Takes the set or the IDS set. When both are NULL, *err says why. */
static struct generation *wrap(const struct compile *compile, struct riffle_set *set,
                               struct ids_set *ids, const struct set_options *options,
                               struct riffle_error *err)
{
    struct generation *generation = set || ids ? generation_new(options) : NULL;
    if (generation) {
        generation->set = set;
        generation->ids = ids;
        return generation;
    }
    if (set || ids)
        error_nomem(err);
    riffle_set_unref(set);
    ids_set_unref(ids);
    fault_from_error(compile->fault, err);
    return NULL;
}

/* Takes the rules, whose reading ended with rc. */
static struct generation *finish(const struct compile *compile, struct riffle_rules *rules,
                                 enum riffle_code rc, const struct set_options *options,
                                 struct riffle_error *err)
{
    const struct limits *limits = &compile->config->limits;
    const struct riffle_compile_options compile_options = {
        .engine = options->engine,
        .whole = options->whole,
        .skip_invalid = options->skip_invalid,
        .pool = compile->pool,
        .threads = compile->threads,
        .max_bytes = limits->max_compile_memory,
        .max_pattern_bytes = limits->max_rule_size,
        .max_nesting = (unsigned)limits->max_nesting,
        .previous = previous_set(compile),
    };
    struct riffle_set *set = NULL;
    if (rc != RIFFLE_OK)
        riffle_rules_free(rules);
    else if (riffle_compile(rules, &compile_options, &set, err) != RIFFLE_OK)
        set = NULL;
    return wrap(compile, set, NULL, options, err);
}

static enum riffle_code read_builtin(struct riffle_rules *rules, struct riffle_error *err)
{
    const struct riffle_read_options json = {.format = RIFFLE_FORMAT_JSON};
    return riffle_rules_read_buffer(rules, "built-in", config_builtin_rules,
                                    strlen((const char *)config_builtin_rules), &json, err);
}

static struct generation *read_files(const struct compile *compile, const struct set_config *source)
{
    const struct strings *paths = &source->paths;
    const struct set_options *options = &source->options;
    struct riffle_error err;
    bool guessed = paths->count && options->format == RIFFLE_FORMAT_AUTO && !source->builtin;
    if (options->ids || (guessed && ids_path_has_rules(paths->items[0]))) {
        struct ids_load_options load = ids_options(compile, options);
        struct ids_set *ids;
        if (ids_load_paths(paths->items, paths->count, &load, &ids, &err) != RIFFLE_OK)
            ids = NULL;
        return wrap(compile, NULL, ids, options, &err);
    }
    struct riffle_read_options read = read_options(compile, options);
    struct riffle_rules *rules = riffle_rules_new();
    enum riffle_code rc = rules ? RIFFLE_OK : error_nomem(&err);
    if (rc == RIFFLE_OK && source->builtin)
        rc = read_builtin(rules, &err);
    for (size_t i = 0; i < paths->count && rc == RIFFLE_OK; i++)
        rc = riffle_rules_read_path(rules, paths->items[i], &read, &err);
    return finish(compile, rules, rc, options, &err);
}

static const char *file_of_rule(const struct generation *generation, uint32_t index)
{
    return generation->ids ? ids_set_signature(generation->ids, index)->file
                           : riffle_set_rule(generation->set, index).file;
}

/* A file that gave the generation rules and now has no bytes, or NULL. */
static const char *find_emptied_file(const struct generation *generation)
{
    const char *last = NULL;
    for (size_t i = 0, count = generation_rules(generation); i < count; i++) {
        const char *file = file_of_rule(generation, (uint32_t)i);
        struct stat status;
        if (!file || file == last || (last && strcmp(file, last) == 0))
            continue;
        if (stat(file, &status) == 0 && S_ISREG(status.st_mode) && status.st_size == 0)
            return file;
        last = file;
    }
    return NULL;
}

struct generation *compile_files(const struct compile *compile, const struct set_config *source)
{
    const struct generation *previous = compile->previous;
    struct generation *generation = read_files(compile, source);
    if (!generation || !previous || source->allow_empty || !source->paths.count ||
        generation_rules(previous) == 0)
        return generation;
    const char *emptied = generation_rules(generation) ? NULL : source->paths.items[0];
    const char *first = file_of_rule(previous, 0);
    bool one_file = source->paths.count == 1 && first && strcmp(first, source->paths.items[0]) == 0;
    if (!emptied && !one_file && previous->from_files)
        emptied = find_emptied_file(previous);
    if (!emptied)
        return generation;
    fault_set(compile->fault, FAULT_INVALID_RULE,
              "held rules and is now empty; if that is meant, set allow_empty");
    error_locate(&compile->fault->error, emptied, 0, 0);
    generation_unref(generation);
    return NULL;
}

struct generation *compile_bytes(const struct compile *compile, const char *name,
                                 const struct buffer *bytes, const struct set_options *options)
{
    const uint8_t *text = (const uint8_t *)(bytes->data ? bytes->data : "");
    struct riffle_error err;
    if (options->ids) {
        struct ids_load_options load = ids_options(compile, options);
        struct ids_set *ids;
        if (ids_load_buffer(name, text, bytes->len, &load, &ids, &err) != RIFFLE_OK)
            ids = NULL;
        return wrap(compile, NULL, ids, options, &err);
    }
    struct riffle_read_options read = read_options(compile, options);
    struct riffle_rules *rules = riffle_rules_new();
    enum riffle_code rc = rules
                              ? riffle_rules_read_buffer(rules, name, text, bytes->len, &read, &err)
                              : error_nomem(&err);
    return finish(compile, rules, rc, options, &err);
}

static enum riffle_code add_rules(struct riffle_rules *rules, json_t *add, bool skip_invalid,
                                  struct riffle_error *err)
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
    const struct riffle_read_options json = {.format = RIFFLE_FORMAT_JSON,
                                             .skip_invalid = skip_invalid};
    enum riffle_code rc =
        text ? riffle_rules_read_buffer(rules, "add", (uint8_t *)text, strlen(text), &json, err)
             : error_nomem(err);
    free(text);
    json_decref(file);
    return rc;
}

struct generation *compile_edit(const struct compile *compile, json_t *add, const json_t *remove,
                                const struct set_options *options)
{
    struct riffle_error err;
    struct riffle_rules *rules = riffle_set_copy_rules(previous_set(compile));
    enum riffle_code rc = rules ? RIFFLE_OK : error_nomem(&err);
    for (size_t i = 0; i < json_array_size(remove) && rc == RIFFLE_OK; i++) {
        const char *id = json_string_value(json_array_get(remove, i));
        if (!riffle_rules_remove(rules, id))
            rc = error_set(&err, RIFFLE_ERR_ARGUMENT, "the set has no rule '%.100s' to remove", id);
    }
    if (rc == RIFFLE_OK && json_array_size(add))
        rc = add_rules(rules, add, options->skip_invalid, &err);
    return finish(compile, rules, rc, options, &err);
}
