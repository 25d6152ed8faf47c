/* Compiles each rule by itself, then merges neighbours in rounds for as long as their product
 * stays small. Every group costs a pass over the input, so there should be few.
 *
 * Rules are first tried in parallel, each in a small part of the budget. One that needs more is
 * built again alone, with all that is left and all the workers. So memory stays within the budget,
 * and the rule that is refused is the first that does not fit. */
#include "core/engines/dfa/build.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/dfa/automaton.h"
#include "core/engines/dfa/surveyors.h"

enum {
    BATCH_RULES = 64,
    TRIAL_BYTES = 8 << 20,
    MERGED_BYTES = 2 << 20,       /* A larger table would miss the cache too often. */
    OPTIONAL_SFA_BYTES = 2 << 20, /* For `auto`, and for merged groups. */
};

/* Compression saves memory but no time. So the SFAs of a set also share a bound on sfa_work(), as
 * a multiple of the budget, or of the default budget if that is more. */
#define WORK_PER_BYTE UINT64_C(16)
#define LEAST_WORK (WORK_PER_BYTE << 30)

struct entry {
    struct group group;
    size_t allowance; /* Its rules' share of the budget. */
    enum riffle_code code;
    bool sfa_failed; /* Not the DFA. */
};

struct compiler {
    const struct regex_rule *rules;
    const struct build *build;
    struct entry *entries;
    size_t used_bytes;
    uint64_t work_left;
    size_t batch_first, trial_bytes;
    struct entry **open; /* The groups that may yet be merged; NULL for one just closed. */
};

/* With PaREM's lists, which are at most as large as the table. */
static size_t group_bytes(const struct group *group)
{
    return sizeof(struct entry) + 2 * dfa_bytes(&group->dfa) + sfa_bytes(&group->sfa);
}

