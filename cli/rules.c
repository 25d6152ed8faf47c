#include "cli/rules.h"

#include "cli/terminal.h"
#include "config/config.h"
#include "core/base/arena.h"
#include "core/base/error.h"
#include "core/matcher/engine_names.h"

const struct command_flag rules_flags[] = {
    {"rules", "PATH", "A rule file or a folder of them; may be repeated", 'r', true},
    {"var", "NAME=VALUE", "Set a variable of IDS rules, such as HOME_NET", 0, true},
    {"classification", "PATH", "classification.config (default: beside the IDS rules)", 0, false},
    {"threshold-file", "PATH", "threshold.config (default: beside the IDS rules)", 0, false},
    {"suricata-yaml", "PATH", "Take variables, data sets and iprep from a suricata.yaml", 0, false},
    {"threads", "N", "Use at most N threads (default: one for each CPU)", 'j', false},
    {0},
};

const struct command_flag inline_rules_flags[] = {
    {"regexp", "REGEX", "A rule, as grep -P takes it; may be repeated", 'e', true},
    {"builtin", NULL, "The built-in rules for secrets and attacks", 0, false},
    {0},
};

const struct command_flag compile_flags[] = {
    {"format", "FORMAT", RULESET_FORMAT_NAMES, 0, false},
    {"column", "NAME", "The column of a CSV file to read, by title or number", 0, false},
    {"caseless", NULL, "Rules match in either case", 'i', false},
    {"iupac", NULL, "Lists are DNA, with IUPAC ambiguity codes", 0, false},
    {"define", "NAME=VALUE", "Set an external variable of YARA rules; may be repeated", 0, true},
    {"skip-invalid", NULL, "Leave out invalid rules, and name them", 0, false},
    {"engine", "ENGINE", ENGINE_NAMES_TEXT, 0, false},
    {"whole", NULL, "A rule matches only when it accepts the entire input", 0, false},
    {0},
};

const char *const report_names[] = {"all", "first", "any", NULL};

bool rules_parse_format(const struct args *args, const struct ruleset_format **out)
{
    const char *name = args_value(args, "format");
    *out = name ? ruleset_format_named(name) : NULL;
    if (*out || !name || strcmp(name, "auto") == 0)
        return true;
    args_mistake(args, "--format expects auto, " RULESET_FORMAT_NAMES ", found '%s'", name);
    return false;
}

bool rules_parse_flags(const struct args *args, bool operands, struct rules_choice *choice)
{
    *choice = (struct rules_choice){
        .paths = calloc(args->given_count + args->operand_count + 1, sizeof *choice->paths),
        .args = args,
        .settings.column = args_value(args, "column"),
        .settings.whole = args_has(args, "whole"),
        .settings.skip_invalid = args_has(args, "skip-invalid"),
        .settings.caseless = args_has(args, "caseless"),
        .settings.iupac = args_has(args, "iupac"),
    };
    if (!choice->paths) {
        complain("out of memory");
        return false;
    }
    for (const char *path; (path = args_nth(args, "rules", choice->path_count));)
        choice->paths[choice->path_count++] = path;
    for (size_t i = 0; operands && i < args->operand_count; i++)
        choice->paths[choice->path_count++] = args->operands[i];
    if (!choice->path_count && !args_has(args, "regexp") && !args_has(args, "builtin")) {
        args_mistake(args, "name the rules with --rules PATH");
        return false;
    }

    const char *engines[RIFFLE_ENGINE_OPENCL + 2] = {0};
    for (enum riffle_engine engine = 0; engine <= RIFFLE_ENGINE_OPENCL; engine++)
        engines[engine] = riffle_engine_name(engine);
    unsigned engine = RIFFLE_ENGINE_AUTO;
    uint64_t threads = 0;
    bool ok = rules_parse_format(args, &choice->settings.format) &&
              args_choice(args, "engine", engines, &engine) &&
              args_number(args, "threads", 1, MAX_THREADS, &threads);
    choice->settings.engine = (enum riffle_engine)engine;
    choice->threads = (unsigned)threads;
    return ok;
}

/* Reads each --var NAME=VALUE, where the name may have its dollar sign. The list lives in the
 * arena. */
static enum riffle_code read_variables(const struct args *args, struct arena *arena,
                                       struct ids_load_options *loading, struct riffle_error *err)
{
    struct ids_variable *variables = arena_alloc(arena, args->given_count * sizeof *variables);
    loading->variables = variables;
    for (const char *text; (text = args_nth(args, "var", loading->variable_count));) {
        struct span value = span_of(text), name = span_cut(&value, '=');
        span_eat(&name, "$");
        if (!name.len || !value.len)
            return error_set(err, RIFFLE_ERR_ARGUMENT, "--var needs NAME=VALUE, not '%s'", text);
        struct ids_variable variable = {arena_printable(arena, name), (const char *)value.data};
        if (!variables || !variable.name)
            return error_nomem(err);
        variables[loading->variable_count++] = variable;
    }
    return RIFFLE_OK;
}

