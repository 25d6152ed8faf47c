/* Each search stops at the unit's cursor, and then the cursor moves up to what was searched. So
 * however often a unit is woken, looking back is linear in the input. */
#include "core/engines/hybrid/scan/start.h"

enum {
    UNTESTED_BYTES = 3, /* A stage of so few bytes is passed over untested. */
    VECTOR_BYTES = 64   /* A kernel is given at least so many if it can be, which is quicker. */
};

/* Returns the earliest offset, not before `low`, at which a lead that ends at `at` can begin. */
static uint64_t look_back(const struct hybrid_scratch *scratch, const struct hybrid_lead *lead,
                          uint64_t low, uint64_t at)
{
    assert(low <= at);
    const struct hybrid_program *program = scratch->program;
    const struct view *view = scratch->view;
    if (lead->reach != REGEX_UNBOUNDED && at - low > lead->reach)
        low = at - lead->reach;
    if (at - low <= LEAD_SHORT)
        return low;
    const struct hybrid_stage *stage = program->stages + lead->first_stage;
    for (uint32_t left = lead->stage_count; left > 0 && at > low; left--, stage++) {
        uint64_t end =
            stage->max != REGEX_UNBOUNDED && at - low > stage->max ? at - stage->max : low;
        if (stage->stops == NO_STOPS || at - end <= UNTESTED_BYTES) {
            at = end;
            continue;
        }
        uint64_t from = MIN(end, at - MIN(at - view->base, (uint64_t)VECTOR_BYTES));
        from += program->common.kernels->find_last(&program->classes[stage->stops].rows,
                                                   view_at(view, from), at - from);
        at = MAX(from, end);
    }
    return at;
}

/* The first offset in [low, until) at which a gate may have fired, or `until`. */
static uint64_t first_gate(const struct hybrid_scratch *scratch, const struct hybrid_cursor *cursor,
                           uint64_t low, uint64_t until)
{
    if (cursor->gate_end > low)
        return MIN(MAX(cursor->gate_first, low), until);
    if (!cursor->marks[1])
        return until;
    const struct hybrid_marks *marks = &scratch->marks[cursor->marks[1] - 1];
    uint64_t bit = MAX(low, scratch->block_from) - scratch->block_from;
    assert(bit < BITMAP_BITS);
    for (uint64_t filled = marks->filled & UINT64_MAX << bit / 64; filled; filled &= filled - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled);
        uint64_t bits = marks->words[word] & UINT64_MAX << (word == bit / 64 ? bit % 64 : 0);
        if (bits)
            return MIN(scratch->block_from + word * 64 + (unsigned)__builtin_ctzll(bits), until);
    }
    return until;
}

/* Whether a match that is in progress at the unit's cursor has passed the gate. */
static bool has_passed_gate(const struct hybrid_scratch *scratch, uint32_t u)
{
    const struct lazy_dfa_program *automaton = &scratch->program->units[u].automaton;
    const struct nfa_word *set;
    for (uint32_t i = hybrid_cursor_set(scratch, u, &set); i-- > 0;) {
        if (set[i].bits & automaton->hot[automaton->nfa.word_count + set[i].index])
            return true;
    }
    return false;
}

bool hybrid_cursor_is_latched(const struct hybrid_scratch *scratch, uint32_t unit)
{
    const struct hybrid_unit *own = &scratch->program->units[unit];
    if (own->latch_reach == NO_REACH)
        return false;
    const struct nfa_word *set;
    uint32_t set_len = hybrid_cursor_set(scratch, unit, &set);
    return nfa_set_has(set, set_len, own->latch);
}

/* Whether the unit's gap is active at its cursor, stays so up to `at`, and is worth a jump. */
static bool can_jump_gap(const struct hybrid_scratch *scratch, uint32_t u, uint64_t at)
{
    const struct hybrid_unit *unit = &scratch->program->units[u];
    uint64_t from = scratch->cursors[u].at;
    if (!unit->gap_loop.stage_count || at - from <= unit->gap_reach + 2 * LEAD_SHORT)
        return false;
    const struct nfa_word *set;
    uint32_t set_len = hybrid_cursor_set(scratch, u, &set);
    return nfa_set_has(set, set_len, unit->gap) &&
           look_back(scratch, &unit->gap_loop, from, at) == from;
}

/* Narrows a start to the first gate after it. */
static struct hybrid_start start_by_gate(struct hybrid_scratch *scratch, uint32_t u, uint64_t low,
                                         uint64_t at, uint64_t until)
{
    const struct hybrid_unit *unit = &scratch->program->units[u];
    struct hybrid_cursor *cursor = &scratch->cursors[u];
    bool passed = has_passed_gate(scratch, u);
    if (!passed && first_gate(scratch, cursor, low, until) == until)
        return (struct hybrid_start){START_NOT_NOW, low, 0};
    low = look_back(scratch, &unit->lead, low, at);
    if (passed && low == cursor->at)
        return (struct hybrid_start){START_AFRESH, low, 0};
    uint64_t gate = first_gate(scratch, cursor, low, until);
    if (gate < until) {
        gate -= MIN(gate - low, (uint64_t)unit->gate_reach);
        return (struct hybrid_start){START_AFRESH, MIN(gate, at), 0};
    }
    if (low > cursor->at) {
        cursor->at = low;
        cursor->entry = 0;
        cursor->saved = NULL;
        cursor->counting = 0;
    }
    return (struct hybrid_start){START_NOT_NOW, low, 0};
}

struct hybrid_start hybrid_find_start(struct hybrid_scratch *scratch, uint32_t u, uint64_t at,
                                      uint64_t until, bool whole)
{
    const struct hybrid_unit *unit = &scratch->program->units[u];
    struct hybrid_cursor *cursor = &scratch->cursors[u];
    assert(cursor->epoch == scratch->epoch && cursor->at <= at && at < until);
    assert(!hybrid_has_run(cursor) || cursor->at >= scratch->oldest);
    struct hybrid_start start = {START_AFRESH, MAX(cursor->at, scratch->oldest), unit->latch};
    if (hybrid_latch_is_set(scratch->state, unit) ||
        (!whole && hybrid_cursor_is_latched(scratch, u))) {
        assert(whole || unit->latch_reach != NO_REACH);
        start.kind = START_LATCHED;
        if (!whole && at - start.at > unit->latch_reach)
            start.at = at - unit->latch_reach;
    } else if (!whole && can_jump_gap(scratch, u, at)) {
        start = (struct hybrid_start){START_LATCHED, at - unit->gap_reach, unit->gap};
    } else if (unit->gate_reach != NO_REACH && !whole) {
        start = start_by_gate(scratch, u, start.at, at, until);
        if (start.kind == START_NOT_NOW)
            return start;
    } else {
        start.at = look_back(scratch, whole ? &unit->whole : &unit->lead, start.at, at);
    }
    if (hybrid_has_run(cursor) && start.at == cursor->at)
        start.kind = START_RESUMED;
    else
        cursor->open |= start.at && start.at == scratch->floor;

    const struct nfa_word *set;
    bool failed = unit->anchored && start.at > 0 && start.kind != START_LATCHED &&
                  (start.kind == START_AFRESH || !hybrid_cursor_set(scratch, u, &set));
    /* A chunk cannot tell whether a match from before it is still in progress. */
    if (failed)
        start = (struct hybrid_start){scratch->floor ? START_AFRESH : START_NEVER, at, 0};
    return start;
}
