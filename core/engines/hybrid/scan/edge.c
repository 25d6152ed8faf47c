/* The edge of a stream raises two problems.
 *
 * The first is that the past leaves the view, while a sleeping unit may yet be woken and look back
 * into it. Most units have a short lead, and need nothing. A long one with a gate needs nothing
 * either, unless its gate has fired and the match that it began can still be in progress. The few
 * that remain read now what is about to leave, and their NFA states are saved. Once a rule's latch
 * is active, one bit stands for all its past. Take /(?s)begin.*quartz/, and these writes:
 *
 *   "... the end ..."    no gate has fired, and nothing is saved
 *   "... begin ..."      the DFA reads from the `b`, and its state is saved
 *   "... more ..."       the state has the latch, so it becomes a bit
 *   "... quartz ..."     the DFA starts at the `q` with the latch, and finds the match
 *
 * The second is that a DFA sees a match only when it reads the symbol after it, since assertions
 * such as \b and $ depend on that symbol. At the edge it is unknown, and so is whether a newline is
 * the input's last byte; units therefore stop before such a newline. Yet a match that no later
 * byte can change must be pushed at once. So each kind of next symbol is tried on the NFA, and
 * the matches that all of them give are pushed early, and remembered so as not to be pushed
 * again. After the bytes "cat", /cat/ is pushed, and /cat\b/ waits. */
#include "core/engines/hybrid/scan/edge.h"

#include "core/engines/hybrid/scan/counters.h"
#include "core/engines/hybrid/scan/history.h"
#include "core/engines/hybrid/scan/start.h"
#include "core/engines/hybrid/scan/step.h"

enum {
    /* The kinds of next symbol that an assertion can tell apart. */
    NEXT_SYMBOLS = AFTER_COUNT,
    /* A DFA state's notes: no next symbol gives a match, and none does with a newline first. */
    NOTE_QUIET = 1,
    NOTE_QUIET_AFTER_NEWLINE = 2
};

/* Lists the matches of the step that was just made. */
static void note_matches(struct hybrid_scratch *scratch, const struct hybrid_unit *unit,
                         uint64_t end)
{
    const struct nfa_stepper *stepper = &scratch->shared.stepper;
    const struct hybrid_rule *rules = scratch->program->common.rules + unit->first_rule;
    struct hybrid_hits *list = &scratch->possible;
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + stepper->match_count)) {
        scratch->sink->out_of_memory = true;
        return;
    }
    for (uint32_t i = 0; i < stepper->match_count; i++)
        list->items[list->count++] = (struct hit){end, rules[stepper->matches[i]].number};
}

/* Lists a unit's matches for each kind of next symbol, so that one which is certain is listed
 * NEXT_SYMBOLS times. The unit stands at the view's end, or before a newline that ends the view. */
static void try_next_symbols(struct hybrid_scratch *scratch, uint32_t u)
{
    const struct hybrid_unit *unit = &scratch->program->units[u];
    const struct nfa *nfa = &unit->automaton.nfa;
    struct hybrid_cursor *cursor = &scratch->cursors[u];
    struct lazy_dfa_state *state = lazy_dfa_state(&scratch->dfas[u], cursor->entry);
    uint64_t end = scratch->view->end;
    uint8_t quiet = cursor->at == end ? NOTE_QUIET : NOTE_QUIET_AFTER_NEWLINE;
    bool due = cursor->counting && cursor->deadline == end;
    if (state->notes & quiet && !due)
        return;
    const struct nfa_word *set = lazy_dfa_set(&scratch->dfas[u], nfa, cursor->entry);
    struct nfa_stepper *stepper = &scratch->shared.stepper;
    const unsigned next_symbols[NEXT_SYMBOLS] = {nfa_end(nfa), nfa_last_newline(nfa),
                                                 nfa->class_of['\n'], nfa->class_of['a'],
                                                 nfa->class_of[' ']};
    size_t listed = scratch->possible.count;
    for (unsigned f = 0; f < NEXT_SYMBOLS; f++) {
        if (cursor->at == end) {
            nfa_step(nfa, stepper, set, state->set_len, state->before, next_symbols[f], true);
        } else {
            unsigned newline =
                next_symbols[f] == nfa_end(nfa) ? nfa_last_newline(nfa) : nfa->class_of['\n'];
            nfa_step(nfa, stepper, set, state->set_len, state->before, newline, true);
            note_matches(scratch, unit, cursor->at);
            uint32_t len = hybrid_apply_due(scratch, u, end, stepper->set, stepper->set_len);
            nfa_step(nfa, stepper, stepper->set, len, BEFORE_NEWLINE, next_symbols[f], true);
        }
        note_matches(scratch, unit, end);
    }
    hybrid_charge(scratch, cursor, WORK_BUILD);
    if (scratch->possible.count == listed && !due)
        state->notes |= quiet;
}

/* Pushes the matches at the edge that every next symbol gives, and leaves them in `possible`.
 * Returns the least end of the others, or UINT64_MAX. */
static uint64_t push_certain(struct hybrid_scratch *scratch)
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
    uint64_t settled = UINT64_MAX;
    for (size_t i = 0, next = 0; i < list->count; i = next) {
        struct hit hit = list->items[i];
        while (next < list->count && hybrid_hit_compare(&hit, &list->items[next]) == 0)
            next++;
        if (next - i < NEXT_SYMBOLS) {
            settled = MIN(settled, hit.end);
            continue;
        }
        if (!hybrid_was_pushed(scratch, hit.rule, hit.end))
            sink_push(scratch->sink, hit.rule, hit.end);
        list->items[kept++] = hit;
    }
    list->count = kept;
    return settled;
}

