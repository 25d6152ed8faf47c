/* A deadline is not cancelled when its loop state dies. It then passes without effect, since the
 * loop can only become active again through its entry, which sets a new one. */
#include "core/engines/hybrid/scan/counters.h"

uint32_t hybrid_drop_due(const struct hybrid_scratch *scratch, uint32_t unit, uint64_t at,
                         struct nfa_word *set, uint32_t set_len)
{
    const struct hybrid_unit *own = &scratch->program->units[unit];
    for (uint64_t rest = scratch->cursors[unit].counting; rest; rest &= rest - 1) {
        unsigned i = (unsigned)__builtin_ctzll(rest);
        if (scratch->deadlines[own->first_counter + i] != at)
            continue;
        uint32_t loop = own->automaton.nfa.counters[i].loop, kept = 0;
        for (uint32_t w = 0; w < set_len; w++) {
            set[kept] = set[w];
            set[kept].bits &= ~((uint64_t)(set[kept].index == loop / 64) << loop % 64);
            kept += set[kept].bits != 0;
        }
        set_len = kept;
    }
    return set_len;
}

uint32_t hybrid_count(struct hybrid_scratch *scratch, uint32_t unit)
{
    const struct hybrid_unit *own = &scratch->program->units[unit];
    const struct nfa *nfa = &own->automaton.nfa;
    struct hybrid_cursor *cursor = &scratch->cursors[unit];
    uint64_t *deadlines = scratch->deadlines + own->first_counter;
    const struct nfa_word *set;
    uint32_t set_len = hybrid_cursor_set(scratch, unit, &set), entry = cursor->entry;
    for (uint32_t w = 0; entry & LAZY_COUNT && w < set_len; w++) {
        for (uint64_t rest = set[w].bits & nfa->masks[set[w].index].counter_entries; rest;
             rest &= rest - 1) {
            uint32_t loop = (uint32_t)set[w].index * 64 + (unsigned)__builtin_ctzll(rest) + 1;
            const struct nfa_counter *counter = nfa_counter_of(nfa, loop);
            deadlines[counter - nfa->counters] = cursor->at + counter->span + 1;
            cursor->counting |= UINT64_C(1) << (counter - nfa->counters);
        }
    }

    uint64_t running = 0;
    bool due = false;
    cursor->deadline = UINT64_MAX;
    for (uint64_t rest = cursor->counting; rest; rest &= rest - 1) {
        unsigned i = (unsigned)__builtin_ctzll(rest);
        assert(deadlines[i] >= cursor->at);
        if (deadlines[i] == cursor->at) {
            due |= nfa_set_has(set, set_len, nfa->counters[i].loop);
        } else {
            running |= rest & -rest;
            cursor->deadline = MIN(cursor->deadline, deadlines[i]);
        }
    }
    if (due) {
        struct lazy_dfa *dfa = &scratch->dfas[unit];
        struct nfa_word *kept = memcpy(scratch->shared.stepper.set, set, set_len * sizeof *set);
        set_len = hybrid_drop_due(scratch, unit, cursor->at, kept, set_len);
        entry = lazy_dfa_enter(dfa, &own->automaton, &scratch->shared, kept, set_len,
                               lazy_dfa_state(dfa, entry)->before);
    }
    cursor->counting = running;
    return entry;
}