/* The list lives in the arena. */
static enum riffle_code read_defines(const struct args *args, struct arena *arena,
                                     struct ruleset_settings *settings, struct riffle_error *err)
{
    struct yara_define *defines = arena_alloc(arena, args->given_count * sizeof *defines);
    if (!defines)
        return error_nomem(err);
    settings->defines = defines;
    for (const char *text; (text = args_nth(args, "define", settings->define_count));)
        if (yara_define_parse(text, arena, &defines[settings->define_count++], err))
            return err->code;
    return RIFFLE_OK;
}

bool rules_defines_to_json(const struct args *args, json_t **out)
{
    struct arena arena = {0};
    struct ruleset_settings settings = {0};
    struct riffle_error err;
    enum riffle_code rc = read_defines(args, &arena, &settings, &err);
    *out = settings.define_count ? json_object() : NULL;
    for (size_t i = 0; !rc && i < settings.define_count; i++) {
        const struct yara_define *define = &settings.defines[i];
        if (json_object_set_new(*out, define->name, yara_define_to_json(define)))
            rc = error_set(&err, RIFFLE_ERR_ARGUMENT, "--define %s: expected UTF-8", define->name);
    }
    arena_fini(&arena);
    if (rc) {
        complain_of(&err);
        json_decref(*out);
        *out = NULL;
    }
    return !rc;
}

/* The list of regexes lives in the arena. */
static enum riffle_code read_inline_rules(const struct args *args, struct arena *arena,
                                          struct ruleset_source *source, struct riffle_error *err)
{
    const char **regexes = arena_alloc(arena, (args->given_count + 1) * sizeof *regexes);
    if (!regexes)
        return error_nomem(err);
    while ((regexes[source->regex_count] = args_nth(args, "regexp", source->regex_count)))
        source->regex_count++;
    source->regexes = regexes;
    source->builtin = args_has(args, "builtin") ? (const char *)config_builtin_rules : NULL;
    return RIFFLE_OK;
}

/* A flag that would be ignored is a mistake, since the user expects something of it. */
static enum riffle_code check_flags(const struct rules_choice *choice,
                                    const struct ruleset_kind *kind, struct riffle_error *err)
{
    const struct ruleset_settings *settings = &choice->settings;
    if (!(kind->abilities & RULESET_ENGINES) &&
        (settings->engine != RIFFLE_ENGINE_AUTO || settings->whole || settings->iupac))
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "%s rules take no --engine, --dot, --whole or --iupac", kind->title);
    if (!(kind->abilities & RULESET_ENGINES) &&
        (args_has(choice->args, "regexp") || args_has(choice->args, "builtin") || settings->column))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "%s rules take no -e, --builtin or --column",
                         kind->title);
    if (!(kind->abilities & RULESET_NETWORK) &&
        (args_has(choice->args, "var") || args_has(choice->args, "classification") ||
         args_has(choice->args, "threshold-file") || args_has(choice->args, "suricata-yaml")))
        return error_set(
            err, RIFFLE_ERR_ARGUMENT,
            "--var, --classification, --threshold-file and --suricata-yaml are for IDS rules");
    return RIFFLE_OK;
}

enum riffle_code local_rules_load(const struct rules_choice *choice, struct local_rules *out,
                                  struct riffle_error *err)
{
    double began = seconds_now();
    struct ruleset_source source = {.paths = choice->paths, .path_count = choice->path_count};
    struct ruleset_options options = {
        .settings = choice->settings,
        .pool = riffle_pool_new(choice->threads),
        .ids.classification = args_value(choice->args, "classification"),
        .ids.thresholds = args_value(choice->args, "threshold-file"),
        .ids.suricata_yaml = args_value(choice->args, "suricata-yaml"),
    };
    *out = (struct local_rules){.pool = options.pool};
    struct arena arena = {0};
    enum riffle_code rc = RIFFLE_OK;
    if (!options.pool)
        rc = error_set(err, RIFFLE_ERR_NOMEM, "cannot start threads");
    if (!rc)
        rc = read_inline_rules(choice->args, &arena, &source, err);
    if (!rc && !choice->settings.format)
        rc = ruleset_check_one_kind(&source, err);
    if (!rc)
        rc = check_flags(choice, ruleset_kind_of(&source, &options), err);
    if (!rc)
        rc = read_variables(choice->args, &arena, &options.ids, err);
    if (!rc)
        rc = read_defines(choice->args, &arena, &options.settings, err);
    if (!rc)
        rc = ruleset_load(&source, &options, &out->set, err);
    arena_fini(&arena);
    out->load_seconds = seconds_now() - began;
    if (rc)
        local_rules_fini(out);
    return rc;
}

bool local_rules_open(const struct args *args, bool operands, enum riffle_engine engine,
                      struct local_rules *out)
{
    struct rules_choice choice;
    struct riffle_error err;
    bool ok = rules_parse_flags(args, operands, &choice);
    if (!args_has(args, "engine"))
        choice.settings.engine = engine;
    if (ok && local_rules_load(&choice, out, &err)) {
        complain_of(&err);
        ok = false;
    }
    free(choice.paths);
    return ok;
}

void local_rules_fini(struct local_rules *rules)
{
    ruleset_free(rules->set);
    riffle_pool_free(rules->pool);
    *rules = (struct local_rules){0};
}
