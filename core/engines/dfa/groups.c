#include "core/engines/dfa/groups.h"

#include "core/base/pool.h"
#include "core/engines/dfa/enumerators.h"

enum {
    /* The largest table that a merge may produce. A larger one would miss the cache too often. */
    MERGED_BYTES = 2 << 20,
    /* However little effort is left, a product may be this many times its factors together. */
    LEAST_GROWTH = 3,
    /* The largest SFA that `auto` builds, since it can use PaREM instead. Mappings of up to this
     * size are also never compressed. */
    OPTIONAL_SFA_BYTES = 2 << 20,
};

bool group_compiler_init(struct group_compiler *compiler, const struct regex_rule *rules,
                         size_t count, const struct build *build)
{
    *compiler = (struct group_compiler){.rules = rules,
                                        .count = count,
                                        .build = build,
                                        .slots = calloc(count + 1, sizeof *compiler->slots)};
    return compiler->slots;
}

void group_compiler_fini(struct group_compiler *compiler)
{
    for (size_t i = 0; compiler->slots && i < compiler->count; i++)
        dfa_group_fini(&compiler->slots[i].group);
    free(compiler->slots);
}

/* The DFA counts twice to cover PaREM's lists of feasible states, which are at most as large as
 * its table. */
size_t group_bytes(const struct dfa_group *group)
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

/* Makes the slot a group of its one rule. On failure the group is empty and the slot's code says
 * why. */
static void compile_rule(const struct group_compiler *compiler, size_t index,
                         const struct build *build, uint64_t max_work)
{
    const struct regex_rule *rule = &compiler->rules[index];
    struct group_slot *entry = &compiler->slots[index];
    assert(!entry->group.rules);
    struct dfa_group *group = &entry->group;
    entry->sfa_failed = false;
    entry->code = compiler->max_steps
                      ? dfa_from_regex_within(rule->regex, rule->rule, build->max_bytes,
                                              compiler->max_steps, &group->dfa)
                      : dfa_from_regex(rule->regex, rule->rule, build->max_bytes, &group->dfa);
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

void group_compile_alone(struct group_compiler *compiler, size_t index, size_t max_bytes,
                         uint64_t max_work)
{
    struct build alone = *compiler->build;
    alone.max_bytes = max_bytes;
    compile_rule(compiler, index, &alone, max_work);
}

struct attempt_job {
    struct group_compiler *compiler;
    const size_t *indexes;
    struct build build;
};

static void attempt_task(void *context, size_t task, unsigned slot)
{
    const struct attempt_job *job = context;
    compile_rule(job->compiler, job->indexes[task], &job->build,
                 GROUP_WORK_PER_BYTE * job->build.max_bytes);
}

void group_compile_each(struct group_compiler *compiler, const size_t *indexes, size_t count,
                        size_t max_bytes)
{
    struct attempt_job job = {compiler, indexes, on_one_thread(compiler->build, max_bytes)};
    pool_for(compiler->build->pool, compiler->build->threads, count, attempt_task, &job);
}

bool group_charge(struct group_compiler *compiler, struct group_slot *slot)
{
    assert(compiler->used_bytes <= compiler->build->max_bytes);
    if (!slot->group.rules)
        return false;
    slot->allowance = group_bytes(&slot->group);
    if (slot->allowance > compiler->build->max_bytes - compiler->used_bytes) {
        dfa_group_fini(&slot->group);
        slot->code = RIFFLE_ERR_TOO_LARGE;
        return false;
    }
    compiler->used_bytes += slot->allowance;
    return true;
}

/* Replaces a's group with the product of both groups, and empties b's. Any failure, even of
 * memory, only means that the two stay apart. */
static bool merge(struct group_slot *a, struct group_slot *b, const struct build *whole,
                  size_t max_bytes)
{
    assert(a->group.rules && b->group.rules);
    size_t allowance = a->allowance + b->allowance;
    struct build build = on_one_thread(whole, MIN(allowance, max_bytes));
    struct dfa_group merged = {.rule_count = a->group.rule_count + b->group.rule_count};
    merged.rules = malloc(merged.rule_count * sizeof *merged.rules);
    if (!merged.rules ||
        dfa_product(&a->group.dfa, &b->group.dfa, build.max_bytes / 2, &merged.dfa) != RIFFLE_OK ||
        choose_form(&merged, &build, GROUP_WORK_PER_BYTE * max_bytes / 2) != RIFFLE_OK) {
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

struct merge_round {
    const struct build *build;
    struct group_slot **open; /* The groups that may yet be merged; NULL for one just closed. */
    size_t share;             /* Of the effort, for one product. */
    atomic_size_t spent;      /* Relaxed. A product that failed counts as its limit. */
};

/* Tries to merge one pair. One group stays open for the next round: their product, or else the
 * smaller of the two, which has the better chance with another partner. */
static void merge_task(void *context, size_t index, unsigned slot)
{
    struct merge_round *round = context;
    struct group_slot **pair = round->open + 2 * index;
    size_t least = LEAST_GROWTH * (group_bytes(&pair[0]->group) + group_bytes(&pair[1]->group));
    size_t max_bytes = MIN(MAX(round->share, least), (size_t)2 * MERGED_BYTES);
    bool merged = merge(pair[0], pair[1], round->build, max_bytes);
    /* A byte of a product takes about a quarter of the time of a byte of an SFA. */
    atomic_fetch_add_explicit(
        &round->spent,
        merged ? dfa_bytes(&pair[0]->group.dfa) / 4 + sfa_bytes(&pair[0]->group.sfa) : max_bytes,
        memory_order_relaxed);
    pair[merged || pair[0]->group.dfa.state_count <= pair[1]->group.dfa.state_count] = NULL;
}

bool group_merge_all(struct group_compiler *compiler, size_t effort_bytes)
{
    struct merge_round round = {compiler->build, calloc(compiler->count + 1, sizeof *round.open), 0,
                                0};
    size_t count = 0;
    for (size_t i = 0; round.open && i < compiler->count; i++)
        if (compiler->slots[i].group.rules)
            round.open[count++] = &compiler->slots[i];
    /* Half of what is spare is shared out. The rest is for the products being tried. */
    for (size_t i = 0; i < count; i++)
        round.open[i]->allowance += (compiler->build->max_bytes - compiler->used_bytes) / 2 / count;
    while (count > 1 && round.spent < effort_bytes) {
        /* These shares leave half of the effort to the next round. */
        round.share = (effort_bytes - round.spent) / count;
        pool_for(compiler->build->pool, compiler->build->threads, count / 2, merge_task, &round);
        size_t kept = 0;
        for (size_t i = 0; i < count; i++) {
            if (round.open[i])
                round.open[kept++] = round.open[i];
        }
        count = kept;
    }
    bool ok = round.open;
    free((void *)round.open);
    return ok;
}

enum riffle_code group_add_matcher(struct group_slot *slot, const struct build *build,
                                   size_t *bytes_left, struct matcher_list *out)
{
    struct matcher *matcher = dfa_matcher_new(&slot->group, build);
    if (!matcher)
        return RIFFLE_ERR_NOMEM;
    size_t bytes = matcher->ops->bytes(matcher);
    if (bytes > *bytes_left) {
        matcher_free(matcher);
        return RIFFLE_ERR_TOO_LARGE;
    }
    *bytes_left -= bytes;
    return matcher_list_add(out, matcher) ? RIFFLE_OK : RIFFLE_ERR_NOMEM;
}
