#include "cli/ruleset.h"

#include <inttypes.h>

#include "cli/terminal.h"
#include "core/base/error.h"

const struct flag ruleset_flags[] = {
    {"rules", "PATH", "A rule file or a folder of them; may be repeated", 'r', true},
    {"var", "NAME=VALUE", "Set a variable of IDS rules, such as HOME_NET", 0, true},
    {"classification", "PATH", "classification.config (default: beside the IDS rules)", 0, false},
    {"threads", "N", "Use at most N threads (default: one for each CPU)", 'j', false},
    {0},
};

const struct flag compile_flags[] = {
    {"format", "FORMAT", "list, pat, json, hosts or ids (default: by extension)", 0, false},
    {"caseless", NULL, "Lists match in either case", 'i', false},
    {"iupac", NULL, "Lists are DNA, with IUPAC ambiguity codes", 0, false},
    {"skip-invalid", NULL, "Leave out invalid rules, and name them", 0, false},
    {"engine", "ENGINE", "auto, ac, pfac, spac, dfa, sfa, parem or opencl", 0, false},
    {"whole", NULL, "A rule matches only when it accepts the entire input", 0, false},
    {0},
};

const char *const format_names[] = {"auto", "list", "pat", "json", "hosts", "ids", NULL};
const char *const report_names[] = {"all", "first", "any", NULL};

bool ruleset_parse_flags(const struct args *args, bool operands, struct ruleset_options *options)
{
    *options = (struct ruleset_options){
        .paths = calloc(args->given_count + args->operand_count + 1, sizeof *options->paths),
        .args = args,
        .whole = args_has(args, "whole"),
        .skip_invalid = args_has(args, "skip-invalid"),
        .caseless = args_has(args, "caseless"),
        .iupac = args_has(args, "iupac"),
    };
    if (!options->paths) {
        complain("out of memory");
        return false;
    }
    for (const char *path; (path = args_nth(args, "rules", options->path_count));)
        options->paths[options->path_count++] = path;
    for (size_t i = 0; operands && i < args->operand_count; i++)
        options->paths[options->path_count++] = args->operands[i];
    if (!options->path_count) {
        args_mistake(args, "name the rules with --rules PATH");
        return false;
    }

    const char *engines[RIFFLE_ENGINE_OPENCL + 2] = {0};
    for (enum riffle_engine engine = 0; engine <= RIFFLE_ENGINE_OPENCL; engine++)
        engines[engine] = riffle_engine_name(engine);
    unsigned engine = RIFFLE_ENGINE_AUTO;
    uint64_t threads = 0;
    bool ok = args_choice(args, "format", format_names, &options->format) &&
              args_choice(args, "engine", engines, &engine) &&
              args_number(args, "threads", 1, MAX_THREADS, &threads);
    options->engine = (enum riffle_engine)engine;
    options->threads = (unsigned)threads;
    return ok;
}

static enum riffle_code load_patterns(const struct ruleset_options *options, struct ruleset *out,
                                      struct riffle_error *err)
{
    const struct riffle_read_options reading = {
        .format = (enum riffle_format)options->format,
        .skip_invalid = options->skip_invalid,
        .caseless = options->caseless,
        .iupac = options->iupac,
        .pool = out->pool,
    };
    const struct riffle_compile_options compiling = {
        .engine = options->engine,
        .whole = options->whole,
        .skip_invalid = options->skip_invalid,
        .pool = out->pool,
    };
    if (args_has(options->args, "var") || args_has(options->args, "classification"))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "--var and --classification are for IDS rules");
    struct riffle_rules *rules = riffle_rules_new();
    enum riffle_code rc = rules ? RIFFLE_OK : error_nomem(err);
    for (size_t i = 0; !rc && i < options->path_count; i++)
        rc = riffle_rules_read_path(rules, options->paths[i], &reading, err);
    if (rc) {
        riffle_rules_free(rules);
        return rc;
    }
    rc = riffle_compile(rules, &compiling, &out->set, err);
    if (rc)
        return rc;
    out->count = riffle_set_count(out->set);
    out->skipped = riffle_set_skipped(out->set, &out->skipped_count);
    out->warnings = riffle_set_warnings(out->set, &out->warning_count);
    return RIFFLE_OK;
}

