/* Divides the rules into those that the hybrid engine decides alone and those that need a verifier,
 * and builds the confirm matcher for the second kind. */
#include "core/engines/confirm/confirm.h"

#include <pthread.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/confirm/confirm_matcher.h"
#include "core/engines/hybrid/hybrid.h"
#include "core/matcher/explain.h"

/* What the tasks that build the verifiers share. */
struct verifier_builds {
    struct confirm_matcher *confirm;
    const struct regex_rule *rules;
    enum isa isa;
    pthread_mutex_t lock; /* Guards the rest. */
    size_t first_failed;  /* The error is the first rule's, in whatever order tasks run. */
    struct riffle_error *err;
};

static void build_verifier(void *context, size_t index, unsigned slot)
{
    struct verifier_builds *all = context;
    const struct regex_rule *rule = &all->rules[index];
    struct confirm_rule *own = &all->confirm->rules[index];
    struct riffle_error err;
    own->rule = rule->rule;
    own->every_end = rule->every_end;
    if (verifier_init(&own->verifier, rule->source, rule->whole, all->isa, &err) == RIFFLE_OK)
        return;
    pthread_mutex_lock(&all->lock);
    if (index < all->first_failed) {
        all->first_failed = index;
        *all->err = err;
    }
    pthread_mutex_unlock(&all->lock);
}

/* Builds the verifiers and the prefilters. It changes `rules`, so that the prefilters push every
 * end, under the rule's index in this matcher. */
static enum riffle_code fill_matcher(struct confirm_matcher *confirm, struct regex_rule *rules,
                                     const struct build *build, struct riffle_error *err)
{
    struct verifier_builds all = {confirm,  rules, build->isa, PTHREAD_MUTEX_INITIALIZER,
                                  SIZE_MAX, err};
    struct matcher *matcher = &confirm->matcher;
    pool_for(build->pool, build->threads, confirm->rule_count, build_verifier, &all);
    if (all.first_failed != SIZE_MAX)
        return err->code;
    for (uint32_t i = 0; i < confirm->rule_count; i++) {
        const struct verifier *verifier = &confirm->rules[i].verifier;
        lookback_add(&confirm->lookback, verifier);
        if (verifier_reads_all(verifier))
            confirm->readers[confirm->reader_count++] = i;
        rules[i].rule = i;
        rules[i].every_end = true;
        matcher->history = MAX(matcher->history, verifier_history(verifier));
    }
    enum riffle_code rc =
        hybrid_build(rules, confirm->rule_count, build, &confirm->prefilters, err);
    for (size_t i = 0; i < confirm->prefilters.count; i++) {
        confirm->prefilter_history =
            MAX(confirm->prefilter_history, confirm->prefilters.items[i]->history);
        matcher->good_range = MAX(matcher->good_range, confirm->prefilters.items[i]->good_range);
    }
    matcher->history = MAX(matcher->history, confirm->prefilter_history);
    size_t bytes = confirm_matcher_ops.bytes(matcher);
    if (rc == RIFFLE_OK && bytes > build->max_bytes)
        return error_set(err, RIFFLE_ERR_TOO_LARGE,
                         "confirming the regexes needs %zu bytes, and the memory budget is %zu",
                         bytes, build->max_bytes);
    return rc;
}

static enum riffle_code build_matcher(struct regex_rule *rules, size_t count,
                                      const struct build *build, struct matcher_list *out,
                                      struct riffle_error *err)
{
    assert(count > 0);
    struct confirm_matcher *confirm = calloc(1, sizeof *confirm);
    if (!confirm)
        return error_nomem(err);
    confirm->matcher.ops = &confirm_matcher_ops;
    confirm->rules = calloc(count, sizeof *confirm->rules);
    confirm->readers = calloc(count, sizeof *confirm->readers);
    confirm->rule_count = confirm->rules ? count : 0;
    enum riffle_code rc = confirm->rules && confirm->readers
                              ? fill_matcher(confirm, rules, build, err)
                              : error_nomem(err);
    if (rc != RIFFLE_OK) {
        matcher_free(&confirm->matcher);
        return rc;
    }
    return matcher_list_add(out, &confirm->matcher) ? RIFFLE_OK : error_nomem(err);
}

static bool needs_verifier(const struct regex_rule *rule)
{
    return rule->regex->approximate || rule->source->min_length;
}

enum riffle_code confirm_build(const struct regex_rule *rules, size_t count,
                               const struct build *build, struct matcher_list *out,
                               struct riffle_error *err)
{
    struct regex_rule *sorted = calloc(count + 1, sizeof *sorted);
    if (!sorted)
        return error_nomem(err);
    size_t exact = 0;
    for (size_t i = 0; i < count; i++)
        if (!needs_verifier(&rules[i]))
            sorted[exact++] = rules[i];
    for (size_t i = 0, at = exact; i < count; i++)
        if (needs_verifier(&rules[i]))
            sorted[at++] = rules[i];
    enum riffle_code rc = hybrid_build(sorted, exact, build, out, err);
    if (rc == RIFFLE_OK && exact < count)
        rc = build_matcher(sorted + exact, count - exact, build, out, err);
    free(sorted);
    return rc;
}

/* Passes on what a prefilter says of a rule, under the rule's own number. */
static void explain_rule(const void *context, struct explain *out, uint32_t index,
                         const char *method, const char *reason, double cost)
{
    const struct confirm_matcher *confirm = context;
    const struct confirm_rule *rule = &confirm->rules[index];
    char text[512];
    snprintf(text, sizeof text, "%s; candidates by %s: %s",
             rule->verifier.exact ? "each match is measured for min_length"
                                  : "PCRE2 checks what an automaton cannot",
             method, reason);
    out->rule(out, rule->rule, "confirmed", text, cost);
}

void confirm_matcher_explain(const struct matcher *matcher, struct explain *out)
{
    const struct confirm_matcher *confirm = (const struct confirm_matcher *)matcher;
    struct explain_relay relay = explain_remap(out, explain_rule, confirm);
    matcher_list_explain(&confirm->prefilters, &relay.explain);
}
