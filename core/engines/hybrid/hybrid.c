/* Builds a program. Every rule is planned on its own, in parallel. A triggered rule then becomes
 * a unit by itself, and the rules that cannot sleep are put into groups that share a DFA. */
#include "core/engines/hybrid/hybrid.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/dfa/build.h"
#include "core/engines/hybrid/explain.h"
#include "core/engines/hybrid/plan/trim.h"

enum {
    /* The most DFA cells that one worker caches for a triggered rule, and for a group. */
    RULE_CELLS = 1 << 16,
    GROUP_CELLS = 1 << 19,
    /* A group is closed at this many NFA states, or this many wide ones, to keep its DFA small. */
    GROUP_STATES = 4096,
    ALWAYS_WIDE_STATES = 32,
    ANCHORED_WIDE_STATES = 512,
    /* Up to this many rules that match often get a unit each, where their matches do not
     * interrupt other rules and they can stop early. */
    MAX_DENSE_RULES = 24,
    /* A whole DFA reads every byte for its one rule, so only a few rules get one. */
    MAX_WHOLE_AUTOMATA = 8,
    WHOLE_AUTOMATON_BYTES = 256 << 10,
};

/* One rule between planning and its place in a unit. */
struct rule_draft {
    struct nfa nfa;
    struct plan plan;
    char *reason;
    bool placed;
    bool out_of_memory;
};

struct hybrid_builder {
    const struct regex_rule *rules;
    size_t count;
    const struct build *build;
    struct input_model *model;
    struct rule_draft *drafts;
    struct hybrid_program *program;
};

static void draft_rule(void *context, size_t index, unsigned slot)
{
    struct hybrid_builder *p = context;
    struct rule_draft *draft = &p->drafts[index];
    struct riffle_error err;
    /* A tree's size is bounded, so only memory can be lacking. */
    draft->out_of_memory = trim_to_nfa(&p->rules[index].regex, 1, &draft->nfa, &err) != RIFFLE_OK ||
                           !plan_rule(&draft->nfa, p->model, &draft->plan) ||
                           !(draft->reason = plan_describe(&draft->plan));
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
    p->program->rules[p->program->rule_count++] = (struct hybrid_rule){
        p->rules[index].rule, 0, (float)p->drafts[index].plan.cost, p->rules[index].every_end};
}

/* Makes a unit of the last `count` rules that were added. All states of an anchored group are
 * hot, so it sleeps for good once no match is in progress. */
static enum riffle_code add_group(struct hybrid_builder *p, enum plan_method method,
                                  const struct regex *const *regexes, uint32_t count,
                                  struct riffle_error *err)
{
    assert(method != METHOD_TRIGGERED && count > 0 &&
           p->program->unit_count == p->program->group_count);
    struct hybrid_program *program = p->program;
    struct hybrid_unit *unit = &program->units[program->unit_count++];
    *unit = (struct hybrid_unit){.method = method, .first_rule = program->rule_count - count};
    unit->automaton.max_cells = GROUP_CELLS;
    program->group_count++;
    enum riffle_code rc = trim_to_nfa(regexes, count, &unit->automaton.nfa, err);
    for (uint32_t s = 0; s < unit->automaton.nfa.state_count; s++) {
        struct nfa_state state = nfa_state(&unit->automaton.nfa, s);
        if (state.kind == NFA_MATCH)
            program->rules[unit->first_rule + state.other].match_state = s;
    }
    if (rc != RIFFLE_OK || method == METHOD_ALWAYS)
        return rc;
    size_t bytes = unit->automaton.nfa.word_count * sizeof *unit->automaton.hot;
    unit->automaton.hot = malloc(bytes);
    if (!unit->automaton.hot)
        return error_nomem(err);
    memset(unit->automaton.hot, 0xff, bytes);
    return RIFFLE_OK;
}

static enum riffle_code add_dense_rules(struct hybrid_builder *p, struct riffle_error *err)
{
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; rc == RIFFLE_OK && i < p->count && p->program->unit_count < MAX_DENSE_RULES;
         i++) {
        if (!p->drafts[i].plan.dense)
            continue;
        p->drafts[i].placed = true;
        add_rule(p, i);
        rc = add_group(p, METHOD_ALWAYS, &p->rules[i].regex, 1, err);
    }
    return rc;
}

