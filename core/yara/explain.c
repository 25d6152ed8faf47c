/* Says for each rule when it is evaluated, and what about it is likely to be slow. */
#include <math.h>

#include "core/matcher/explain.h"
#include "core/yara/set.h"

/* Nanoseconds: for each KiB that is searched, hashed or looped over, and for each attempt. */
#define SEARCH_NS 60.0
#define HEAVY_NS 1500.0
#define LOOP_NS 20000.0
#define ATTEMPT_NS 25.0
/* The share of inputs for which a rule that needs a hit is taken to get as far as its slow part. */
#define TOUCHED_SHARE 0.02

/* The estimated cost of a rule, and its dearest cause. */
struct estimate {
    double total, dearest;
    char cause[160];
};

static void add_cost(struct estimate *estimate, double cost, const char *subject, const char *cause)
{
    estimate->total += cost;
    if (cost > estimate->dearest) {
        estimate->dearest = cost;
        snprintf(estimate->cause, sizeof estimate->cause, "%.60s %s", subject, cause);
    }
}

static void add_string(struct estimate *estimate, const struct yara_string *string,
                       const char *name)
{
    double cost = 0;
    for (uint32_t p = 0; p < string->pattern_count; p++) {
        const struct yara_pattern *pattern = &string->patterns[p];
        for (uint32_t a = 0; !pattern->at_start && a < pattern->anchor_count; a++) {
            const struct yara_anchor *anchor = &pattern->anchors[a];
            if (anchor->atom == YARA_NONE)
                cost += SEARCH_NS + 1024 * ATTEMPT_NS * exp2f(-anchor->bits);
        }
    }
    add_cost(estimate, cost, name, "has no rare literal, so it needs a search of its own");
}

static bool mentions_filesize(const struct yara_expr *expr)
{
    for (uint32_t i = 0; i < expr->count; i++)
        if (mentions_filesize(expr->operands[i]))
            return true;
    return expr->op == YARA_OP_FILESIZE;
}

static void add_condition(struct estimate *estimate, const struct yara_expr *expr)
{
    /* The parts of a PE file are small beside the file, and are read once for all rules. */
    if (expr->op == YARA_OP_CALL && expr->field->is_heavy && !expr->field->part &&
        (expr->count == 1 || mentions_filesize(expr)))
        add_cost(estimate, HEAVY_NS, expr->field->name, "reads the whole input");
    if (expr->op == YARA_OP_FOR_RANGE && mentions_filesize(expr->operands[3]) &&
        !mentions_filesize(expr->operands[2]))
        add_cost(estimate, LOOP_NS, "a loop", "runs over the whole input");
    for (uint32_t i = 0; i < expr->count; i++)
        add_condition(estimate, expr->operands[i]);
}

static void explain_rule(const struct yara_set *set, uint32_t index, struct explain *out)
{
    const struct yara_rule *rule = &set->rules[index];
    struct estimate estimate = {0};
    for (uint32_t i = 0; i < rule->string_count; i++)
        if (rule->strings[i].is_searched)
            add_string(&estimate, &set->strings[rule->strings[i].string], rule->strings[i].name);
    add_condition(&estimate, rule->condition);
    bool always = yara_rule_bit(set->needs_no_hit, index);
    char reason[256];
    snprintf(reason, sizeof reason, "%s%s%s",
             always ? "evaluated for every input" : "evaluated after a hit of its strings",
             estimate.total > 0 ? "; " : "", estimate.cause);
    out->rule(out, index, always ? "always" : "triggered", reason,
              estimate.total * (always ? 1 : TOUCHED_SHARE));
}

void yara_set_explain(const struct yara_set *set, struct explain *out)
{
    size_t searched = 0;
    for (uint32_t i = 0; i < set->rule_count; i++)
        explain_rule(set, i, out);
    for (size_t i = 0; i < set->string_count; i++)
        searched += !set->strings[i].indexed;
    const struct explain_figure figures[] = {
        {"strings", set->string_count},
        {"atoms", set->index.atom_count},
        {"strings_searched_on_demand", searched},
    };
    out->automaton(out, "yara", figures, ARRAY_LEN(figures));
    struct explain_relay relay = explain_remap(out, NULL, NULL);
    if (set->index.matcher)
        set->index.matcher->ops->explain(set->index.matcher, &relay.explain);
}
