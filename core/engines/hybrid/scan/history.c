/* The second proof runs the unit's DFA twice over the bytes that stay: from no NFA state, and from
 * every cold one. The true states lie between those two, so once the runs meet, they are known. */
#include "core/engines/hybrid/scan/history.h"

enum {
    MOST_STEPS = 40, /* Runs that have not met by then mostly never do. */
    /* A proof that fails costs about as much as one that succeeds saves. Trying stops when so much
     * has been lost, and each write that goes without then earns a part of a try. */
    TRY_CREDIT = 32,
    MOST_CREDIT = 8 * TRY_CREDIT
};

bool hybrid_lead_stays(const struct hybrid_scratch *scratch, const struct hybrid_lead *lead,
                       uint64_t at, struct hybrid_tail *tail)
{
    _Static_assert(HYBRID_HISTORY == 64, "the bytes that stay are one word of a bitmap");
    const struct hybrid_program *program = scratch->program;
    uint64_t first = scratch->view->end - HYBRID_HISTORY, left = at - first;
    const struct hybrid_stage *stage = program->stages + lead->first_stage;
    for (uint32_t count = lead->stage_count; count > 0 && left > 0; count--, stage++) {
        uint64_t end = left - MIN(left, (uint64_t)stage->max);
        if (stage->stops != NO_STOPS && stage->max > LEAD_SHORT) {
            uint32_t slot = stage->stops % HYBRID_TAIL_SLOTS;
            if (tail->classes[slot] != stage->stops + 1)
                program->common.kernels->classify(&program->classes[stage->stops].rows,
                                                  view_at(scratch->view, first), 64,
                                                  &tail->bits[slot]);
            tail->classes[slot] = stage->stops + 1;
            uint64_t stops = tail->bits[slot] << (64 - left);
            end = MAX(end, stops ? left - (unsigned)__builtin_clzll(stops) : 0);
        }
        left = end;
    }
    return left > 0;
}

/* The DFA state that has every cold NFA state, or LAZY_UNKNOWN. */
static uint32_t enter_all_cold(struct hybrid_scratch *scratch, uint32_t unit,
                               enum regex_before before)
{
    const struct lazy_dfa_program *automaton = &scratch->program->units[unit].automaton;
    const struct nfa *nfa = &automaton->nfa;
    struct lazy_dfa *dfa = &scratch->dfas[unit];
    if (dfa->kept[before])
        return dfa->kept[before];
    /* Without its deadlines, the loop of such a counter would lead nowhere. */
    for (uint32_t i = 0; i < nfa->counter_count; i++) {
        if (nfa->counters[i].required)
            return LAZY_UNKNOWN;
    }
    struct nfa_word *set = scratch->shared.stepper.set;
    uint32_t len = 0;
    for (uint32_t w = 0; w < nfa->word_count; w++) {
        uint64_t states = UINT64_MAX >> (64 - MIN(nfa->state_count - w * 64, 64U));
        set[len] = (struct nfa_word){states & ~automaton->hot[w], w};
        len += set[len].bits != 0;
    }
    uint32_t entry = lazy_dfa_enter(dfa, automaton, &scratch->shared, set, len, before);
    if (entry != LAZY_UNKNOWN && dfa->state_count)
        dfa->kept[before] = entry;
    return entry;
}

static bool runs_meet(struct hybrid_scratch *scratch, uint32_t unit, uint64_t from, size_t len)
{
    const struct lazy_dfa_program *automaton = &scratch->program->units[unit].automaton;
    struct lazy_dfa *dfa = &scratch->dfas[unit];
    enum regex_before before = hybrid_before(scratch->view, from);
    uint32_t flushes = dfa->flushes, runs[2] = {dfa->starts[before]};
    if (!runs[0])
        runs[0] = lazy_dfa_enter(dfa, automaton, &scratch->shared, NULL, 0, before);
    runs[1] = enter_all_cold(scratch, unit, before);
    if ((runs[0] | runs[1]) & LAZY_UNKNOWN || dfa->flushes != flushes || !dfa->state_count)
        return false;
    const uint8_t *data = view_at(scratch->view, from);
    for (size_t i = 0; i < len; i++) {
        unsigned symbol = automaton->nfa.class_of[data[i]];
#pragma GCC unroll 2
        for (unsigned k = 0; k < 2; k++) {
            uint32_t next = dfa->cells[(runs[k] & LAZY_OFFSET) + symbol];
            if (UNLIKELY(next & LAZY_UNKNOWN)) {
                next = lazy_dfa_build(dfa, automaton, &scratch->shared, runs[k], symbol);
                if (next == LAZY_UNKNOWN || dfa->flushes != flushes)
                    return false;
            }
            runs[k] = next;
        }
        /* No deadlines are kept here. The second run then has too many states, which is safe. */
        if (runs[0] & LAZY_COUNT)
            return false;
        if (((runs[0] ^ runs[1]) & LAZY_OFFSET) == 0)
            return true;
    }
    return false;
}

bool hybrid_past_is_moot(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at)
{
    struct hybrid_cursor *cursor = &scratch->cursors[unit];
    const struct lazy_dfa *dfa = &scratch->dfas[unit];
    uint64_t from = scratch->view->end - HYBRID_HISTORY + 1;
    /* Building a state may empty the cache, which must not hold the cursor's. */
    if (cursor->entry || dfa->uncached_steps || scratch->program->units[unit].anchored)
        return false;
    if (cursor->proof_credit < 0) {
        cursor->proof_credit++;
        return false;
    }
    bool moot = runs_meet(scratch, unit, from, (size_t)MIN(at - from, (uint64_t)MOST_STEPS));
    cursor->proof_credit =
        (int16_t)MIN(cursor->proof_credit + (moot ? TRY_CREDIT : -TRY_CREDIT), MOST_CREDIT);
    hybrid_charge(scratch, cursor, moot ? WORK_WAKE : WORK_WAKE + MOST_STEPS * WORK_STEP);
    return moot;
}
