/* Scans a range in order, and deals with the edge of a stream.
 *
 * At that edge the next symbol is unknown, and so is whether a newline is the last one. Units stop
 * before such a newline. Every way in which the stream could go on is then tried on the NFA, and
 * the matches that all of them give are pushed early. */
#include "core/engines/hybrid/advance.h"

#include "core/engines/hybrid/sweep.h"

/* At the input's start, runs the groups through the first block, or as far as `limit`. */
static void take_up(struct run *run, struct program_state *state, const struct view *view,
                    struct sink *sink, uint64_t limit)
{
    const struct program *program = run->program;
    run_begin(run, view, sink, state->committed, &state->early);
    run_restore(run, &state->saved, state->saved.cursors, state->saved.count);
    for (uint32_t u = 0; !state->begun && u < program->group_count; u++)
        run_wake(run, u, 0, 1, MIN(limit, (uint64_t)BITMAP_BITS));
    state->begun = true;
}

/* Lists the matches of the step that was just made. */
static void note_matches(struct run *run, const struct unit *unit, uint64_t end)
{
    const struct nfa_stepper *stepper = &run->shared.stepper;
    struct hit_list *list = &run->possible;
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + stepper->match_count)) {
        run->sink->out_of_memory = true;
        return;
    }
    for (uint32_t i = 0; i < stepper->match_count; i++) {
        uint32_t rule = run->program->rules[unit->first_rule + stepper->matches[i]].number;
        list->items[list->count++] = (struct hit){.end = end, .rule = rule};
    }
}

enum {
    FUTURES = AFTER_COUNT
};

/* Lists a unit's matches under each future, so that a certain one is listed FUTURES times. */
static void try_futures(struct run *run, uint32_t u)
{
    const struct unit *unit = &run->program->units[u];
    const struct nfa *nfa = &unit->source.nfa;
    const struct cursor *cursor = &run->cursors[u];
    const struct lazy_dfa_state *state = lazy_dfa_state(&run->dfas[u], cursor->entry);
    const struct nfa_word *set = lazy_dfa_set(&run->dfas[u], nfa, cursor->entry);
    struct nfa_stepper *stepper = &run->shared.stepper;
    const unsigned futures[FUTURES] = {nfa_end(nfa), nfa_last_newline(nfa), nfa->class_of['\n'],
                                       nfa->class_of['a'], nfa->class_of[' ']};
    for (unsigned f = 0; f < FUTURES; f++) {
        if (cursor->at == run->view->end) {
            nfa_step(nfa, stepper, set, state->set_len, state->before, futures[f], true);
        } else {
            unsigned newline =
                futures[f] == nfa_end(nfa) ? nfa_last_newline(nfa) : nfa->class_of['\n'];
            nfa_step(nfa, stepper, set, state->set_len, state->before, newline, true);
            note_matches(run, unit, cursor->at);
            nfa_step(nfa, stepper, stepper->set, stepper->set_len, BEFORE_NEWLINE, futures[f],
                     true);
        }
        note_matches(run, unit, run->view->end);
    }
}

static void push_certain(struct run *run, struct program_state *state)
{
    struct hit_list *list = &run->possible;
    list->count = 0;
    for (uint32_t i = 0; i < run->awake_count; i++) {
        if (run->cursors[run->awake[i]].at != CURSOR_DONE)
            try_futures(run, run->awake[i]);
    }
    if (list->count > 1)
        qsort(list->items, list->count, sizeof *list->items, hit_compare);
    size_t kept = 0;
    state->settled = UINT64_MAX;
    for (size_t i = 0, next = 0; i < list->count; i = next) {
        struct hit hit = list->items[i];
        while (next < list->count && hit_compare(&hit, &list->items[next]) == 0)
            next++;
        if (next - i < FUTURES) {
            state->settled = MIN(state->settled, hit.end);
            continue;
        }
        if (!run_was_pushed(run, hit.rule, hit.end))
            sink_push(run->sink, hit.rule, hit.end);
        list->items[kept++] = hit;
    }
    list->count = kept;
    struct hit_list pushed = *list;
    *list = state->early;
    state->early = pushed;
}

void program_advance(const struct matcher *matcher, const struct worker *worker, void *opaque,
                     const struct view *view, uint64_t from, uint64_t to)
{
    struct run *run = worker->scratch;
    struct program_state *state = opaque;
    bool at_edge = to == view->end;
    uint64_t before_newline = to - (at_edge && to > view->base && *view_at(view, to - 1) == '\n');
    uint64_t limit = view->last ? to : before_newline;

    take_up(run, state, view, worker->sink, limit);
    if (from == to)
        run_awake(run, limit);
    sweep_range(run, from, to, limit);
    if (at_edge)
        sweep_end(run, before_newline, to + 1, limit);
    if (at_edge && view->last) {
        run_finish(run);
        state->settled = UINT64_MAX;
        return;
    }
    if (at_edge) {
        push_certain(run, state);
    } else {
        state->early.count = 0;
        state->settled = limit;
    }
    state->committed = limit;
    run_save(run, &state->saved, false);
}

void program_retire(const struct matcher *matcher, const struct worker *worker, void *opaque,
                    const struct view *view, uint64_t keep)
{
    struct run *run = worker->scratch;
    const struct program *program = run->program;
    struct program_state *state = opaque;
    uint64_t at = state->committed;
    if (keep == 0)
        return;
    take_up(run, state, view, worker->sink, at);
    for (uint32_t u = program->group_count; u < program->unit_count; u++) {
        const struct unit *unit = &program->units[u];
        const struct cursor *cursor = &run->cursors[u];
        if (unit->reach < at - keep || (cursor->epoch == run->epoch && cursor->at > keep))
            continue;
        /* After a byte that stops it, no look-back can reach what is leaving. */
        if (program->kernels->find(&unit->stops, view_at(view, keep), at - keep) == at - keep)
            run_wake(run, u, at, at, at);
    }
    run_save(run, &state->saved, false);
}
