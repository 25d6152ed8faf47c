/* Builds the matcher and its first program. Every rule is planned on its own, in parallel. A
 * triggered rule then becomes a unit by itself, and the rules that cannot sleep are put into groups
 * that share a DFA. */
#include "core/engines/hybrid/hybrid.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/dfa/build.h"
#include "core/engines/hybrid/matcher.h"
#include "core/engines/hybrid/plan/trim.h"

enum {
    /* The most DFA cells that one worker caches for a triggered rule, and for a group. */
    RULE_CELLS = 1 << 16,
    GROUP_CELLS = 1 << 19,
    ANCHORED_CELLS = 1 << 21,
    ROW_EXTRA_CELLS = 16, /* About what a DFA state takes besides its transitions. */
    /* A group is closed at this many NFA states, or this many wide ones, to keep its DFA small. */
    ALWAYS_STATES = 4096,
    ANCHORED_STATES = 1 << 15,
    ALWAYS_WIDE_STATES = 32,
    ANCHORED_WIDE_STATES = 4096,
    /* Up to this many rules that match often get a unit each, where their matches do not
     * interrupt other rules and they can stop early. */
    MAX_DENSE_RULES = 24,
    /* A whole DFA reads every byte for its one rule, so only a few rules get one. */
    MAX_WHOLE_AUTOMATA = 8,
    WHOLE_AUTOMATON_BYTES = 256 << 10,
    MAX_PLAIN_LITERALS = 1 << 14,
    MAX_PLAIN_BYTES = 128, /* Every stream would have to keep the longest. */
};

/* One rule between planning and its place in a unit. */
struct rule_draft {
    struct nfa nfa;
    struct plan plan;
    bool placed;
    bool out_of_memory;
};

struct hybrid_builder {
    const struct regex_rule *rules;
    size_t count;
    const struct build *build;
    struct input_model *model;
    struct rule_draft *drafts;
    struct hybrid_program base; /* Only `common` and `units`. */
    const struct plan **plans;  /* By unit. */
};

static void draft_rule(void *context, size_t index, unsigned slot)
{
    struct hybrid_builder *p = context;
    struct rule_draft *draft = &p->drafts[index];
    struct riffle_error err;
    /* A tree's size is bounded, so only memory can be lacking. */
    draft->out_of_memory = trim_to_nfa(&p->rules[index].regex, 1, &draft->nfa, &err) != RIFFLE_OK ||
                           !plan_rule(&draft->nfa, p->model, 0, &draft->plan);
}

/* Hands the anchored rules that may never fail to the DFA engine, if they are few and small.
 * Chunks that are scanned apart never agree on the state of a rule such as the parity of quotes,
 * so stitching would be serial. That engine composes the chunks instead. */
static enum riffle_code build_whole_automata(struct hybrid_builder *p, struct matcher_list *out,
                                             struct riffle_error *err)
{
    size_t count = 0;
    for (size_t i = 0; i < p->count; i++)
        count += p->drafts[i].plan.never_dies;
    struct build build = *p->build;
    build.max_bytes = MIN(build.max_bytes, (size_t)WHOLE_AUTOMATON_BYTES);
    for (size_t i = 0; count <= MAX_WHOLE_AUTOMATA && i < p->count; i++) {
        if (!p->drafts[i].plan.never_dies)
            continue;
        enum riffle_code rc = dfa_build_matchers(&p->rules[i], 1, &build, out, err);
        if (rc != RIFFLE_OK && rc != RIFFLE_ERR_TOO_LARGE)
            return rc;
        p->drafts[i].placed = rc == RIFFLE_OK;
    }
    return RIFFLE_OK;
}

static void add_rule(struct hybrid_builder *p, size_t index)
{
    p->base.common.rules[p->base.common.rule_count++] = (struct hybrid_rule){
        p->rules[index].rule, 0, (float)p->drafts[index].plan.cost, p->rules[index].every_end};
}

/* Appends a unit for the last rules that were added, which takes over their NFA. */
static struct hybrid_unit *add_unit(struct hybrid_builder *p, enum plan_method method,
                                    struct nfa *nfa, uint32_t max_cells)
{
    struct hybrid_common *common = &p->base.common;
    struct hybrid_unit *unit = &p->base.units[common->unit_count++];
    *unit = (struct hybrid_unit){
        .method = (uint8_t)method,
        .first_rule = common->rule_count - nfa->regex_count,
        .first_deadline = common->deadline_words,
        .gate_reach = NO_REACH,
        .latch_reach = NO_REACH,
        .latch = NFA_NONE,
        .automaton = {.nfa = *nfa, .max_cells = max_cells},
    };
    common->deadline_words += nfa->deadline_words;
    *nfa = (struct nfa){0};
    return unit;
}

