/* Plans are not kept, so each rule's phrase is put together from the program's tables. */
#include "core/engines/hybrid/explain.h"

#include "core/base/error.h"
#include "core/engines/hybrid/matcher.h"
#include "core/matcher/explain.h"

enum {
    SHOWN_LITERALS = 3,
    REASON_BYTES = 320
};

/* The triggers of one unit, without its gates. */
struct trigger_summary {
    uint32_t counts[TRIGGER_KINDS];
    uint32_t literals[SHOWN_LITERALS];
    uint32_t last_literal; /* 1 + the last that was counted, or 0. */
};

static void summarize(const struct hybrid_program *program, struct trigger_summary *summaries)
{
    for (int kind = 0; kind < TRIGGER_KINDS; kind++) {
        const struct hybrid_trigger_list *list = &program->triggers[kind];
        for (uint32_t i = 0, literal = 0; i < list->count; i++) {
            struct trigger_summary *summary = &summaries[list->items[i].unit];
            while (kind == TRIGGER_LITERAL && program->literal_firsts[literal + 1] <= i)
                literal++;
            bool repeated = kind == TRIGGER_LITERAL && summary->last_literal == literal + 1;
            if (list->items[i].gate || repeated)
                continue;
            summary->last_literal = literal + 1;
            if (kind == TRIGGER_LITERAL && summary->counts[kind] < SHOWN_LITERALS)
                summary->literals[summary->counts[kind]] = literal;
            summary->counts[kind]++;
        }
    }
}

static void describe(const struct hybrid_program *program, const struct hybrid_unit *unit,
                     const struct trigger_summary *summary, char text[REASON_BYTES])
{
    uint32_t literals = summary->counts[TRIGGER_LITERAL];
    static const char *const others[TRIGGER_KINDS] = {[TRIGGER_CLASSES] = "a rare run of classes",
                                                      [TRIGGER_END] = "the input's end",
                                                      [TRIGGER_START] = "the input's start"};
    char *list = stpcpy(text, "sleeps until "), *at = list;
    for (uint32_t i = 0; i < MIN(literals, (uint32_t)SHOWN_LITERALS); i++) {
        const struct hybrid_spelling *spelling = &program->spellings[summary->literals[i]];
        at = stpcpy(at, i ? " or \"" : "\"");
        error_escape(at, 4 * SUFFIX_MAX_LEN + 1, spelling->bytes, spelling->len);
        at = stpcpy(at + strlen(at), "\"");
    }
    char more[32] = "";
    if (literals > SHOWN_LITERALS)
        snprintf(more, sizeof more, " or %u more", literals - SHOWN_LITERALS);
    at = stpcpy(at, more);
    for (int kind = TRIGGER_CLASSES; kind < TRIGGER_KINDS; kind++) {
        if (summary->counts[kind])
            at = stpcpy(stpcpy(at, at > list ? ", or " : ""), others[kind]);
    }
    if (at == list)
        at = stpcpy(text, "can never match");
    if (unit->gate_reach != NO_REACH)
        at = stpcpy(at, ", after an earlier part");
    at = stpcpy(at, unit->generation ? " (learnt from traffic)" : "");
    assert(at < text + REASON_BYTES);
}

static void pass_plain(const void *context, struct explain *out, uint32_t number,
                       const char *method, const char *reason, double cost)
{
    if (number & PLAIN_LITERAL)
        out->rule(out, number & ~PLAIN_LITERAL, method, reason, cost);
}

static void explain_program(const struct hybrid_program *program, struct explain *out)
{
    static const char *const methods[] = {"triggered", "anchored", "always-on"};
    const struct hybrid_common *common = &program->common;
    struct trigger_summary *summaries = calloc(common->unit_count, sizeof *summaries);
    if (summaries)
        summarize(program, summaries);
    uint64_t sleeping_states = 0;
    for (uint32_t u = 0; u < common->unit_count; u++) {
        const struct hybrid_unit *unit = &program->units[u];
        const struct nfa *nfa = &unit->automaton.nfa;
        char text[REASON_BYTES] = "sleeps until a trigger fires";
        if (summaries && unit->method == METHOD_TRIGGERED)
            describe(program, unit, &summaries[u], text);
        const char *reason = unit->method == METHOD_TRIGGERED ? text
                             : unit->method == METHOD_ANCHORED
                                 ? "runs from the input's start for as long as it can match"
                                 : "has no rare literal or run of classes, so it reads every byte";
        for (uint32_t i = 0; i < nfa->regex_count; i++) {
            const struct hybrid_rule *rule = &common->rules[unit->first_rule + i];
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
    free(summaries);
    const struct explain_figure figures[] = {
        {"rules", common->unit_count - common->group_count},
        {"nfa_states", sleeping_states},
        {"literals", program->literal_count},
        {"class_runs", program->triggers[TRIGGER_CLASSES].count},
        {"replans", program->generation},
    };
    if (common->unit_count > common->group_count)
        out->automaton(out, methods[METHOD_TRIGGERED], figures,
                       ARRAY_LEN(figures) - !program->generation);
}

void hybrid_explain(const struct matcher *matcher, struct explain *out)
{
    struct hybrid_program *program = hybrid_current_program(hybrid_matcher_of(matcher));
    explain_program(program, out);
    struct explain_relay relay = explain_remap(out, pass_plain, NULL);
    if (program->common.plain_count)
        program->literals->ops->explain(program->literals, &relay.explain);
    hybrid_program_unref(program);
}