/* Gives a group that has its DFA the form that the engine asks for, short of PaREM for `auto`. */
static enum riffle_code choose_form(struct group *group, const struct build *build,
                                    uint64_t max_work)
{
    bool shuffles = group->dfa.state_count <= shuffle_max_states(build->isa);
    if (build->engine == RIFFLE_ENGINE_PAREM)
        group->form = FORM_PAREM;
    else if (build->engine == RIFFLE_ENGINE_DFA)
        group->form = shuffles ? FORM_SHUFFLE : FORM_SERIAL;
    else
        group->form = shuffles && build->engine != RIFFLE_ENGINE_SFA ? FORM_SHUFFLE : FORM_SFA;
    if (group_bytes(group) > build->max_bytes)
        return RIFFLE_ERR_TOO_LARGE;
    if (group->form != FORM_SFA)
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

static void compile_rule(const struct regex_rule *rule, const struct build *build,
                         uint64_t max_work, struct entry *entry)
{
    struct group *group = &entry->group;
    entry->sfa_failed = false;
    entry->code = dfa_from_regex(rule->regex, rule->rule, build->max_bytes, &group->dfa);
    if (entry->code == RIFFLE_OK && group_bytes(group) > build->max_bytes)
        entry->code = RIFFLE_ERR_TOO_LARGE;
    if (entry->code == RIFFLE_OK) {
        entry->code = choose_form(group, build, max_work);
        if (entry->code == RIFFLE_ERR_TOO_LARGE && build->engine == RIFFLE_ENGINE_AUTO) {
            group->form = FORM_PAREM;
            entry->code = RIFFLE_OK;
        }
        entry->sfa_failed = entry->code != RIFFLE_OK;
    }
    if (entry->code == RIFFLE_OK && !(group->rules = malloc(sizeof *group->rules)))
        entry->code = RIFFLE_ERR_NOMEM;
    if (entry->code == RIFFLE_OK)
        group->rules[group->rule_count++] = rule->rule;
    else
        group_fini(group);
}

static struct build on_one_thread(const struct build *build, size_t max_bytes)
{
    return (struct build){.engine = build->engine, .isa = build->isa, .max_bytes = max_bytes};
}

static void trial_task(void *context, size_t index, unsigned slot)
{
    const struct compiler *compiler = context;
    struct build build = on_one_thread(compiler->build, compiler->trial_bytes);
    index += compiler->batch_first;
    compile_rule(&compiler->rules[index], &build, WORK_PER_BYTE * build.max_bytes,
                 &compiler->entries[index]);
}

static enum riffle_code refuse(const struct compiler *compiler, size_t index,
                               struct riffle_error *err)
{
    const struct entry *entry = &compiler->entries[index];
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

static enum riffle_code compile_batch(struct compiler *compiler, size_t first, size_t count,
                                      struct riffle_error *err)
{
    const struct build *build = compiler->build;
    compiler->batch_first = first;
    compiler->trial_bytes =
        MIN((build->max_bytes - compiler->used_bytes) / count, (size_t)TRIAL_BYTES);
    if (count > 1)
        pool_for(build->pool, build->threads, count, trial_task, compiler);
    for (size_t i = first; i < first + count; i++) {
        struct entry *entry = &compiler->entries[i];
        struct build alone = *build;
        alone.max_bytes -= compiler->used_bytes;
        if (!entry->group.rules || group_bytes(&entry->group) > alone.max_bytes) {
            group_fini(&entry->group);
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

/* Any failure, even of memory, only means that the two stay apart. */
static bool merge(struct entry *a, struct entry *b, const struct build *whole)
{
    size_t allowance = a->allowance + b->allowance;
    struct build build = on_one_thread(whole, MIN(allowance, (size_t)2 * MERGED_BYTES));
    struct group merged = {.rule_count = a->group.rule_count + b->group.rule_count};
    merged.rules = malloc(merged.rule_count * sizeof *merged.rules);
    if (!merged.rules ||
        dfa_product(&a->group.dfa, &b->group.dfa, build.max_bytes / 2, &merged.dfa) != RIFFLE_OK ||
        choose_form(&merged, &build, WORK_PER_BYTE * MERGED_BYTES) != RIFFLE_OK) {
        group_fini(&merged);
        return false;
    }
    memcpy(merged.rules, a->group.rules, a->group.rule_count * sizeof *merged.rules);
    memcpy(merged.rules + a->group.rule_count, b->group.rules,
           b->group.rule_count * sizeof *merged.rules);
    group_fini(&a->group);
    group_fini(&b->group);
    a->group = merged;
    a->allowance = allowance;
    return true;
}

/* Each pair leaves one group open: their product, or else the smaller. */
static void merge_task(void *context, size_t index, unsigned slot)
{
    const struct compiler *compiler = context;
    struct entry **pair = compiler->open + 2 * index;
    bool first_stays = merge(pair[0], pair[1], compiler->build) ||
                       pair[0]->group.dfa.state_count <= pair[1]->group.dfa.state_count;
    pair[first_stays] = NULL;
}

static void merge_all(struct compiler *compiler, size_t count)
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
static enum riffle_code add_matcher(struct compiler *compiler, size_t index,
                                    struct matcher_list *out, struct riffle_error *err)
{
    struct entry *entry = &compiler->entries[index];
    struct matcher *matcher = automaton_new(&entry->group, compiler->build);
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

static enum riffle_code add_matchers(struct compiler *compiler, size_t count,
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

static enum riffle_code compile_all(struct compiler *compiler, size_t count,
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
    struct compiler compiler = {.rules = rules, .build = build};
    compiler.work_left =
        MAX(WORK_PER_BYTE * MIN(build->max_bytes, UINT64_MAX / WORK_PER_BYTE), LEAST_WORK);
    compiler.entries = calloc(count, sizeof *compiler.entries);
    compiler.open = calloc(count, sizeof *compiler.open);
    enum riffle_code code = compiler.entries && compiler.open
                                ? compile_all(&compiler, count, out, err)
                                : error_nomem(err);
    for (size_t i = 0; compiler.entries && i < count; i++)
        group_fini(&compiler.entries[i].group);
    free(compiler.entries);
    free(compiler.open);
    return code;
}