/* Packs the rules of one method into groups, in their order. */
static enum riffle_code add_groups(struct hybrid_builder *p, enum plan_method method,
                                   size_t max_wide, struct riffle_error *err)
{
    const struct regex **regexes = calloc(p->count + 1, sizeof *regexes);
    enum riffle_code rc = regexes ? RIFFLE_OK : error_nomem(err);
    uint32_t count = 0;
    for (size_t i = 0, states = 0, wide = 0; rc == RIFFLE_OK && i < p->count; i++) {
        const struct rule_draft *draft = &p->drafts[i];
        if (draft->placed || draft->plan.method != method)
            continue;
        if (count && (states + draft->nfa.state_count > GROUP_STATES ||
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

/* Makes a unit of each triggered rule, which takes over its draft's NFA, and indexes the
 * triggers. */
static enum riffle_code add_triggered_rules(struct hybrid_builder *p, struct riffle_error *err)
{
    struct hybrid_program *program = p->program;
    const struct plan **plans = calloc(p->count + 1, sizeof *plans);
    if (!plans)
        return error_nomem(err);
    for (size_t i = 0; i < p->count; i++) {
        struct rule_draft *draft = &p->drafts[i];
        if (draft->placed || draft->plan.method != METHOD_TRIGGERED)
            continue;
        struct byteset stops = draft->plan.lead;
        byteset_invert(&stops);
        plans[program->unit_count - program->group_count] = &draft->plan;
        program->units[program->unit_count++] = (struct hybrid_unit){
            .method = METHOD_TRIGGERED,
            .first_rule = program->rule_count,
            .reach = draft->plan.reach,
            .last_wake = draft->plan.anchored && draft->plan.reach != REGEX_UNBOUNDED
                             ? draft->plan.reach
                             : UINT64_MAX,
            .stops = byte_class_from(&stops),
            .automaton = {.nfa = draft->nfa, .hot = draft->plan.hot, .max_cells = RULE_CELLS},
            .reason = draft->reason,
        };
        draft->nfa = (struct nfa){0};
        draft->plan.hot = NULL;
        draft->reason = NULL;
        add_rule(p, i);
    }
    enum riffle_code rc = hybrid_index_triggers(program, plans, p->build, err);
    free(plans);
    return rc;
}

/* The order of the units matters: always-on groups come first, then anchored ones, then
 * triggered rules. */
static enum riffle_code assemble(struct hybrid_builder *p, struct matcher_list *out,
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
        rc = add_groups(p, METHOD_ALWAYS, ALWAYS_WIDE_STATES, err);
    if (rc == RIFFLE_OK)
        rc = add_groups(p, METHOD_ANCHORED, ANCHORED_WIDE_STATES, err);
    if (rc == RIFFLE_OK)
        rc = add_triggered_rules(p, err);
    if (rc != RIFFLE_OK || p->program->unit_count == 0)
        return rc;
    size_t bytes = hybrid_ops.bytes(&p->program->matcher);
    if (bytes > p->build->max_bytes)
        return error_set(err, RIFFLE_ERR_TOO_LARGE,
                         "the regexes need %zu bytes, and the memory budget is %zu", bytes,
                         p->build->max_bytes);
    struct matcher *matcher = &p->program->matcher;
    p->program = NULL;
    return matcher_list_add(out, matcher) ? RIFFLE_OK : error_nomem(err);
}

static struct hybrid_program *program_new(size_t count, enum isa isa)
{
    struct hybrid_program *program = calloc(1, sizeof *program);
    if (!program)
        return NULL;
    program->matcher = (struct matcher){.ops = &hybrid_ops, .history = HYBRID_HISTORY};
    program->kernels = byte_kernels_for(isa);
    program->rules = calloc(count, sizeof *program->rules);
    program->units = calloc(count, sizeof *program->units);
    if (program->rules && program->units)
        return program;
    matcher_free(&program->matcher);
    return NULL;
}

enum riffle_code hybrid_build(const struct regex_rule *rules, size_t count,
                              const struct build *build, struct matcher_list *out,
                              struct riffle_error *err)
{
    if (count == 0)
        return RIFFLE_OK;
    struct hybrid_builder p = {
        .rules = rules,
        .count = count,
        .build = build,
        .model = input_model_new(rules, count),
        .drafts = calloc(count, sizeof *p.drafts),
        .program = program_new(count, build->isa),
    };
    enum riffle_code rc =
        p.model && p.drafts && p.program ? assemble(&p, out, err) : error_nomem(err);
    for (size_t i = 0; p.drafts && i < count; i++) {
        plan_fini(&p.drafts[i].plan);
        nfa_fini(&p.drafts[i].nfa);
        free(p.drafts[i].reason);
    }
    if (p.program)
        matcher_free(&p.program->matcher);
    free(p.drafts);
    free(p.model);
    return rc;
}
