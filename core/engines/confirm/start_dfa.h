/* A lazy DFA that reads forwards and knows the leftmost start of every match that it passes. It is
 * the Pike VM with its steps cached; start_dfa.c has a worked example. */
#ifndef RIFFLE_CONFIRM_START_DFA_H
#define RIFFLE_CONFIRM_START_DFA_H
#include "core/base/index_table.h"
#include "core/nfa/lazy_dfa.h"

enum {
    START_DFA_REGISTERS = 64, /* A power of two, and one more than the groups that a state has. */
};

/* One step: the row of the next state, and what happens to the registers. */
struct start_dfa_cell {
    uint16_t next;
    /* 0 when the surviving groups are consecutive, or else one more than an index into `masks`. In
     * a step that is not built yet it is START_DFA_UNBUILT. */
    uint16_t gaps;
    uint8_t dropped; /* How many of the oldest groups die. */
    uint8_t kept;    /* How many groups survive. A new one comes after them. */
    uint16_t winner; /* The oldest group with a match before the symbol, or the new group. */
};
#define START_DFA_UNBUILT UINT16_MAX

/* One thread's DFA for one NFA, and its place in one input. All zero is empty. */
struct start_dfa {
    struct start_dfa_cell *cells; /* A row for each state, with a cell for each symbol. */
    uint64_t offset;
    uint32_t row;
    uint32_t oldest; /* The register of the oldest group. They form a ring. */
    uint64_t registers[START_DFA_REGISTERS];

    struct start_dfa_state *states;
    struct start_dfa_word *words; /* The NFA states of all states, and then of the one in making. */
    uint64_t *masks;              /* For each step with gaps, a bit for each surviving group. */
    uint64_t *taken;              /* By word of the NFA; all zero between steps. */
    struct index_table index;     /* Finds a state by its words. */
    size_t cell_capacity, state_count, state_capacity, word_count, word_capacity;
    size_t mask_count, mask_capacity;
    uint32_t empty_rows[BEFORE_COUNT]; /* One more than the row of the state with no group. */
    uint64_t progress;                 /* Bytes read since the cache was emptied. */
    size_t bytes;                      /* Its share of the memory in struct lazy_dfa_shared. */
};

/* What a call works with, all borrowed. The data is a whole input. */
struct start_dfa_input {
    const struct nfa *nfa;
    struct lazy_dfa_shared *shared;
    const uint8_t *data;
    uint64_t len;
};

/* These two return false when the DFA cannot serve the rule: a state has too many groups, the cache
 * does not pay, or memory ran out. It is then fit only for start_dfa_fini(). */

/* Drops all threads, and goes on from `offset`. */
RIFFLE_MUST_USE bool start_dfa_restart(struct start_dfa *dfa, const struct start_dfa_input *input,
                                       uint64_t offset);

/* Reads on to `end`, at which a match ends, and gives that match's leftmost start. */
RIFFLE_MUST_USE bool start_dfa_advance(struct start_dfa *dfa, const struct start_dfa_input *input,
                                       uint64_t end, uint64_t *start);

/* Leaves the DFA empty. */
void start_dfa_fini(struct start_dfa *dfa, struct lazy_dfa_shared *shared);

/* Takes steps up to `to` for as long as they are built and have no gaps. `to` is at most the offset
 * of the input's last byte, which may be a symbol of its own. */
static inline void start_dfa_run_plain(struct start_dfa *dfa, const uint8_t *class_of,
                                       const uint8_t *data, uint64_t to)
{
    const struct start_dfa_cell *cells = dfa->cells;
    uint32_t row = dfa->row, oldest = dfa->oldest;
    uint64_t offset = dfa->offset;
    for (; offset < to; offset++) {
        const struct start_dfa_cell *cell = &cells[row + class_of[data[offset]]];
        if (UNLIKELY(cell->gaps))
            break;
        row = cell->next;
        oldest += cell->dropped;
        /* When no group begins here, this writes to a free register. */
        dfa->registers[(oldest + cell->kept) % START_DFA_REGISTERS] = offset;
    }
    dfa->progress += offset - dfa->offset;
    dfa->offset = offset;
    dfa->row = row;
    dfa->oldest = oldest;
}

/* The start of the match that ends at the DFA's offset, given the cell for the symbol there. */
static inline uint64_t start_dfa_winner(const struct start_dfa *dfa, struct start_dfa_cell cell)
{
    if (cell.winner == START_DFA_REGISTERS)
        return dfa->offset;
    return dfa->registers[(dfa->oldest + cell.winner) % START_DFA_REGISTERS];
}

/* The common case of start_dfa_advance(), for an end that lies before the input's last byte. It
 * returns false if it meets a step that is not plain, and may then have come part of the way. */
static inline bool start_dfa_advance_quickly(struct start_dfa *dfa, const uint8_t *class_of,
                                             const uint8_t *data, uint64_t end, uint64_t *start)
{
    start_dfa_run_plain(dfa, class_of, data, end);
    struct start_dfa_cell after = dfa->cells[dfa->row + class_of[data[end]]];
    if (dfa->offset != end || after.gaps == START_DFA_UNBUILT)
        return false;
    *start = start_dfa_winner(dfa, after);
    return true;
}
#endif
