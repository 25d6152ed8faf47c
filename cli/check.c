/* riffle check: loads rules as the daemon would, and says what did not load. */
#include "cli/commands.h"
#include "cli/notices.h"
#include "cli/terminal.h"

static void print_formats(const struct ruleset *rules)
{
    struct ruleset_origin origin;
    for (size_t i = 0; ruleset_origin(rules, i, &origin); i++) {
        fputs("Read ", stdout);
        print_text(stdout, origin.file ? origin.file : "the rules");
        fputs(" in the format ", stdout);
        print_text(stdout, origin.format);
        printf(": %s rule%s.\n", format_count(origin.count).text, plural(origin.count));
    }
}

static void write_formats(struct buffer *out, const struct ruleset *rules)
{
    struct ruleset_origin origin;
    buffer_text(out, ",\"files\":[");
    for (size_t i = 0; ruleset_origin(rules, i, &origin); i++) {
        buffer_text(out, i ? ",{\"file\":" : "{\"file\":");
        buffer_string(out, origin.file);
        buffer_text(out, ",\"format\":");
        buffer_string_bytes(out, origin.format, strcspn(origin.format, " "));
        buffer_format(out, ",\"rules\":%zu}", origin.count);
    }
    buffer_text(out, "]");
}

static enum command_status print_report(const struct local_rules *local, bool valid)
{
    const struct ruleset *rules = local->set;
    if (!notices_print_by_reason("Warnings", rules->warnings, rules->warning_count) ||
        !notices_print_by_reason(valid ? "Skipped" : "Not loaded", rules->skipped,
                                 rules->skipped_count))
        return complain("out of memory");
    if (valid)
        printf("Loaded %s rule%s in %s; the set takes %s. %zu skipped, %zu warning%s.\n",
               format_count(rules->count).text, plural(rules->count),
               format_seconds(local->load_seconds).text,
               format_size((double)ruleset_bytes(rules)).text, rules->skipped_count,
               rules->warning_count, plural(rules->warning_count));
    else
        printf("The load fails. With --skip-invalid, %s rule%s would load.\n",
               format_count(rules->count).text, plural(rules->count));
    print_formats(rules);
    return STATUS_CLEAN;
}

/* `rules` is NULL when nothing loads, and `err` when the rules are valid. */
static enum command_status print_json(const struct ruleset *rules, const struct riffle_error *err)
{
    struct buffer out = {0};
    buffer_text(&out, err ? "{\"ok\":false" : "{\"ok\":true");
    if (err) {
        buffer_text(&out, ",\"error\":{\"message\":");
        buffer_string(&out, err->message);
        buffer_text(&out, ",\"file\":");
        buffer_string(&out, err->file);
        buffer_format(&out, ",\"line\":%u,\"column\":%u}", err->line, err->column);
    }
    if (rules) {
        buffer_text(&out, ",");
        notices_write_json(&out, rules);
        write_formats(&out, rules);
    }
    buffer_text(&out, "}\n");
    return print_buffer(&out);
}

/* After the first fault, a load that skips invalid rules finds all the others in one go. */
static enum command_status check(struct rules_choice *choice, bool json)
{
    struct local_rules rules;
    struct riffle_error err, later;
    bool valid = !local_rules_load(choice, &rules, &err), loaded = valid;
    if (!valid)
        complain_of(&err);
    if (!valid && err.line && !choice->settings.skip_invalid) {
        choice->settings.skip_invalid = true;
        loaded = !local_rules_load(choice, &rules, &later);
    }
    enum command_status status = STATUS_CLEAN;
    if (json)
        status = print_json(rules.set, valid ? NULL : &err);
    else if (loaded)
        status = print_report(&rules, valid);
    local_rules_fini(&rules);
    return valid ? status : STATUS_TROUBLE;
}

static enum command_status run_check(const struct args *args)
{
    struct rules_choice choice;
    enum command_status status = STATUS_TROUBLE;
    if (rules_parse_flags(args, true, &choice))
        status = check(&choice, args_has(args, "json"));
    free(choice.paths);
    return status;
}

const struct command check_command = {
    .name = "check",
    .summary = "Load rules, and list those that are invalid or skipped",
    .usage = "[FLAGS] --rules PATH",
    .details = "Exits 0 when the rules load and 2 when they do not. Paths may also be given\n"
               "without --rules.\n\n"
               "Examples:\n"
               "  riffle check --rules rules/ && riffle reload\n"
               "  riffle check emerging-all.rules\n"
               "  riffle check --json --engine dfa motifs.pat\n",
    .flags = {rules_flags, inline_rules_flags, compile_flags, json_flags},
    .max_operands = SIZE_MAX,
    .run = run_check,
};
