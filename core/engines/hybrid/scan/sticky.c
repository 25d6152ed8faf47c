/* Picks the sticky states out of saved cursors. */
#include "core/engines/hybrid/scan/sticky.h"

static bool is_sticky(const struct nfa *nfa, uint32_t state)
{
    struct nfa_state edges = nfa_state(nfa, state);
    bool stays = edges.kind == NFA_BYTE && edges.next == state && !nfa_counter_of(nfa, state);
    for (uint32_t class = 0; stays && class < nfa->class_count; class ++)
        stays = nfa_takes(nfa, state, nfa->class_byte[class]);
    return stays;
}

bool sticky_find(const struct saved_cursors *saved, struct hybrid_scratch *scratch,
                 struct saved_cursors *out)
{
    struct nfa_word *kept = scratch->shared.stepper.set;
    for (size_t c = 0; c < saved->count; c++) {
        const struct saved_cursor *cursor = &saved->cursors[c];
        const struct lazy_dfa_program *automaton = &scratch->program->units[cursor->unit].automaton;
        struct saved_cursor sticky_cursor = {.unit = cursor->unit, .awake = true};
        for (uint32_t i = 0; cursor->awake && i < cursor->set_len; i++) {
            struct nfa_word word = saved_set(saved, cursor)[i];
            word.bits &= automaton->nfa.masks[word.index].branches &
                         (automaton->hot ? automaton->hot[word.index] : UINT64_MAX);
            for (uint64_t rest = word.bits; rest; rest &= rest - 1) {
                if (!is_sticky(&automaton->nfa,
                               (uint32_t)word.index * 64 + (unsigned)__builtin_ctzll(rest)))
                    word.bits ^= rest & -rest;
            }
            if (word.bits)
                kept[sticky_cursor.set_len++] = word;
        }
        if (sticky_cursor.set_len && !saved_add(out, sticky_cursor, kept))
            return false;
    }
    return true;
}
