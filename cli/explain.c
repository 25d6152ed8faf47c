/* riffle explain: how each rule is matched and why, as text, JSON or a drawing. */
#include "cli/commands.h"
#include "cli/explanation.h"
#include "cli/notices.h"
#include "cli/terminal.h"

#define COSTLY_RULES 10

static void print_rules(const struct ruleset *rules, const struct explanation *explanation)
{
    for (uint32_t i = 0; i < explanation->count && !ferror(stdout); i++) {
        print_rule_label(rules, i);
        printf("\n    %s: ", explanation->rules[i].method);
        print_text(stdout, explanation->rules[i].reason);
        putchar('\n');
    }
    putchar('\n');
}

static void print_automata(const struct explanation *explanation)
{
    size_t index;
    json_t *automaton;
    if (json_array_size(explanation->automata))
        puts("Automata and filters:");
    json_array_foreach (explanation->automata, index, automaton) {
        const char *name, *joint = "";
        json_t *value;
        json_object_foreach (automaton, name, value) {
            if (json_is_string(value)) {
                printf("  %s:", json_string_value(value));
                continue;
            }
            printf("%s %s %s", joint, name, format_count((uint64_t)json_integer_value(value)).text);
            joint = ",";
        }
        putchar('\n');
    }
    if (json_array_size(explanation->automata))
        putchar('\n');
}

static void print_costliest(const struct ruleset *rules, const struct explanation *explanation)
{
    uint32_t costly[COSTLY_RULES];
    size_t count = explanation_costliest(explanation, costly, ARRAY_LEN(costly));
    if (!count)
        return;
    puts("Costliest rules, in estimated nanoseconds for each KiB ('riffle bench' measures them):");
    for (size_t i = 0; i < count; i++) {
        printf("  %8.1f  %-10s ", explanation->rules[costly[i]].cost,
               explanation->rules[costly[i]].method);
        print_rule_label(rules, costly[i]);
        putchar('\n');
    }
    putchar('\n');
}

/* Prints how many rules each method matches, in the order in which the methods first appear. */
static void print_totals(const struct ruleset *rules, const struct explanation *explanation)
{
    struct {
        const char *method; /* Interned, so its address identifies it. */
        size_t count;
    } totals[32];
    size_t kinds = 0;
    for (size_t i = 0; i < explanation->count; i++) {
        size_t kind = 0;
        while (kind < kinds && totals[kind].method != explanation->rules[i].method)
            kind++;
        if (kind < kinds) {
            totals[kind].count++;
        } else if (kinds < ARRAY_LEN(totals)) {
            totals[kinds].method = explanation->rules[i].method;
            totals[kinds++].count = 1;
        }
    }
    printf("%s rule%s in %s", format_count(rules->count).text, plural(rules->count),
           format_size((double)ruleset_bytes(rules)).text);
    for (size_t i = 0; i < kinds; i++)
        printf("%s %s %s", i ? "," : ":", format_count(totals[i].count).text, totals[i].method);
    puts(".");
}

/* The summary comes last, where it stays in view below thousands of rules. */
static enum command_status print_readable(const struct ruleset *rules,
                                          const struct explanation *explanation, bool brief)
{
    if (!brief)
        print_rules(rules, explanation);
    print_automata(explanation);
    if (!notices_print_by_reason("Warnings", rules->warnings, rules->warning_count) ||
        !notices_print_by_reason("Skipped", rules->skipped, rules->skipped_count))
        return complain("out of memory");
    print_costliest(rules, explanation);
    print_totals(rules, explanation);
    return STATUS_CLEAN;
}

static int append_json(const char *bytes, size_t len, void *out)
{
    buffer_bytes(out, bytes, len);
    return 0;
}

static enum command_status print_json(const struct ruleset *rules,
                                      const struct explanation *explanation, bool brief)
{
    struct buffer out = {0};
    buffer_text(&out, "{");
    notices_write_json(&out, rules);
    buffer_text(&out, ",\"automata\":");
    out.failed |= json_dump_callback(explanation->automata, append_json, &out, JSON_COMPACT) != 0;

    uint32_t costly[COSTLY_RULES];
    size_t count = explanation_costliest(explanation, costly, ARRAY_LEN(costly));
    buffer_text(&out, ",\"costly\":[");
    for (size_t i = 0; i < count; i++) {
        buffer_text(&out, i ? "," : "");
        buffer_string(&out, ruleset_id(rules, costly[i]));
    }
    buffer_text(&out, brief ? "" : "],\"plan\":[");
    for (uint32_t i = 0; !brief && i < explanation->count; i++) {
        buffer_text(&out, i ? ",{\"rule\":" : "{\"rule\":");
        buffer_string(&out, ruleset_id(rules, i));
        buffer_text(&out, ",\"method\":");
        buffer_string(&out, explanation->rules[i].method);
        buffer_text(&out, ",\"reason\":");
        buffer_string(&out, explanation->rules[i].reason);
        buffer_format(&out, ",\"cost\":%.1f}", explanation->rules[i].cost);
    }
    buffer_text(&out, "]}\n");
    return print_buffer(&out);
}

/* The drawing is gathered in memory, so that a failure prints none of it. */
static enum command_status print_dot(const struct ruleset *rules)
{
    char *drawing = NULL;
    size_t len = 0;
    FILE *dot = open_memstream(&drawing, &len);
    if (!dot)
        return complain("out of memory");
    struct explanation explanation;
    enum command_status status =
        explanation_gather(rules, dot, &explanation) ? STATUS_CLEAN : STATUS_TROUBLE;
    explanation_fini(&explanation);
    if (fclose(dot))
        status = complain("out of memory");
    else if (!status && !len)
        status = complain("these rules leave no whole automaton to draw; try --engine dfa");
    else if (!status)
        fwrite(drawing, 1, len, stdout);
    free(drawing);
    return status;
}

static enum command_status run_explain(const struct args *args)
{
    bool dot = args_has(args, "dot"), json = args_has(args, "json");
    if (dot && json)
        return args_mistake(args, "--dot and --json exclude each other");
    struct local_rules rules;
    /* `auto` builds most automata piece by piece while it scans, so a drawing asks for the DFA. */
    if (!local_rules_open(args, true, dot ? RIFFLE_ENGINE_DFA : RIFFLE_ENGINE_AUTO, &rules))
        return STATUS_TROUBLE;
    struct explanation explanation = {0};
    enum command_status status = STATUS_TROUBLE;
    if (dot)
        status = print_dot(rules.set);
    else if (explanation_gather(rules.set, NULL, &explanation))
        status = (json ? print_json : print_readable)(rules.set, &explanation,
                                                      args_has(args, "summary"));
    explanation_fini(&explanation);
    local_rules_fini(&rules);
    return status;
}

static const struct command_flag explain_flags[] = {
    {"summary", NULL, "Leave out the list of rules", 0, false},
    {"dot", NULL, "Draw the DFA, or the automaton of --engine, for Graphviz", 0, false},
    {0},
};

const struct command explain_command = {
    .name = "explain",
    .summary = "Say how each rule is matched, and which are costly",
    .usage = "[FLAGS] --rules PATH",
    .details = "Examples:\n"
               "  riffle explain --rules secrets.pat\n"
               "  riffle explain --rules motif.pat --engine sfa --whole --json\n"
               "  riffle explain --rules motif.pat --dot | dot -Tsvg > motif.svg\n",
    .flags = {rules_flags, compile_flags, explain_flags, json_flags},
    .max_operands = SIZE_MAX,
    .run = run_explain,
};