/* Makes sure that a long unit that sleeps needs no byte before `oldest`. Returns whether its
 * cursor must be saved. */
static bool catch_up(struct hybrid_scratch *scratch, struct hybrid_state *state, uint32_t u,
                     uint64_t at, uint64_t oldest)
{
    const struct hybrid_unit *unit = &scratch->program->units[u];
    struct hybrid_cursor *cursor = &scratch->cursors[u];
    if (hybrid_latch_is_set(state, unit))
        return false;
    if (hybrid_cursor_is_latched(scratch, u)) {
        bool old = cursor->at <= oldest;
        state->latched[unit->latch_index / 64] |= (uint64_t)old << unit->latch_index % 64;
        return !old;
    }
    if (unit->gate_reach == NO_REACH && cursor->at < oldest && hybrid_past_is_moot(scratch, u, at))
        return false;
    struct hybrid_start start = hybrid_find_start(scratch, u, at, at + 1, false);
    if (start.kind == START_NEVER || start.kind == START_NOT_NOW)
        return false;
    hybrid_charge(scratch, cursor, WORK_WAKE);
    if (start.at < oldest || start.kind == START_LATCHED) {
        hybrid_wake(scratch, u, at, at, at);
        const struct nfa_word *set;
        return cursor->at == at && (hybrid_cursor_set(scratch, u, &set) || cursor->gate_end > at);
    }
    if (start.kind == START_RESUMED)
        return true;
    /* The match began among the bytes that stay, so only a gate has to be remembered. */
    cursor->at = start.at;
    cursor->entry = 0;
    cursor->saved = NULL;
    cursor->counting = 0;
    return unit->gate_reach != NO_REACH;
}

/* Gives a cursor to each unit that may have to catch up, though nothing of it has fired. */
static void touch_watched(struct hybrid_scratch *scratch, uint64_t at)
{
    const struct hybrid_program *program = scratch->program;
    uint32_t count = scratch->oldest ? program->unanchored_watched_count : program->watched_count;
    if (count && scratch->view->end >= HYBRID_HISTORY) {
        struct hybrid_tail tail;
        memset(tail.classes, 0, sizeof tail.classes);
        for (const uint32_t *u = program->watched; u < program->watched + count; u++) {
            hybrid_charge(scratch, &scratch->cursors[*u], WORK_HIT);
            if (!hybrid_lead_stays(scratch, &program->units[*u].lead, at, &tail))
                hybrid_cursor(scratch, *u);
        }
    }
}

static void store(struct hybrid_scratch *scratch, struct hybrid_state *state, uint64_t at,
                  const struct hit *early, size_t early_count)
{
    state->committed = at;
    if ((state->cursor_count | state->early_count | scratch->spare.count | early_count) &&
        !hybrid_state_store(state, &scratch->spare, early, early_count))
        scratch->sink->out_of_memory = true;
}

void hybrid_end_write(struct hybrid_scratch *scratch, struct hybrid_state *state, uint64_t at)
{
    uint64_t end = scratch->view->end, oldest = end < HYBRID_HISTORY ? 0 : end - HYBRID_HISTORY + 1;
    touch_watched(scratch, at);
    saved_clear(&scratch->spare);
    for (uint32_t i = 0; i < scratch->touched_count; i++) {
        uint32_t u = scratch->touched[i];
        const struct hybrid_unit *unit = &scratch->program->units[u];
        const struct hybrid_cursor *cursor = &scratch->cursors[u];
        bool needed;
        if (cursor->at == CURSOR_DONE)
            needed = !unit->anchored || !oldest;
        else if (cursor->awake)
            needed = true;
        else if (hybrid_unit_is_short(unit) && unit->gate_reach == NO_REACH)
            needed = false;
        else
            needed = catch_up(scratch, state, u, at, oldest) || cursor->awake;
        if (needed)
            hybrid_save_cursor(scratch, u);
    }
    uint64_t settled = push_certain(scratch);
    state->unsettled = settled == UINT64_MAX ? 0 : (uint8_t)(settled - at + 1);
    state->oldest = oldest;
    store(scratch, state, at, scratch->possible.items, scratch->possible.count);
}

void hybrid_pause(struct hybrid_scratch *scratch, struct hybrid_state *state, uint64_t at,
                  const struct hit *early, size_t early_count)
{
    saved_clear(&scratch->spare);
    for (uint32_t i = 0; i < scratch->touched_count; i++) {
        uint32_t u = scratch->touched[i];
        const struct hybrid_unit *unit = &scratch->program->units[u];
        struct hybrid_cursor *cursor = &scratch->cursors[u];
        bool gated = unit->gate_reach != NO_REACH, has_run = hybrid_has_run(cursor);
        bool armed = gated && cursor->gate_end > cursor->at && !hybrid_latch_is_set(state, unit);
        if (armed && !has_run) {
            uint64_t start =
                cursor->gate_first - MIN(cursor->gate_first, (uint64_t)unit->gate_reach);
            cursor->at = MAX(MAX(cursor->at, start), scratch->oldest);
        }
        if (cursor->at == CURSOR_DONE || cursor->awake || armed ||
            (has_run && (gated || !hybrid_unit_is_short(unit))))
            hybrid_save_cursor(scratch, u);
    }
    state->unsettled = 1;
    store(scratch, state, at, early, early_count);
}
