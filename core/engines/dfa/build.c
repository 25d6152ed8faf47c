/* Turns rules into groups that share a DFA, and each group into a matcher.
 *
 * Each rule is compiled by itself. Neighbours are then merged in rounds for as long as their
 * product stays small, because every group costs one pass over the input.
 *
 * Rules are first attempted in parallel, each within a small part of the budget. One that needs
 * more is built again alone, with all the workers and all of the budget that is left. So memory
 * stays within the budget, and the rule that is refused is the first that does not fit, whatever
 * the timing of the threads. */
#include "core/engines/dfa/build.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/dfa/enumerators.h"
#include "core/engines/dfa/matcher.h"

enum {
    /* The number of rules that are attempted in parallel, and the most that each may use. */
    BATCH_RULES = 64,
    ATTEMPT_BYTES = 8 << 20,
    /* The largest table that a merge may produce. A larger one would miss the cache too often. */
    MERGED_BYTES = 2 << 20,
    /* The largest SFA that `auto` builds, since it can use PaREM instead. Mappings of up to this
     * size are also never compressed. */
    OPTIONAL_SFA_BYTES = 2 << 20,
};

/* Compression saves memory but no time. So the SFAs of a set also share a bound on sfa_work(), as
 * a multiple of the budget, or of the default budget if that is more. */
#define WORK_PER_BYTE UINT64_C(16)
#define LEAST_WORK (WORK_PER_BYTE << 30)

/* There is one slot for each rule. A slot is empty once its group has been merged into another. */
struct group_slot {
    struct dfa_group group;
    size_t allowance; /* Its rules' share of the budget. */
    enum riffle_code code;
    bool sfa_failed; /* The DFA was built, and `code` is the SFA's failure. */
};

struct group_compiler {
    const struct regex_rule *rules;
    const struct build *build;
    struct group_slot *entries;
    size_t used_bytes;
    uint64_t work_left;
    size_t batch_first, attempt_bytes;
    struct group_slot **open; /* The groups that may yet be merged; NULL for one just closed. */
};

/* Estimates the memory of the group's matcher. The DFA counts twice to cover PaREM's lists of
 * feasible states, which are at most as large as its table. */
static size_t group_bytes(const struct dfa_group *group)
{
    return sizeof(struct group_slot) + 2 * dfa_bytes(&group->dfa) + sfa_bytes(&group->sfa);
}

/* Chooses how the group's DFA is split, and builds its SFA if it needs one. When that SFA is too
 * large the caller decides whether to fall back to PaREM. */
static enum riffle_code choose_form(struct dfa_group *group, const struct build *build,
                                    uint64_t max_work)
{
    assert(group->dfa.state_count > 0);
    bool fits_sheng = group->dfa.state_count <= sheng_max_states(build->isa);
    if (build->engine == RIFFLE_ENGINE_PAREM)
        group->form = DFA_FORM_PAREM;
    else if (build->engine == RIFFLE_ENGINE_DFA)
        group->form = fits_sheng ? DFA_FORM_SHENG : DFA_FORM_SERIAL;
    else
        group->form =
            fits_sheng && build->engine != RIFFLE_ENGINE_SFA ? DFA_FORM_SHENG : DFA_FORM_SFA;
    if (group_bytes(group) > build->max_bytes)
        return RIFFLE_ERR_TOO_LARGE;
    if (group->form != DFA_FORM_SFA)
        return RIFFLE_OK;

    struct sfa_options options = {.isa = build->isa,
                                  .pool = build->pool,
                                  .threads = build->threads,
                                  .max_bytes = build->max_bytes - group_bytes(group),
                                  .max_work = MAX(max_work, 1U)};
    if (build->engine == RIFFLE_ENGINE_AUTO)
        options.max_bytes = MIN(options.max_bytes, (size_t)OPTIONAL_SFA_BYTES);
    options.compress_bytes = MAX(options.max_bytes / 8, (size_t)OPTIONAL_SFA_BYTES);
    return sfa_build(&group->dfa, &options, &group->sfa);
}

/* Makes `entry` a group of this one rule. On failure the group is empty and entry->code says
 * why. */
