/* Scans a range of one input in order, and deals with the edge of a stream.
 *
 * A DFA sees a match only when it reads the symbol after it, since assertions such as \b and $
 * depend on that symbol. At the edge of a stream it is unknown, and so is whether a newline is
 * the input's last byte; units therefore stop before such a newline. Yet a match that no later
 * byte can change must be pushed at once. So each kind of next symbol is tried on the NFA, and
 * the matches that all of them give are pushed early, and remembered so as not to be pushed
 * again. After the bytes "cat", /cat/ is pushed, and /cat\b/ waits. */
#include "core/engines/hybrid/scan/advance.h"

#include "core/engines/hybrid/scan/trigger_scan.h"

/* Begins a pass with the input's saved cursors. At the input's start, it also steps the groups
 * through the first block, or as far as `limit`. */
static void resume_input(struct hybrid_scratch *scratch, struct hybrid_state *state,
                         const struct view *view, struct sink *sink, uint64_t limit)
{
    const struct hybrid_program *program = scratch->program;
    hybrid_begin(scratch, view, sink, state->committed, &state->early);
    hybrid_restore(scratch, &state->saved, state->saved.cursors, state->saved.count);
    for (uint32_t u = 0; !state->begun && u < program->group_count; u++)
        hybrid_wake(scratch, u, 0, 1, MIN(limit, (uint64_t)BITMAP_BITS));
    state->begun = true;
}

/* Lists the matches of the step that was just made. */
static void note_matches(struct hybrid_scratch *scratch, const struct hybrid_unit *unit,
                         uint64_t end)
{
    const struct nfa_stepper *stepper = &scratch->shared.stepper;
    struct hybrid_hits *list = &scratch->possible;
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + stepper->match_count)) {
        scratch->sink->out_of_memory = true;
        return;
    }
    for (uint32_t i = 0; i < stepper->match_count; i++) {
        uint32_t rule = scratch->program->rules[unit->first_rule + stepper->matches[i]].number;
        list->items[list->count++] = (struct hit){.end = end, .rule = rule};
    }
}

enum {
    /* The kinds of next symbol that an assertion can tell apart. */
    NEXT_SYMBOLS = AFTER_COUNT
};

/* Lists a unit's matches for each kind of next symbol, so that one which is certain is listed
 * NEXT_SYMBOLS times. The unit stands at the view's end, or before a newline that ends the view. */
static void try_next_symbols(struct hybrid_scratch *scratch, uint32_t u)
{
    const struct hybrid_unit *unit = &scratch->program->units[u];
    const struct nfa *nfa = &unit->automaton.nfa;
    const struct hybrid_cursor *cursor = &scratch->cursors[u];
    const struct lazy_dfa_state *state = lazy_dfa_state(&scratch->dfas[u], cursor->entry);
    const struct nfa_word *set = lazy_dfa_set(&scratch->dfas[u], nfa, cursor->entry);
    struct nfa_stepper *stepper = &scratch->shared.stepper;
    const unsigned next_symbols[NEXT_SYMBOLS] = {nfa_end(nfa), nfa_last_newline(nfa),
                                                 nfa->class_of['\n'], nfa->class_of['a'],
                                                 nfa->class_of[' ']};
    for (unsigned f = 0; f < NEXT_SYMBOLS; f++) {
        if (cursor->at == scratch->view->end) {
            nfa_step(nfa, stepper, set, state->set_len, state->before, next_symbols[f], true);
        } else {
            unsigned newline =
                next_symbols[f] == nfa_end(nfa) ? nfa_last_newline(nfa) : nfa->class_of['\n'];
            nfa_step(nfa, stepper, set, state->set_len, state->before, newline, true);
            note_matches(scratch, unit, cursor->at);
            nfa_step(nfa, stepper, stepper->set, stepper->set_len, BEFORE_NEWLINE, next_symbols[f],
                     true);
        }
        note_matches(scratch, unit, scratch->view->end);
    }
}

/* Pushes the matches at the edge that every next symbol gives. The others set `settled`. */
static void push_certain(struct hybrid_scratch *scratch, struct hybrid_state *state)
{
    struct hybrid_hits *list = &scratch->possible;
    list->count = 0;
    for (uint32_t i = 0; i < scratch->awake_count; i++) {
        if (scratch->cursors[scratch->awake[i]].at != CURSOR_DONE)
            try_next_symbols(scratch, scratch->awake[i]);
    }
    if (list->count > 1)
        qsort(list->items, list->count, sizeof *list->items, hybrid_hit_compare);
    size_t kept = 0;
    state->settled = UINT64_MAX;
    for (size_t i = 0, next = 0; i < list->count; i = next) {
        struct hit hit = list->items[i];
        while (next < list->count && hybrid_hit_compare(&hit, &list->items[next]) == 0)
            next++;
        if (next - i < NEXT_SYMBOLS) {
            state->settled = MIN(state->settled, hit.end);
            continue;
        }
        if (!hybrid_was_pushed(scratch, hit.rule, hit.end))
            sink_push(scratch->sink, hit.rule, hit.end);
        list->items[kept++] = hit;
    }
    list->count = kept;
    struct hybrid_hits pushed = *list;
    *list = state->early;
    state->early = pushed;
}

void hybrid_advance(const struct matcher *matcher, const struct worker *worker, void *opaque,
                    const struct view *view, uint64_t from, uint64_t to)
{
    assert(view->base <= from && from <= to && to <= view->end);
    assert(from < to || view->last);
    struct hybrid_scratch *scratch = worker->scratch;
    struct hybrid_state *state = opaque;
    bool at_edge = to == view->end;
    uint64_t before_newline = to - (at_edge && to > view->base && *view_at(view, to - 1) == '\n');
    uint64_t limit = view->last ? to : before_newline;

    resume_input(scratch, state, view, worker->sink, limit);
    if (from == to)
        hybrid_step_awake(scratch, limit);
    trigger_scan_range(scratch, from, to, limit);
    if (at_edge)
        trigger_scan_end(scratch, before_newline, to + 1, limit);
    if (at_edge && view->last) {
        hybrid_finish(scratch);
        state->settled = UINT64_MAX;
        return;
    }
    if (at_edge) {
        push_certain(scratch, state);
    } else {
        state->early.count = 0;
        state->settled = limit;
    }
    state->committed = limit;
    hybrid_save(scratch, &state->saved, false);
}

/* The bytes before `keep` are about to leave the view. A sleeping unit whose next wake might
 * look back into them reads them now. */
void hybrid_retire(const struct matcher *matcher, const struct worker *worker, void *opaque,
                   const struct view *view, uint64_t keep)
{
    assert(keep + matcher->history <= view->end || keep == 0);
    struct hybrid_scratch *scratch = worker->scratch;
    const struct hybrid_program *program = scratch->program;
    struct hybrid_state *state = opaque;
    uint64_t at = state->committed;
    if (keep == 0)
        return;
    resume_input(scratch, state, view, worker->sink, at);
    for (uint32_t u = program->group_count; u < program->unit_count; u++) {
        const struct hybrid_unit *unit = &program->units[u];
        const struct hybrid_cursor *cursor = &scratch->cursors[u];
        if (unit->reach < at - keep || (cursor->epoch == scratch->epoch && cursor->at > keep))
            continue;
        /* After a byte that stops it, no look-back can reach what is leaving. */
        if (program->kernels->find(&unit->stops, view_at(view, keep), at - keep) == at - keep)
            hybrid_wake(scratch, u, at, at, at);
    }
    hybrid_save(scratch, &state->saved, false);
}
