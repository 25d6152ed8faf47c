/* Parts the rules into those that the planner decides alone and those that need a judge. */
#include "core/engines/confirm/confirm.h"

#include <pthread.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/confirm/court.h"
#include "core/engines/hybrid/hybrid.h"
#include "core/matcher/explain.h"

struct appointments {
    struct court *court;
    const struct regex_rule *rules;
    enum isa isa;
    pthread_mutex_t lock; /* Guards the rest. */
    size_t first_failed;
    struct riffle_error *err;
};

static void appoint(void *context, size_t index, unsigned slot)
{
    struct appointments *all = context;
    const struct regex_rule *rule = &all->rules[index];
    struct court_rule *own = &all->court->rules[index];
    struct riffle_error err;
    own->rule = rule->rule;
    own->every_end = rule->every_end;
    if (judge_init(&own->judge, rule->source, rule->whole, all->isa, &err) == RIFFLE_OK)
        return;
    pthread_mutex_lock(&all->lock);
    if (index < all->first_failed) {
        all->first_failed = index;
        *all->err = err;
    }
    pthread_mutex_unlock(&all->lock);
}

/* Renumbers the rules. */
static enum riffle_code fill_court(struct court *court, struct regex_rule *rules,
                                   const struct build *build, struct riffle_error *err)
{
    struct appointments all = {court, rules, build->isa, PTHREAD_MUTEX_INITIALIZER, SIZE_MAX, err};
    struct matcher *matcher = &court->matcher;
    pool_for(build->pool, build->threads, court->rule_count, appoint, &all);
    if (all.first_failed != SIZE_MAX)
        return err->code;
    for (uint32_t i = 0; i < court->rule_count; i++) {
        rules[i].rule = i;
        rules[i].every_end = true;
        matcher->history = MAX(matcher->history, judge_history(&court->rules[i].judge));
    }
    enum riffle_code rc = hybrid_build(rules, court->rule_count, build, &court->finders, err);
    for (size_t i = 0; i < court->finders.count; i++) {
        matcher->history = MAX(matcher->history, court->finders.items[i]->history);
        matcher->good_range = MAX(matcher->good_range, court->finders.items[i]->good_range);
    }
    size_t bytes = court_ops.bytes(matcher);
    if (rc == RIFFLE_OK && bytes > build->max_bytes)
        return error_set(err, RIFFLE_ERR_TOO_LARGE,
                         "confirming the regexes needs %zu bytes, and the memory budget is %zu",
                         bytes, build->max_bytes);
    return rc;
}

static enum riffle_code build_court(struct regex_rule *rules, size_t count,
                                    const struct build *build, struct matcher_list *out,
                                    struct riffle_error *err)
{
    struct court *court = calloc(1, sizeof *court);
    if (!court)
        return error_nomem(err);
    court->matcher.ops = &court_ops;
    court->rules = calloc(count, sizeof *court->rules);
    court->rule_count = court->rules ? count : 0;
    enum riffle_code rc = court->rules ? fill_court(court, rules, build, err) : error_nomem(err);
    if (rc != RIFFLE_OK) {
        matcher_free(&court->matcher);
        return rc;
    }
    return matcher_list_add(out, &court->matcher) ? RIFFLE_OK : error_nomem(err);
}

static bool needs_judge(const struct regex_rule *rule)
{
    return rule->regex->approximate || rule->source->min_length;
}

enum riffle_code confirm_build(const struct regex_rule *rules, size_t count,
                               const struct build *build, struct matcher_list *out,
                               struct riffle_error *err)
{
    struct regex_rule *parted = calloc(count + 1, sizeof *parted);
    if (!parted)
        return error_nomem(err);
    size_t exact = 0;
    for (size_t i = 0; i < count; i++)
        if (!needs_judge(&rules[i]))
            parted[exact++] = rules[i];
    for (size_t i = 0, at = exact; i < count; i++)
        if (needs_judge(&rules[i]))
            parted[at++] = rules[i];
    enum riffle_code rc = hybrid_build(parted, exact, build, out, err);
    if (rc == RIFFLE_OK && exact < count)
        rc = build_court(parted + exact, count - exact, build, out, err);
    free(parted);
    return rc;
}

/* ---- Explaining: what the finders say, with the judge's part added ---- */

struct relay {
    struct explain explain;
    const struct court *court;
    struct explain *out;
};

static void relay_rule(struct explain *explain, uint32_t index, const char *method,
                       const char *reason, double cost)
{
    const struct relay *relay = (const struct relay *)explain;
    const struct court_rule *rule = &relay->court->rules[index];
    char text[512];
    snprintf(text, sizeof text, "%s; candidates by %s: %s",
             rule->judge.exact ? "each match is measured for min_length"
                               : "PCRE2 checks what an automaton cannot",
             method, reason);
    relay->out->rule(relay->out, rule->rule, "confirmed", text, cost);
}

static void relay_automaton(struct explain *explain, const char *engine,
                            const struct explain_figure *figures, size_t count)
{
    struct explain *out = ((const struct relay *)explain)->out;
    out->automaton(out, engine, figures, count);
}

void court_explain(const struct matcher *matcher, struct explain *out)
{
    const struct court *court = (const struct court *)matcher;
    struct relay relay = {*out, court, out};
    relay.explain.rule = relay_rule;
    relay.explain.automaton = relay_automaton;
    for (size_t i = 0; i < court->finders.count; i++)
        court->finders.items[i]->ops->explain(court->finders.items[i], &relay.explain);
}