/* Makes a unit of the last `count` rules that were added. */
static enum riffle_code add_group(struct hybrid_builder *p, enum plan_method method,
                                  const struct regex *const *regexes, uint32_t count,
                                  struct riffle_error *err)
{
    struct hybrid_common *common = &p->base.common;
    assert(method != METHOD_TRIGGERED && count > 0 && common->unit_count == common->group_count);
    struct nfa nfa;
    enum riffle_code rc = trim_to_nfa(regexes, count, &nfa, err);
    if (rc != RIFFLE_OK)
        return rc;
    for (uint32_t s = 0; s < nfa.state_count; s++) {
        struct nfa_state state = nfa_state(&nfa, s);
        if (state.kind == NFA_MATCH)
            common->rules[common->rule_count - count + state.other].match_state = s;
    }
    bool anchored = method == METHOD_ANCHORED;
    struct hybrid_unit *unit = add_unit(p, method, &nfa, anchored ? ANCHORED_CELLS : GROUP_CELLS);
    unit->automaton.only_at_start = anchored;
    common->group_count++;
    return RIFFLE_OK;
}

static enum riffle_code add_dense_rules(struct hybrid_builder *p, struct riffle_error *err)
{
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0;
         rc == RIFFLE_OK && i < p->count && p->base.common.unit_count < MAX_DENSE_RULES; i++) {
        if (!p->drafts[i].plan.dense)
            continue;
        p->drafts[i].placed = true;
        add_rule(p, i);
        rc = add_group(p, METHOD_ALWAYS, &p->rules[i].regex, 1, err);
    }
    return rc;
}

/* Packs the rules of one method into groups, in their order. Anchored rules that live long are kept
 * apart, so that the large DFA of the others is left after a few bytes. */
static enum riffle_code add_groups(struct hybrid_builder *p, enum plan_method method,
                                   bool long_lived, struct riffle_error *err)
{
    size_t max_states = method == METHOD_ALWAYS ? ALWAYS_STATES : ANCHORED_STATES;
    size_t max_wide = method == METHOD_ALWAYS ? ALWAYS_WIDE_STATES : ANCHORED_WIDE_STATES;
    const struct regex **regexes = calloc(p->count + 1, sizeof *regexes);
    enum riffle_code rc = regexes ? RIFFLE_OK : error_nomem(err);
    uint32_t count = 0;
    for (size_t i = 0, states = 0, wide = 0; rc == RIFFLE_OK && i < p->count; i++) {
        const struct rule_draft *draft = &p->drafts[i];
        if (draft->placed || draft->plan.method != method || draft->plan.long_lived != long_lived)
            continue;
        if (count && (states + draft->nfa.state_count > max_states ||
                      wide + draft->plan.wide_states > max_wide)) {
            rc = add_group(p, method, regexes, count, err);
            states = wide = count = 0;
        }
        add_rule(p, i);
        regexes[count++] = p->rules[i].regex;
        states += draft->nfa.state_count;
        wide += draft->plan.wide_states;
    }
    if (rc == RIFFLE_OK && count)
        rc = add_group(p, method, regexes, count, err);
    free(regexes);
    return rc;
}

/* Makes a unit of each triggered rule. */
static void add_triggered_rules(struct hybrid_builder *p)
{
    for (size_t i = 0; i < p->count; i++) {
        struct rule_draft *draft = &p->drafts[i];
        if (draft->placed || draft->plan.method != METHOD_TRIGGERED)
            continue;
        add_rule(p, i);
        p->plans[p->base.common.unit_count] = &draft->plan;
        /* A long rule needs a DFA state for each of its own, just to follow one match. */
        size_t cells = (size_t)draft->nfa.state_count * (draft->nfa.class_count + ROW_EXTRA_CELLS);
        cells = MIN(RULE_CELLS + 3 * cells, (size_t)GROUP_CELLS);
        struct hybrid_unit *unit = add_unit(p, METHOD_TRIGGERED, &draft->nfa, (uint32_t)cells);
        unit->anchored = unit->automaton.only_at_start = draft->plan.anchored;
        unit->latch = draft->plan.latch;
        if (unit->latch != NFA_NONE)
            unit->latch_index = p->base.common.latch_count++;
    }
}

/* The order of the units matters: always-on groups come first, then anchored ones, then
 * triggered rules. */
static enum riffle_code add_units(struct hybrid_builder *p, struct matcher_list *out,
                                  struct riffle_error *err)
{
    pool_for(p->build->pool, p->build->threads, p->count, draft_rule, p);
    for (size_t i = 0; i < p->count; i++) {
        if (p->drafts[i].out_of_memory)
            return error_nomem(err);
    }
    enum riffle_code rc = build_whole_automata(p, out, err);
    if (rc == RIFFLE_OK)
        rc = add_dense_rules(p, err);
    if (rc == RIFFLE_OK)
        rc = add_groups(p, METHOD_ALWAYS, false, err);
    if (rc == RIFFLE_OK)
        rc = add_groups(p, METHOD_ANCHORED, false, err);
    if (rc == RIFFLE_OK)
        rc = add_groups(p, METHOD_ANCHORED, true, err);
    if (rc == RIFFLE_OK)
        add_triggered_rules(p);
    return rc;
}

