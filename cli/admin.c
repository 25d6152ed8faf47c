/* riffle load, reload and stats: one request to the daemon each. */
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/notices.h"
#include "cli/terminal.h"
#include "core/rules/sniff.h"

typedef void reply_printer(const struct args *args, json_t *reply);

static enum command_status print_json(json_t *reply)
{
    /* ASCII keeps control characters of every kind away from the terminal. */
    if (json_dumpf(reply, stdout, JSON_COMPACT | JSON_ENSURE_ASCII))
        return STATUS_TROUBLE;
    putchar('\n');
    return STATUS_CLEAN;
}

/* Sends one request, which it takes, and prints the reply: as JSON with --json, or else with
 * `print`. */
static enum command_status ask(const struct args *args, json_t *request,
                               const struct client_payload *payload, reply_printer *print)
{
    struct client *client = client_open(args);
    if (!client) {
        json_decref(request);
        return STATUS_TROUBLE;
    }
    struct riffle_error err;
    enum command_status status = STATUS_CLEAN;
    json_t *reply = client_call(client, request, payload, &err);
    if (!reply)
        status = complain_of(&err);
    else if (args_has(args, "json"))
        status = print_json(reply);
    else
        print(args, reply);
    json_decref(reply);
    client_free(client);
    return status;
}

/* ---- stats ---- */

static void print_scalar(const char *name, const json_t *value)
{
    if (json_is_string(value))
        print_escaped(stdout, json_string_value(value), json_string_length(value));
    else if (json_is_integer(value) && strstr(name, "bytes"))
        fputs(format_size((double)json_integer_value(value)).text, stdout);
    else if (json_is_integer(value))
        printf("%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        printf("%g", json_real_value(value));
    else
        fputs(json_is_true(value) ? "yes" : json_is_false(value) ? "no" : "none", stdout);
}

/* Prints whatever the daemon reports, so that it needs no change when the daemon gains a counter.
 * jansson bounds the depth. */
static void print_tree(const char *name, json_t *value, int indent)
{
    printf("%*s", indent, "");
    print_text(stdout, name);
    if (!json_object_size(value) && !json_array_size(value)) {
        printf(":%*s", (int)MAX(24 - indent - (long)strlen(name), 1), "");
        print_scalar(name, value);
        putchar('\n');
        return;
    }
    puts(":");
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member)
        print_tree(key, member, indent + 2);
    for (size_t i = 0; i < json_array_size(value); i++)
        print_tree(format_count(i + 1).text, json_array_get(value, i), indent + 2);
}

static void print_stats(const struct args *args, json_t *reply)
{
    const char *name;
    json_t *value;
    json_object_foreach (reply, name, value) {
        if (strcmp(name, "ok") != 0)
            print_tree(name, value, 0);
    }
}

static enum command_status run_stats(const struct args *args)
{
    return ask(args, json_pack("{s:s}", "op", "stats"), NULL, print_stats);
}

const struct command stats_command = {
    .name = "stats",
    .summary = "Show the daemon's counters and rule sets",
    .usage = "[FLAGS]",
    .details = "Examples:\n"
               "  riffle stats\n"
               "  riffle stats --connect tcp:127.0.0.1:7433 --json\n",
    .flags = {client_flags, json_flags},
    .run = run_stats,
};

/* ---- reload ---- */

static void print_reloaded(const struct args *args, json_t *reply)
{
    printf("Reloaded; generation %" JSON_INTEGER_FORMAT " is live.\n",
           json_integer_value(json_object_get(reply, "generation")));
}

static enum command_status run_reload(const struct args *args)
{
    const char *set = args->operand_count ? args->operands[0] : args_value(args, "set");
    if (args->operand_count && args_has(args, "set"))
        return args_mistake(args, "name the set once");
    json_t *request = set ? json_pack("{s:s, s:s}", "op", "reload", "set", set)
                          : json_pack("{s:s}", "op", "reload");
    return ask(args, request, NULL, print_reloaded);
}

const struct command reload_command = {
    .name = "reload",
    .summary = "Have the daemon read its rule files again",
    .usage = "[--set NAME] [FLAGS]",
    .details = "Returns once the new rules are live. When they are broken, the old ones go on\n"
               "serving and the exit status is 2.\n\n"
               "Examples:\n"
               "  riffle reload\n"
               "  riffle reload --set secrets\n",
    .flags = {set_flags, client_flags, json_flags},
    .max_operands = 1,
    .run = run_reload,
};

/* ---- load ---- */

static void print_notices(const char *kind, json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct riffle_notice notice = {.message = ""};
        int line = 0, column = 0;
        json_t *entry = json_array_get(list, i);
        json_unpack(entry, "{s?s, s?s, s?i, s?i}", "reason", &notice.message, "file", &notice.file,
                    "line", &line, "column", &column);
        notice.id = json_string_value(json_object_get(entry, "rule"));
        notice.line = (unsigned)line;
        notice.column = (unsigned)column;
        notice_print(stdout, kind, &notice);
    }
}

static void print_loaded(const struct args *args, json_t *reply)
{
    json_t *skipped = json_object_get(reply, "skipped");
    uint64_t rules = (uint64_t)json_integer_value(json_object_get(reply, "rules"));
    print_notices("skipped", skipped);
    print_notices("warning", json_object_get(reply, "warnings"));
    printf("Set %s is live with %s rule%s, %zu skipped; generation %" JSON_INTEGER_FORMAT ".\n",
           args_value(args, "set"), format_count(rules).text, plural(rules),
           json_array_size(skipped), json_integer_value(json_object_get(reply, "generation")));
}

