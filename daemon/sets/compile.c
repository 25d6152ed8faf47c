#include "daemon/sets/compile.h"

#include <stdio.h>
#include <sys/stat.h>

/* The library's messages know nothing of the configuration, so this adds the key of the limit that
 * was met. tests/daemon/test_limits.py has a case for each wording. */
static void name_limit(struct riffle_error *err)
{
    static const struct {
        const char *words, *key;
    } limits[] = {
        {"the regex has ", "max_rule_size"},
        {"groups nest ", "max_nesting"},
        {" budget", "max_compile_memory"},
        {" bytes; the limit is ", "max_compile_memory"},
    };
    for (size_t i = 0; err->code == RIFFLE_ERR_TOO_LARGE && i < ARRAY_LEN(limits); i++) {
        size_t len = strlen(err->message), more = strlen(limits[i].key) + sizeof " ()";
        if (strstr(err->message, limits[i].words) && len + more <= sizeof err->message) {
            snprintf(err->message + len, more, " (%s)", limits[i].key);
            return;
        }
    }
}

static struct generation *compile(const struct compile_job *job,
                                  const struct ruleset_source *source,
                                  const struct ruleset_settings *settings, unsigned threads)
{
    const struct config *config = job->config;
    const struct ruleset_options options = {
        .settings = *settings,
        .pool = job->pool,
        .threads = threads,
        .previous = job->previous ? job->previous->rules : NULL,
        .max_bytes = config->limits.max_compile_memory,
        .max_pattern_bytes = config->limits.max_rule_size,
        .max_nesting = (unsigned)config->limits.max_nesting,
        .ids.variables = config->ids.variables,
        .ids.variable_count = config->ids.variable_count,
        .ids.classification = config->ids.classification,
        .ids.thresholds = config->ids.thresholds,
        .ids.suricata_yaml = config->ids.suricata_yaml,
        .ids.work_limit = (unsigned)config->ids.work_limit,
        .ids.pcre_limit = (unsigned)config->ids.pcre_limit,
    };
    struct ruleset *rules;
    struct riffle_error err;
    if (ruleset_load(source, &options, &rules, &err) != RIFFLE_OK) {
        name_limit(&err);
        fault_from_error(job->fault, &err);
        return NULL;
    }
    struct generation *generation = generation_new(rules, settings);
    if (generation)
        generation->settings.column = NULL; /* It is borrowed, and an edit reads no table. */
    else
        fault_nomem(job->fault);
    return generation;
}

/* A file that gave the set rules and now has no bytes, or NULL. A file's rules are neighbours, so
 * each file is looked at once. */
static const char *find_emptied_file(const struct ruleset *rules)
{
    const char *last = NULL;
    for (uint32_t i = 0; i < rules->count; i++) {
        const char *file = ruleset_rule(rules, i).file;
        struct stat status;
        if (!file || file == last || (last && strcmp(file, last) == 0))
            continue;
        if (stat(file, &status) == 0 && S_ISREG(status.st_mode) && status.st_size == 0)
            return file;
        last = file;
    }
    return NULL;
}

/* The path to blame if the new rules lack a whole file of the previous ones, or NULL. */
static const char *find_emptied_path(const struct set_config *set,
                                     const struct generation *previous, const struct ruleset *rules)
{
    if (!previous || !previous->rules->count || !set->paths.count)
        return NULL;
    if (!rules->count)
        return set->paths.items[0];
    /* A set of one file has just shown that it is not empty, which saves a walk over its rules. */
    const char *first = ruleset_rule(previous->rules, 0).file;
    bool one_file = set->paths.count == 1 && first && strcmp(first, set->paths.items[0]) == 0;
    return !one_file && previous->from_files ? find_emptied_file(previous->rules) : NULL;
}

struct generation *compile_files(const struct compile_job *job, const struct set_config *set)
{
    const struct ruleset_source source = {
        .paths = set->paths.items,
        .path_count = set->paths.count,
        .builtin = set->builtin ? (const char *)config_builtin_rules : NULL,
    };
    struct generation *generation = compile(job, &source, &set->settings, 0);
    if (!generation)
        return NULL;
    generation->from_files = true;
    const char *emptied =
        set->allow_empty ? NULL : find_emptied_path(set, job->previous, generation->rules);
    if (!emptied)
        return generation;
    fault_set(job->fault, FAULT_INVALID_RULE,
              "held rules and is now empty; if that is meant, set allow_empty");
    error_locate(&job->fault->error, emptied, 0, 0);
    generation_unref(generation);
    return NULL;
}

static struct generation *compile_text(const struct compile_job *job,
                                       const struct build_request *request)
{
    const struct ruleset_source source = {
        .text = request->text, .text_len = request->text_len, .name = request->set};
    struct ruleset_settings settings = request->settings;
    settings.format = ruleset_format_named(request->format);
    if (settings.format || strcmp(request->format, "auto") == 0)
        return compile(job, &source, &settings, request->threads);
    fault_set(job->fault, FAULT_BAD_REQUEST, "'format' must be auto, " RULESET_FORMAT_NAMES);
    return NULL;
}

static struct generation *compile_edit(const struct compile_job *job,
                                       const struct build_request *request)
{
    const struct generation *previous = job->previous;
    if (!previous) {
        fault_set(job->fault, FAULT_UNKNOWN_SET, "no set is named '%s'", request->set);
        return NULL;
    }
    if (!ruleset_can(previous->rules, RULESET_EDIT)) {
        const char *title = previous->rules->kind->title;
        fault_set(job->fault, FAULT_BAD_REQUEST, "%s %s set is loaded whole, not edited",
                  strchr("AEIOU", title[0]) ? "an" : "a", title);
        return NULL;
    }
    const struct ruleset_source source = {
        .edit = true, .remove = request->remove, .add = request->add};
    struct ruleset_settings settings = previous->settings;
    settings.skip_invalid = request->settings.skip_invalid;
    settings.caseless = request->settings.caseless; /* For the rules that are added. */
    if (request->has_engine)
        settings.engine = request->settings.engine;
    if (request->has_unpack)
        settings.unpack = request->settings.unpack;
    if (request->has_whole)
        settings.whole = request->settings.whole;
    return compile(job, &source, &settings, request->threads);
}

struct generation *compile_request(const struct compile_job *job,
                                   const struct build_request *request)
{
    assert(!request->reload && request->set);
    return request->text ? compile_text(job, request) : compile_edit(job, request);
}
