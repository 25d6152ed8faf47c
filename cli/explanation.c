#include "cli/explanation.h"

#include "cli/terminal.h"

#define PATTERN_COLUMNS 60

/* A million rules share a few phrases. */
static const char *intern(struct explanation *plan, const char *text)
{
    json_t *held = json_object_get(plan->phrases, text); /* Borrowed. */
    if (held)
        return json_string_value(held);
    held = json_string_nocheck(text);
    if (json_object_set_new_nocheck(plan->phrases, text, held) == 0)
        return json_string_value(held);
    plan->failed = true;
    return "";
}

static void hear_rule(struct explain *listener, uint32_t rule, const char *method,
                      const char *reason, double cost)
{
    struct explanation *plan = (struct explanation *)listener;
    if (rule < plan->count)
        plan->rules[rule] =
            (struct explained_rule){intern(plan, method), intern(plan, reason), cost};
}

static void hear_automaton(struct explain *listener, const char *engine,
                           const struct explain_figure *figures, size_t count)
{
    struct explanation *plan = (struct explanation *)listener;
    json_t *automaton = json_pack("{s:s}", "engine", engine);
    for (size_t i = 0; i < count; i++) {
        json_t *value = json_integer((json_int_t)MIN(figures[i].value, (uint64_t)INT64_MAX));
        plan->failed |= json_object_set_new(automaton, figures[i].name, value) != 0;
    }
    plan->failed |= json_array_append_new(plan->automata, automaton) != 0;
}

bool explanation_gather(const struct ruleset *rules, FILE *dot, struct explanation *out)
{
    *out = (struct explanation){
        .listener = {.rule = hear_rule, .automaton = hear_automaton, .dot = dot},
        .rules = calloc(rules->count + 1, sizeof *out->rules),
        .count = rules->count,
        .automata = json_array(),
        .phrases = json_object(),
    };
    if (out->rules && out->automata && out->phrases) {
        for (size_t i = 0; i < out->count; i++)
            out->rules[i] = (struct explained_rule){"none", "no matcher reports this rule", 0};
        ruleset_explain(rules, &out->listener);
        if (!out->failed)
            return true;
    }
    explanation_fini(out);
    complain("out of memory");
    return false;
}

void explanation_fini(struct explanation *plan)
{
    free(plan->rules);
    json_decref(plan->automata);
    json_decref(plan->phrases);
    *plan = (struct explanation){0};
}

size_t explanation_costliest(const struct explanation *plan, uint32_t *out, size_t room)
{
    size_t count = 0;
    for (uint32_t rule = 0; rule < plan->count; rule++) {
        double cost = plan->rules[rule].cost;
        size_t at = count;
        while (at && plan->rules[out[at - 1]].cost < cost)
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