static enum riffle_code read_variables(const struct args *args, struct arena *store,
                                       struct ids_load_options *loading, struct riffle_error *err)
{
    struct ids_variable *variables = arena_alloc(store, args->given_count * sizeof *variables);
    loading->variables = variables;
    for (const char *text; (text = args_nth(args, "var", loading->variable_count));) {
        struct span value = span_of(text), name = span_cut(&value, '=');
        span_eat(&name, "$");
        if (!name.len || !value.len)
            return error_set(err, RIFFLE_ERR_ARGUMENT, "--var needs NAME=VALUE, not '%s'", text);
        struct ids_variable variable = {arena_printable(store, name), (const char *)value.data};
        if (!variables || !variable.name)
            return error_nomem(err);
        variables[loading->variable_count++] = variable;
    }
    return RIFFLE_OK;
}

static enum riffle_code load_ids(const struct ruleset_options *options, struct ruleset *out,
                                 struct riffle_error *err)
{
    if (options->engine != RIFFLE_ENGINE_AUTO || options->whole || options->caseless ||
        options->iupac)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "IDS rules take no --engine, --dot, --whole, --caseless or --iupac");
    struct ids_load_options loading = {.classification =
                                           args_value(options->args, "classification"),
                                       .skip_invalid = options->skip_invalid,
                                       .pool = out->pool};
    struct arena store = {0};
    enum riffle_code rc = read_variables(options->args, &store, &loading, err);
    if (!rc)
        rc = ids_load_paths(options->paths, options->path_count, &loading, &out->ids, err);
    arena_fini(&store);
    if (rc)
        return rc;
    out->count = ids_set_count(out->ids);
    out->skipped = ids_set_skipped(out->ids, &out->skipped_count);
    out->warnings = ids_set_warnings(out->ids, &out->warning_count);
    return RIFFLE_OK;
}

enum riffle_code ruleset_load(const struct ruleset_options *options, struct ruleset *out,
                              struct riffle_error *err)
{
    *out = (struct ruleset){0};
    double began = seconds_now();
    bool ids = options->format == FORMAT_IDS;
    for (size_t i = 0; options->format == RIFFLE_FORMAT_AUTO && i < options->path_count; i++) {
        bool this_ids = ids_path_has_rules(options->paths[i]);
        if (i && this_ids != ids)
            return error_set(err, RIFFLE_ERR_ARGUMENT,
                             "IDS rules (%s) and other rules (%s) cannot form one set",
                             options->paths[ids ? 0 : i], options->paths[ids ? i : 0]);
        ids = this_ids;
    }
    out->pool = riffle_pool_new(options->threads);
    if (!out->pool)
        return error_set(err, RIFFLE_ERR_NOMEM, "cannot start threads");
    enum riffle_code rc = ids ? load_ids(options, out, err) : load_patterns(options, out, err);
    out->load_seconds = seconds_now() - began;
    if (rc)
        ruleset_fini(out);
    return rc;
}

bool ruleset_open(const struct args *args, bool operands, enum riffle_engine engine,
                  struct ruleset *out)
{
    struct ruleset_options options;
    struct riffle_error err;
    bool ok = ruleset_parse_flags(args, operands, &options);
    if (!args_has(args, "engine"))
        options.engine = engine;
    if (ok && ruleset_load(&options, out, &err)) {
        complain_of(&err);
        ok = false;
    }
    free(options.paths);
    return ok;
}

void ruleset_fini(struct ruleset *rules)
{
    riffle_set_unref(rules->set);
    ids_set_unref(rules->ids);
    riffle_pool_free(rules->pool);
    *rules = (struct ruleset){0};
}

size_t ruleset_bytes(const struct ruleset *rules)
{
    return rules->ids ? ids_set_bytes(rules->ids) : riffle_set_bytes(rules->set);
}

struct rule_label ruleset_label(const struct ruleset *rules, uint32_t index, char sid[SID_SIZE])
{
    if (rules->set) {
        struct riffle_rule rule = riffle_set_rule(rules->set, index);
        return (struct rule_label){rule.id, rule.file, rule.line, rule.pattern, rule.length};
    }
    const struct ids_signature *rule = ids_set_signature(rules->ids, index);
    snprintf(sid, SID_SIZE, "%" PRIu32, rule->sid);
    return (struct rule_label){sid, rule->file, rule->line, rule->msg, strlen(rule->msg)};
}
