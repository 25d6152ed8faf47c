/* Presents a program as a matcher: its table of operations, and the memory of the program and of
 * one input's state. */
#include "core/engines/hybrid/explain.h"
#include "core/engines/hybrid/scan/advance.h"

static void *scratch_new(const struct matcher *matcher)
{
    return hybrid_scratch_new((const struct hybrid_program *)matcher);
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    return hybrid_scratch_bytes(scratch);
}

static void scratch_free(void *scratch)
{
    hybrid_scratch_free(scratch);
}

static void *state_new(const struct matcher *matcher)
{
    return calloc(1, sizeof(struct hybrid_state));
}

/* Keeps the arrays, so that a scan of many short items does not allocate for each. */
static void state_reset(const struct matcher *matcher, void *opaque)
{
    struct hybrid_state *state = opaque;
    saved_clear(&state->saved);
    state->begun = false;
    state->committed = state->settled = state->early.count = 0;
}

static size_t state_bytes(const struct matcher *matcher, const void *opaque)
{
    const struct hybrid_state *state = opaque;
    return sizeof *state + saved_bytes(&state->saved) + state->early.capacity * sizeof(struct hit);
}

static void state_free(void *opaque)
{
    struct hybrid_state *state = opaque;
    saved_fini(&state->saved);
    free(state->early.items);
    free(state);
}

static uint64_t settled(const struct matcher *matcher, const void *state)
{
    return ((const struct hybrid_state *)state)->settled;
}

static size_t program_bytes(const struct matcher *matcher)
{
    const struct hybrid_program *program = (const struct hybrid_program *)matcher;
    size_t bytes = sizeof *program + program->check_count * sizeof *program->checks +
                   program->rule_count * (sizeof *program->rules + sizeof *program->units) +
                   program->gate_count * sizeof *program->gates +
                   program->class_count * sizeof *program->classes +
                   program->triggers[TRIGGER_LITERAL].count * sizeof *program->literal_firsts;
    for (int kind = 0; kind < TRIGGER_KINDS; kind++)
        bytes += program->triggers[kind].capacity * sizeof(struct hybrid_trigger);
    for (uint32_t u = 0; u < program->unit_count; u++) {
        const struct lazy_dfa_program *automaton = &program->units[u].automaton;
        bytes += nfa_bytes(&automaton->nfa) + automaton->nfa.word_count * sizeof *automaton->hot;
        bytes += program->units[u].reason ? strlen(program->units[u].reason) : 0;
    }
    return bytes + (program->literals ? program->literals->ops->bytes(program->literals) : 0);
}

/* Also accepts a program whose build failed part of the way. */
static void program_free(struct matcher *matcher)
{
    struct hybrid_program *program = (struct hybrid_program *)matcher;
    for (uint32_t u = 0; u < program->unit_count; u++) {
        nfa_fini(&program->units[u].automaton.nfa);
        free(program->units[u].automaton.hot);
        free(program->units[u].reason);
    }
    for (int kind = 0; kind < TRIGGER_KINDS; kind++)
        free(program->triggers[kind].items);
    matcher_free(program->literals);
    free(program->literal_firsts);
    free(program->gates);
    free(program->checks);
    free(program->classes);
    free(program->units);
    free(program->rules);
    free(program);
}

const struct matcher_ops hybrid_ops = {
    .advance = hybrid_advance,
    .split = hybrid_split,
    .retire = hybrid_retire,
    .settled = settled,
    .scratch_new = scratch_new,
    .scratch_bytes = scratch_bytes,
    .scratch_free = scratch_free,
    .state_new = state_new,
    .state_reset = state_reset,
    .state_bytes = state_bytes,
    .state_free = state_free,
    .bytes = program_bytes,
    .explain = hybrid_explain,
    .free = program_free,
};
