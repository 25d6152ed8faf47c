/* Describes plans and programs in words. A rule's phrase is made at compile time, because its
 * plan is not kept. */
#include "core/engines/hybrid/explain.h"

#include "core/base/error.h"
#include "core/matcher/explain.h"

enum {
    SHOWN_LITERALS = 3
};

char *plan_describe(const struct plan *plan)
{
    size_t counts[TRIGGER_KINDS] = {0}, size;
    char *text = NULL;
    FILE *out = open_memstream(&text, &size);
    if (!out)
        return NULL;
    fputs(plan->trigger_count ? "sleeps until " : "can never match", out);
    for (size_t i = 0; i < plan->trigger_count; i++) {
        const struct plan_trigger *trigger = &plan->triggers[i];
        counts[trigger->kind] += trigger->kind != TRIGGER_LITERAL;
        for (unsigned k = 0; trigger->kind == TRIGGER_LITERAL && k < trigger->literals.count; k++) {
            uint8_t bytes[SUFFIX_MAX_LEN];
            char shown[4 * SUFFIX_MAX_LEN + 1];
            if (counts[TRIGGER_LITERAL]++ >= SHOWN_LITERALS)
                continue;
            suffix_bytes(&trigger->literals, k, bytes);
            error_escape(shown, sizeof shown, bytes, trigger->literals.lens[k]);
            fprintf(out, "%s\"%s\"", counts[TRIGGER_LITERAL] > 1 ? " or " : "", shown);
        }
    }
    if (counts[TRIGGER_LITERAL] > SHOWN_LITERALS)
        fprintf(out, " or %zu more", counts[TRIGGER_LITERAL] - SHOWN_LITERALS);
    if (counts[TRIGGER_CLASSES])
        fprintf(out, "%sa rare run of classes", counts[TRIGGER_LITERAL] ? ", or " : "");
    if (counts[TRIGGER_END])
        fprintf(out, "%sthe input's end",
                counts[TRIGGER_LITERAL] + counts[TRIGGER_CLASSES] ? ", or " : "");
    if (counts[TRIGGER_GATE])
        fputs(", after an earlier literal", out);
    if (fclose(out) == 0)
        return text;
    free(text);
    return NULL;
}

void hybrid_explain(const struct matcher *matcher, struct explain *out)
{
    static const char *const methods[] = {"triggered", "anchored", "always-on"};
    const struct hybrid_program *program = (const struct hybrid_program *)matcher;
    uint64_t sleeping_states = 0;
    for (uint32_t u = 0; u < program->unit_count; u++) {
        const struct hybrid_unit *unit = &program->units[u];
        const struct nfa *nfa = &unit->automaton.nfa;
        const char *reason = unit->method == METHOD_TRIGGERED ? unit->reason
                             : unit->method == METHOD_ANCHORED
                                 ? "runs from the input's start for as long as it can match"
                                 : "has no rare literal or run of classes, so it reads every byte";
        for (uint32_t i = 0; i < nfa->regex_count; i++) {
            const struct hybrid_rule *rule = &program->rules[unit->first_rule + i];
            out->rule(out, rule->number, methods[unit->method], reason, rule->cost * 1024.0);
        }
        const struct explain_figure figures[] = {{"rules", nfa->regex_count},
                                                 {"nfa_states", nfa->state_count},
                                                 {"classes", nfa->class_count}};
        if (unit->method == METHOD_TRIGGERED)
            sleeping_states += nfa->state_count;
        else
            out->automaton(out, methods[unit->method], figures, ARRAY_LEN(figures));
    }
    const struct explain_figure figures[] = {
        {"rules", program->unit_count - program->group_count},
        {"nfa_states", sleeping_states},
        {"literals", program->literal_count},
        {"class_runs", program->triggers[TRIGGER_CLASSES].count},
    };
    if (program->unit_count > program->group_count)
        out->automaton(out, methods[METHOD_TRIGGERED], figures, ARRAY_LEN(figures));
}