static void compile_rule(const struct regex_rule *rule, const struct build *build,
                         uint64_t max_work, struct group_slot *entry)
{
    assert(!entry->group.rules);
    struct dfa_group *group = &entry->group;
    entry->sfa_failed = false;
    entry->code = dfa_from_regex(rule->regex, rule->rule, build->max_bytes, &group->dfa);
    if (entry->code == RIFFLE_OK && group_bytes(group) > build->max_bytes)
        entry->code = RIFFLE_ERR_TOO_LARGE;
    if (entry->code == RIFFLE_OK) {
        entry->code = choose_form(group, build, max_work);
        if (entry->code == RIFFLE_ERR_TOO_LARGE && build->engine == RIFFLE_ENGINE_AUTO) {
            group->form = DFA_FORM_PAREM;
            entry->code = RIFFLE_OK;
        }
        entry->sfa_failed = entry->code != RIFFLE_OK;
    }
    if (entry->code == RIFFLE_OK && !(group->rules = malloc(sizeof *group->rules)))
        entry->code = RIFFLE_ERR_NOMEM;
    if (entry->code == RIFFLE_OK)
        group->rules[group->rule_count++] = rule->rule;
    else
        dfa_group_fini(group);
}

static struct build on_one_thread(const struct build *build, size_t max_bytes)
{
    return (struct build){.engine = build->engine, .isa = build->isa, .max_bytes = max_bytes};
}

static void attempt_task(void *context, size_t index, unsigned slot)
{
    const struct group_compiler *compiler = context;
    struct build build = on_one_thread(compiler->build, compiler->attempt_bytes);
    index += compiler->batch_first;
    compile_rule(&compiler->rules[index], &build, WORK_PER_BYTE * build.max_bytes,
                 &compiler->entries[index]);
}

/* Reports the failure of the rule at `index`. */
static enum riffle_code refuse(const struct group_compiler *compiler, size_t index,
                               struct riffle_error *err)
{
    const struct group_slot *entry = &compiler->entries[index];
    const struct riffle_rule *rule = compiler->rules[index].source;
    if (entry->code != RIFFLE_ERR_TOO_LARGE)
        return error_nomem(err);
    size_t left = compiler->build->max_bytes - compiler->used_bytes;
    error_set(err, RIFFLE_ERR_TOO_LARGE,
              "rule %.100s: its %s needs more than %d states, or more work or memory than the %zu "
              "bytes left of the "
              "budget allow; engine auto takes every rule",
              rule->id, entry->sfa_failed ? "SFA" : "DFA",
              entry->sfa_failed ? SFA_MAX_STATES : DFA_MAX_STATES, left);
    error_locate(err, rule->file, rule->line, rule->column);
    return RIFFLE_ERR_TOO_LARGE;
}

/* Attempts `count` rules in parallel, then charges them to the budget in order, building again
 * those that failed. */
static enum riffle_code compile_batch(struct group_compiler *compiler, size_t first, size_t count,
                                      struct riffle_error *err)
{
    assert(count > 0 && count <= BATCH_RULES);
    assert(compiler->used_bytes <= compiler->build->max_bytes);
    const struct build *build = compiler->build;
    compiler->batch_first = first;
    compiler->attempt_bytes =
        MIN((build->max_bytes - compiler->used_bytes) / count, (size_t)ATTEMPT_BYTES);
    if (count > 1)
        pool_for(build->pool, build->threads, count, attempt_task, compiler);
    for (size_t i = first; i < first + count; i++) {
        struct group_slot *entry = &compiler->entries[i];
        struct build alone = *build;
        alone.max_bytes -= compiler->used_bytes;
        if (!entry->group.rules || group_bytes(&entry->group) > alone.max_bytes) {
            dfa_group_fini(&entry->group);
            compile_rule(&compiler->rules[i], &alone, compiler->work_left, entry);
        }
        if (entry->code != RIFFLE_OK)
            return refuse(compiler, i, err);
        entry->allowance = MIN(group_bytes(&entry->group), alone.max_bytes);
        compiler->used_bytes += entry->allowance;
        compiler->work_left -= MIN(compiler->work_left, sfa_work(&entry->group.sfa));
    }
    return RIFFLE_OK;
}

/* Replaces a's group with the product of both groups, and empties b's. Any failure, even of
 * memory, only means that the two stay apart. */
static bool merge(struct group_slot *a, struct group_slot *b, const struct build *whole)
{
    assert(a->group.rules && b->group.rules);
    size_t allowance = a->allowance + b->allowance;
    struct build build = on_one_thread(whole, MIN(allowance, (size_t)2 * MERGED_BYTES));
    struct dfa_group merged = {.rule_count = a->group.rule_count + b->group.rule_count};
    merged.rules = malloc(merged.rule_count * sizeof *merged.rules);
    if (!merged.rules ||
        dfa_product(&a->group.dfa, &b->group.dfa, build.max_bytes / 2, &merged.dfa) != RIFFLE_OK ||
        choose_form(&merged, &build, WORK_PER_BYTE * MERGED_BYTES) != RIFFLE_OK) {
        dfa_group_fini(&merged);
        return false;
    }
    memcpy(merged.rules, a->group.rules, a->group.rule_count * sizeof *merged.rules);
    memcpy(merged.rules + a->group.rule_count, b->group.rules,
           b->group.rule_count * sizeof *merged.rules);
    dfa_group_fini(&a->group);
    dfa_group_fini(&b->group);
    a->group = merged;
    a->allowance = allowance;
    return true;
}