/* The fields that every load has. NULL when a name is not UTF-8, or when out of memory. */
static json_t *load_request(const struct args *args)
{
    static const char *const switches[][2] = {{"skip-invalid", "skip_invalid"},
                                              {"whole", "whole"},
                                              {"unpack", "unpack"},
                                              {"caseless", "caseless"},
                                              {"iupac", "iupac"}};
    json_t *request =
        json_pack("{s:s, s:s, s:s*, s:s*}", "op", "load", "set", args_value(args, "set"), "engine",
                  args_value(args, "engine"), "column", args_value(args, "column"));
    for (size_t i = 0; request && i < ARRAY_LEN(switches); i++) {
        if (args_has(args, switches[i][0]) &&
            json_object_set_new(request, switches[i][1], json_true())) {
            json_decref(request);
            request = NULL;
        }
    }
    return request;
}

/* The daemon never learns a file's name, so what the name says of its format is decided here, as
 * the readers would. NULL when neither the name nor the content shows one. */
static const char *format_to_send(const char *path, const struct text *text)
{
    const struct ruleset_format *format = ruleset_format_of_path(path);
    if (format)
        return format->reader == RIFFLE_FORMAT_LIST ? "auto" : format->name;
    struct sniff_result content = sniff_text(text);
    if (content.format != SNIFF_LIST || !strchr(basename(path), '.'))
        return "auto";
    return content.mostly_indicators ? "indicators" : NULL;
}

static enum command_status load_file(const struct args *args, const char *path)
{
    const struct ruleset_format *format;
    json_t *defines;
    if (!rules_parse_format(args, &format) || !rules_defines_to_json(args, &defines))
        return STATUS_TROUBLE;
    struct text text;
    struct riffle_error err;
    if (text_read_file(strcmp(path, "-") == 0 ? "/dev/stdin" : path, &text, &err)) {
        json_decref(defines);
        return complain_of(&err);
    }
    json_t *request = load_request(args);
    bool defined = !defines || json_object_set_new(request, "define", defines) == 0;
    enum command_status status;
    const char *name = format ? format->name : format_to_send(path, &text);
    if (!name) {
        json_decref(request);
        status = args_mistake(
            args, "%s: expected one rule file with a known extension, or --format", path);
    } else if (request && (!defined || json_object_set_new(request, "format", json_string(name)))) {
        json_decref(request);
        status = complain("out of memory");
    } else {
        const struct client_payload payload = {text.len ? text.bytes : (const uint8_t *)"",
                                               text.len, -1};
        status = ask(args, request, &payload, print_loaded);
    }
    text_fini(&text);
    return status;
}

/* Adds a list of each use of the flag to the request. On false, the reason has been printed. */
static bool add_edits(const struct args *args, const char *flag, bool as_json, json_t *request)
{
    const char *text;
    if (args_has(args, flag))
        json_object_set_new(request, flag, json_array()); /* A failure shows below. */
    for (size_t i = 0; (text = args_nth(args, flag, i)); i++) {
        json_error_t error = {.text = "expected UTF-8"};
        json_t *value = as_json ? json_loads(text, JSON_ALLOW_NUL, &error) : json_string(text);
        if (json_array_append_new(json_object_get(request, flag), value)) {
            args_mistake(args, "--%s '%s': %s", flag, text, error.text);
            return false;
        }
    }
    return true;
}

static enum command_status run_load(const struct args *args)
{
    const char *path = args->operand_count ? args->operands[0] : args_value(args, "rules");
    bool edits = args_has(args, "add") || args_has(args, "remove");
    if (!args_has(args, "set"))
        return args_mistake(args, "name the set with --set NAME");
    if (edits + args->operand_count + args_has(args, "rules") != 1)
        return args_mistake(args, "expected either one rule file, or --add and --remove");
    if (edits && args_has(args, "define"))
        return args_mistake(args, "--define goes with a file of YARA rules");
    if (!edits)
        return load_file(args, path);
    json_t *request = load_request(args);
    if (!request ||
        (add_edits(args, "add", true, request) && add_edits(args, "remove", false, request)))
        return ask(args, request, NULL, print_loaded);
    json_decref(request);
    return STATUS_TROUBLE;
}

static const struct command_flag load_flags[] = {
    {"rules", "FILE", "The rule file, which may also come without this flag", 'r', false},
    {"add", "RULE", "Add a rule, written as in the json format; may be repeated", 0, true},
    {"unpack", NULL, "Scans with this set look inside archives, mail and documents", 'z', false},
    {"remove", "ID", "Remove a rule; may be repeated", 0, true},
    {0},
};

const struct command load_command = {
    .name = "load",
    .summary = "Send the daemon a rule file, or add and remove single rules",
    .usage = "--set NAME [FLAGS] FILE",
    .details = "Returns once the set is live. The daemon keeps it in memory only.\n\n"
               "Examples:\n"
               "  riffle load --set urls blocklist.txt\n"
               "  riffle load --set urls --add '{\"id\":\"new\",\"literal\":\"bad.example\"}'\n"
               "  riffle load --set urls --remove new\n",
    .flags = {set_flags, load_flags, compile_flags, client_flags, json_flags},
    .max_operands = 1,
    .run = run_load,
};
