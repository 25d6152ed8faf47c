#include "core/engines/hybrid/inherit.h"

static bool is_never_left(const struct nfa *nfa, uint32_t state)
{
    struct nfa_state edges = nfa_state(nfa, state);
    bool stays = edges.kind == NFA_BYTE && edges.next == state;
    for (uint32_t class = 0; stays && class < nfa->class_count; class ++)
        stays = nfa_takes(nfa, state, nfa->class_byte[class]);
    return stays;
}

bool inherit_find(const struct saved *saved, struct run *run, struct saved *out)
{
    struct nfa_word *kept = run->shared.stepper.set;
    for (size_t c = 0; c < saved->count; c++) {
        const struct saved_cursor *cursor = &saved->cursors[c];
        const struct lazy_dfa_program *source = &run->program->units[cursor->unit].source;
        struct saved_cursor heir = {.unit = cursor->unit, .awake = true};
        for (uint32_t i = 0; cursor->awake && i < cursor->set_len; i++) {
            struct nfa_word word = saved_set(saved, cursor)[i];
            word.bits &= source->nfa.masks[word.index].branches &
                         (source->hot ? source->hot[word.index] : UINT64_MAX);
            for (uint64_t rest = word.bits; rest; rest &= rest - 1) {
                if (!is_never_left(&source->nfa,
                                   (uint32_t)word.index * 64 + (unsigned)__builtin_ctzll(rest)))
                    word.bits ^= rest & -rest;
            }
            if (word.bits)
                kept[heir.set_len++] = word;
        }
        if (heir.set_len && !saved_add(out, heir, kept))
            return false;
    }
    return true;
}