/* Copies the plain strings, if one pass for them and the triggers is the better way. Each new
 * program builds the literal matcher again, so they must not be too many. */
static bool take_plain(struct hybrid_builder *p, struct hybrid_literals *plain)
{
    struct hybrid_common *common = &p->base.common;
    size_t bytes = plain->count * sizeof *plain->items, triggers = 0;
    for (uint32_t u = common->group_count; u < common->unit_count; u++) {
        for (size_t i = 0; i < p->plans[u]->trigger_count; i++)
            triggers += p->plans[u]->triggers[i].kind == TRIGGER_LITERAL;
    }
    if (!triggers || !plain->count || plain->count > MAX_PLAIN_LITERALS)
        return true;
    for (size_t i = 0; i < plain->count; i++) {
        if (plain->items[i].rule & PLAIN_LITERAL || plain->items[i].len > MAX_PLAIN_BYTES)
            return true;
        bytes += plain->items[i].len;
    }
    common->plain = malloc(bytes);
    if (!common->plain)
        return false;
    uint8_t *text = (uint8_t *)(common->plain + plain->count);
    for (size_t i = 0; i < plain->count; i++) {
        struct literal literal = plain->items[i];
        literal.bytes = memcpy(text, literal.bytes, literal.len);
        literal.rule |= PLAIN_LITERAL;
        common->plain[i] = literal;
        text += literal.len;
    }
    common->plain_count = plain->count;
    common->plain_bytes = bytes;
    plain->count = 0;
    return true;
}

/* Makes the first program, and the matcher, which takes over the builder's `base`. */
static enum riffle_code add_matcher(struct hybrid_builder *p, struct matcher_list *out,
                                    struct riffle_error *err)
{
    struct hybrid_matcher *self = calloc(1, sizeof *self);
    uint64_t *past_work = calloc(p->base.common.unit_count, sizeof *past_work);
    enum riffle_code rc =
        self && past_work ? hybrid_program_new(&p->base, p->plans, 0, p->build, &self->program, err)
                          : error_nomem(err);
    if (rc != RIFFLE_OK || !self) {
        free(past_work);
        free(self);
        return rc;
    }
    self->matcher = (struct matcher){.ops = &hybrid_ops, .history = HYBRID_HISTORY};
    self->common = p->base.common;
    self->set_size = p->model->size;
    self->past_work = past_work;
    pthread_mutex_init(&self->lock, NULL);
    p->base.common = (struct hybrid_common){0};
    for (size_t i = 0; i < self->common.plain_count; i++)
        self->matcher.history = MAX(self->matcher.history, (size_t)self->common.plain[i].len - 1);

    size_t bytes = hybrid_ops.bytes(&self->matcher);
    if (bytes <= p->build->max_bytes)
        return matcher_list_add(out, &self->matcher) ? RIFFLE_OK : error_nomem(err);
    matcher_free(&self->matcher);
    return error_set(err, RIFFLE_ERR_TOO_LARGE,
                     "the regexes need %zu bytes, and the memory budget is %zu", bytes,
                     p->build->max_bytes);
}

enum riffle_code hybrid_build_mixed(const struct regex_rule *rules, size_t count,
                                    struct hybrid_literals *plain, const struct build *build,
                                    struct matcher_list *out, struct riffle_error *err)
{
    for (size_t i = 1; i < count; i++)
        assert(rules[i - 1].rule < rules[i].rule);
    if (count == 0)
        return RIFFLE_OK;
    struct hybrid_builder p = {
        .rules = rules,
        .count = count,
        .build = build,
        .model = input_model_new(rules, count),
        .drafts = calloc(count, sizeof *p.drafts),
        .plans = calloc(count, sizeof *p.plans),
        .base.units = calloc(count, sizeof *p.base.units),
        .base.common = {.build = *build,
                        .kernels = byte_kernels_for(build->isa),
                        .rules = calloc(count, sizeof *p.base.common.rules)},
    };
    p.base.common.build.pool = NULL;
    enum riffle_code rc = p.model && p.drafts && p.plans && p.base.units && p.base.common.rules
                              ? add_units(&p, out, err)
                              : error_nomem(err);
    if (rc == RIFFLE_OK && p.base.common.unit_count)
        rc = take_plain(&p, plain) ? add_matcher(&p, out, err) : error_nomem(err);
    for (size_t i = 0; p.drafts && i < count; i++) {
        plan_fini(&p.drafts[i].plan);
        nfa_fini(&p.drafts[i].nfa);
    }
    for (uint32_t u = 0; u < p.base.common.unit_count; u++)
        nfa_fini(&p.base.units[u].automaton.nfa);
    free(p.base.common.plain);
    free(p.base.common.rules);
    free(p.base.units);
    free(p.plans);
    free(p.drafts);
    free(p.model);
    return rc;
}

enum riffle_code hybrid_build(const struct regex_rule *rules, size_t count,
                              const struct build *build, struct matcher_list *out,
                              struct riffle_error *err)
{
    return hybrid_build_mixed(rules, count, &(struct hybrid_literals){0}, build, out, err);
}