/* Tries to merge one pair. One group stays open for the next round: their product, or else the
 * smaller of the two, which has the better chance with another partner. */
static void merge_task(void *context, size_t index, unsigned slot)
{
    const struct group_compiler *compiler = context;
    struct group_slot **pair = compiler->open + 2 * index;
    bool first_stays = merge(pair[0], pair[1], compiler->build) ||
                       pair[0]->group.dfa.state_count <= pair[1]->group.dfa.state_count;
    pair[first_stays] = NULL;
}

static void merge_all(struct group_compiler *compiler, size_t count)
{
    /* Half of what is spare is shared out. The rest is for the products being tried. */
    size_t share = (compiler->build->max_bytes - compiler->used_bytes) / 2 / count;
    for (size_t i = 0; i < count; i++) {
        compiler->entries[i].allowance += share;
        compiler->open[i] = &compiler->entries[i];
    }
    while (count > 1) {
        pool_for(compiler->build->pool, compiler->build->threads, count / 2, merge_task, compiler);
        size_t kept = 0;
        for (size_t i = 0; i < count; i++) {
            if (compiler->open[i])
                compiler->open[kept++] = compiler->open[i];
        }
        count = kept;
    }
}

/* A matcher has some fixed parts that group_bytes() leaves out, so the budget is checked again. */
static enum riffle_code add_matcher(struct group_compiler *compiler, size_t index,
                                    struct matcher_list *out, struct riffle_error *err)
{
    struct group_slot *entry = &compiler->entries[index];
    struct matcher *matcher = dfa_matcher_new(&entry->group, compiler->build);
    if (!matcher || !matcher_list_add(out, matcher))
        return error_nomem(err);
    size_t bytes = matcher->ops->bytes(matcher);
    if (bytes > compiler->build->max_bytes - compiler->used_bytes) {
        entry->code = RIFFLE_ERR_TOO_LARGE;
        return refuse(compiler, index, err);
    }
    compiler->used_bytes += bytes;
    return RIFFLE_OK;
}

static enum riffle_code add_matchers(struct group_compiler *compiler, size_t count,
                                     struct matcher_list *out, struct riffle_error *err)
{
    size_t before = out->count;
    enum riffle_code code = RIFFLE_OK;
    compiler->used_bytes = 0;
    for (size_t i = 0; i < count && code == RIFFLE_OK; i++) {
        if (compiler->entries[i].group.rules)
            code = add_matcher(compiler, i, out, err);
    }
    while (code != RIFFLE_OK && out->count > before)
        matcher_free(out->items[--out->count]);
    return code;
}

static enum riffle_code compile_all(struct group_compiler *compiler, size_t count,
                                    struct matcher_list *out, struct riffle_error *err)
{
    for (size_t first = 0; first < count; first += BATCH_RULES) {
        enum riffle_code code =
            compile_batch(compiler, first, MIN(count - first, (size_t)BATCH_RULES), err);
        if (code != RIFFLE_OK)
            return code;
    }
    merge_all(compiler, count);
    return add_matchers(compiler, count, out, err);
}

enum riffle_code dfa_build_matchers(const struct regex_rule *rules, size_t count,
                                    const struct build *build, struct matcher_list *out,
                                    struct riffle_error *err)
{
    if (count == 0)
        return RIFFLE_OK;
    struct group_compiler compiler = {.rules = rules, .build = build};
    compiler.work_left =
        MAX(WORK_PER_BYTE * MIN(build->max_bytes, UINT64_MAX / WORK_PER_BYTE), LEAST_WORK);
    compiler.entries = calloc(count, sizeof *compiler.entries);
    compiler.open = calloc(count, sizeof *compiler.open);
    enum riffle_code code = compiler.entries && compiler.open
                                ? compile_all(&compiler, count, out, err)
                                : error_nomem(err);
    for (size_t i = 0; compiler.entries && i < count; i++)
        dfa_group_fini(&compiler.entries[i].group);
    free(compiler.entries);
    free(compiler.open);
    return code;
}
