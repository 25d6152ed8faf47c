#include "cli/explanation.h"

#include "cli/terminal.h"

#define PATTERN_COLUMNS 60

/* Returns a lasting copy of the text. A million rules share a few phrases, so each is kept once. */
static const char *intern(struct explanation *explanation, const char *text)
{
    json_t *held = json_object_get(explanation->phrases, text); /* Borrowed. */
    if (held)
        return json_string_value(held);
    held = json_string_nocheck(text);
    if (json_object_set_new_nocheck(explanation->phrases, text, held) == 0)
        return json_string_value(held);
    explanation->failed = true;
    return "";
}

static void record_rule(struct explain *listener, uint32_t rule, const char *method,
                        const char *reason, double cost)
{
    struct explanation *explanation = (struct explanation *)listener;
    if (rule < explanation->count)
        explanation->rules[rule] = (struct explanation_rule){intern(explanation, method),
                                                             intern(explanation, reason), cost};
}

static void record_automaton(struct explain *listener, const char *engine,
                             const struct explain_figure *figures, size_t count)
{
    struct explanation *explanation = (struct explanation *)listener;
    json_t *automaton = json_pack("{s:s}", "engine", engine);
    for (size_t i = 0; i < count; i++) {
        json_t *value = json_integer((json_int_t)MIN(figures[i].value, (uint64_t)INT64_MAX));
        explanation->failed |= json_object_set_new(automaton, figures[i].name, value) != 0;
    }
    explanation->failed |= json_array_append_new(explanation->automata, automaton) != 0;
}

bool explanation_gather(const struct ruleset *rules, FILE *dot, struct explanation *out)
{
    *out = (struct explanation){
        .listener = {.rule = record_rule, .automaton = record_automaton, .dot = dot},
        .rules = calloc(rules->count + 1, sizeof *out->rules),
        .count = rules->count,
        .automata = json_array(),
        .phrases = json_object(),
    };
    if (out->rules && out->automata && out->phrases) {
        for (size_t i = 0; i < out->count; i++)
            out->rules[i] = (struct explanation_rule){"none", "no matcher reports this rule", 0};
        ruleset_explain(rules, &out->listener);
        if (!out->failed)
            return true;
    }
    explanation_fini(out);
    complain("out of memory");
    return false;
}

void explanation_fini(struct explanation *explanation)
{
    free(explanation->rules);
    json_decref(explanation->automata);
    json_decref(explanation->phrases);
    *explanation = (struct explanation){0};
}

/* An insertion sort into `out`, which never holds more than `room` rules. */
size_t explanation_costliest(const struct explanation *explanation, uint32_t *out, size_t room)
{
    size_t count = 0;
    for (uint32_t rule = 0; rule < explanation->count; rule++) {
        double cost = explanation->rules[rule].cost;
        size_t at = count;
        while (at && explanation->rules[out[at - 1]].cost < cost)
            at--;
        if (cost <= 0 || at == room)
            continue;
        count = MIN(count + 1, room);
        memmove(out + at + 1, out + at, (count - 1 - at) * sizeof *out);
        out[at] = rule;
    }
    return count;
}

void print_rule_label(const struct ruleset *rules, uint32_t index)
{
    struct ruleset_rule label = ruleset_rule(rules, index);
    fputs("rule ", stdout);
    print_text(stdout, label.id);
    if (label.file && label.line) {
        const char *slash = strrchr(label.file, '/');
        fputs(" (", stdout);
        print_text(stdout, slash ? slash + 1 : label.file);
        printf(":%u)", label.line);
    }
    fputs(": ", stdout);
    print_clipped(stdout, label.text, label.text_len, PATTERN_COLUMNS);
}
