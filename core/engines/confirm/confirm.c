/* Builds the confirm matcher, if any rule needs a verifier, and speaks for its rules. */
#include "core/engines/confirm/confirm.h"

#include <pthread.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/confirm/confirm_matcher.h"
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
    if (verifier_init(&own->verifier, rule->source, rule->whole, all->isa, &err) == RIFFLE_OK) {
        own->verifier.exact_on_ascii &= rule->regex->exact_on_ascii;
        return;
    }
    pthread_mutex_lock(&all->lock);
    if (index < all->first_failed) {
        all->first_failed = index;
        *all->err = err;
    }
    pthread_mutex_unlock(&all->lock);
}

/* Builds the verifiers and the prefilters. The rules that need verifying are changed so that the
 * prefilters push every end of theirs as a candidate. They come last, because the hybrid engine
 * needs its rules' numbers to rise. */
static enum riffle_code fill_matcher(struct confirm_matcher *confirm, struct regex_rule *all_rules,
                                     size_t count, struct hybrid_literals *plain,
                                     const struct build *build, struct riffle_error *err)
{
    struct regex_rule *rules = all_rules + count - confirm->rule_count;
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
        rules[i].rule = CONFIRM_CANDIDATE | i;
        rules[i].every_end = true;
        matcher->history = MAX(matcher->history, verifier_history(verifier));
    }
    enum riffle_code rc =
        hybrid_build_mixed(all_rules, count, plain, build, &confirm->prefilters, err);
    for (size_t i = 0; i < confirm->prefilters.count; i++) {
        confirm->prefilter_history =
            MAX(confirm->prefilter_history, confirm->prefilters.items[i]->history);
        matcher->good_range = MAX(matcher->good_range, confirm->prefilters.items[i]->good_range);
    }
    matcher->history = MAX(matcher->history, confirm->prefilter_history);
    size_t bytes = confirm_matcher_ops.bytes(matcher);
    if (rc == RIFFLE_OK && bytes > build->max_bytes)
        return error_set(err, RIFFLE_ERR_TOO_LARGE,
                         "the regexes need %zu bytes, and the memory budget is %zu", bytes,
                         build->max_bytes);
    return rc;
}

/* NULL when out of memory. */
static struct confirm_matcher *matcher_new(size_t rule_count)
{
    struct confirm_matcher *confirm = calloc(1, sizeof *confirm);
    if (!confirm)
        return NULL;
    confirm->matcher.ops = &confirm_matcher_ops;
    confirm->rules = calloc(rule_count, sizeof *confirm->rules);
    confirm->readers = calloc(rule_count, sizeof *confirm->readers);
    confirm->costs_ns = calloc(rule_count, sizeof *confirm->costs_ns);
    if (!confirm->rules || !confirm->readers || !confirm->costs_ns) {
        matcher_free(&confirm->matcher);
        return NULL;
    }
    confirm->rule_count = rule_count;
    return confirm;
}

static bool needs_verifier(const struct regex_rule *rule)
{
    return rule->regex->approximate || rule->source->min_length;
}

enum riffle_code confirm_build(const struct regex_rule *rules, size_t count,
                               struct hybrid_literals *plain, const struct build *build,
                               struct matcher_list *out, struct riffle_error *err)
{
    size_t verified = 0;
    for (size_t i = 0; i < count; i++) {
        assert(rules[i].rule < CONFIRM_CANDIDATE && (i == 0 || rules[i - 1].rule < rules[i].rule));
        verified += needs_verifier(&rules[i]);
    }
    if (verified == 0)
        return hybrid_build_mixed(rules, count, plain, build, out, err);
    struct regex_rule *sorted = calloc(count, sizeof *sorted);
    struct confirm_matcher *confirm = sorted ? matcher_new(verified) : NULL;
    if (!confirm) {
        free(sorted);
        return error_nomem(err);
    }
    for (size_t i = 0, front = 0, back = count - verified; i < count; i++)
        sorted[needs_verifier(&rules[i]) ? back++ : front++] = rules[i];
    enum riffle_code rc = fill_matcher(confirm, sorted, count, plain, build, err);
    free(sorted);
    if (rc != RIFFLE_OK) {
        matcher_free(&confirm->matcher);
        return rc;
    }
    return matcher_list_add(out, &confirm->matcher) ? RIFFLE_OK : error_nomem(err);
}

/* Passes on what a prefilter says of a rule, under the rule's own number. */
static void explain_rule(const void *context, struct explain *out, uint32_t number,
                         const char *method, const char *reason, double cost)
{
    const struct confirm_matcher *confirm = context;
    if (!(number & CONFIRM_CANDIDATE)) {
        out->rule(out, number, method, reason, cost);
        return;
    }
    const struct confirm_rule *rule = &confirm->rules[number ^ CONFIRM_CANDIDATE];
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

/* Passes on the prefilters' costs, under the rules' own numbers. */
struct confirm_cost_relay {
    struct cost_listener listener;
    const struct confirm_matcher *confirm;
    struct cost_listener *out;
};

static void relay_cost(struct cost_listener *listener, uint32_t number, uint64_t estimated_ns)
{
    const struct confirm_cost_relay *relay = (const struct confirm_cost_relay *)listener;
    if (number & CONFIRM_CANDIDATE)
        number = relay->confirm->rules[number ^ CONFIRM_CANDIDATE].rule;
    relay->out->add(relay->out, number, estimated_ns);
}

void confirm_matcher_costs(const struct matcher *matcher, struct cost_listener *out)
{
    const struct confirm_matcher *confirm = (const struct confirm_matcher *)matcher;
    struct confirm_cost_relay relay = {{relay_cost}, confirm, out};
    for (size_t i = 0; i < confirm->prefilters.count; i++) {
        const struct matcher *prefilter = confirm->prefilters.items[i];
        if (prefilter->ops->costs)
            prefilter->ops->costs(prefilter, &relay.listener);
    }
    for (size_t i = 0; i < confirm->rule_count; i++) {
        uint64_t ns = atomic_load_explicit(&confirm->costs_ns[i], memory_order_relaxed);
        if (ns)
            out->add(out, confirm->rules[i].rule, ns);
    }
}
