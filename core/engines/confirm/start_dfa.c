/* The start DFA, a tagged DFA with one tag. The NFA threads that began at one offset form a group.
 * A state is the list of groups, oldest first, and each NFA state belongs to the oldest group that
 * reaches it. The offsets themselves are not part of the state: they lie in registers, and each
 * step says which groups survive it. So a byte costs one look-up, as in any DFA.
 *
 * For example, take a[^;]*b[^;]*c, and name a thread by the letter that it waits for:
 *
 *      offset  byte    groups afterwards    registers
 *         0     a      {b}                  0
 *         1     b      {b c}                0
 *         2     a      {b c}                0            the new thread is one that group 0 has
 *         3     ;      none
 *         4     a      {b}                  4
 *
 * For a.{2}b, in contrast, the input "aaa" leaves three groups with the registers 0, 1 and 2, and
 * each further `a` drops the oldest and adds one. The registers form a ring, so that this moves
 * nothing. Only a group that dies between two survivors makes them move. */
#include "core/engines/confirm/start_dfa.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    MAX_CELLS = UINT16_MAX,
    MAX_WORDS = 1 << 15,
    WORKER_BYTES = 32 << 20, /* Past this, a worker's caches are emptied in place of growing. */
    /* Building a state costs about as much as this many bytes cost the Pike VM. */
    MIN_BYTES_PER_STATE = 32,
};

/* A word of NFA states, and the group that it belongs to. */
struct start_dfa_word {
    uint64_t bits;
    uint32_t index, group;
};

struct start_dfa_state {
    uint32_t first_word, word_count;
    enum regex_before before;
};

static uint32_t row_cells(const struct nfa *nfa)
{
    return nfa_end(nfa) + 1;
}

void start_dfa_fini(struct start_dfa *dfa, struct lazy_dfa_shared *shared)
{
    shared->bytes -= dfa->bytes;
    free(dfa->cells);
    free(dfa->states);
    free(dfa->words);
    free(dfa->masks);
    free(dfa->taken);
    index_table_fini(&dfa->index);
    *dfa = (struct start_dfa){0};
}

/* ---- States ---- */

static void count_bytes(struct start_dfa *dfa, struct lazy_dfa_shared *shared)
{
    shared->bytes -= dfa->bytes;
    dfa->bytes = dfa->cell_capacity * sizeof *dfa->cells +
                 dfa->state_capacity * sizeof *dfa->states +
                 dfa->word_capacity * sizeof *dfa->words + dfa->mask_capacity * sizeof *dfa->masks +
                 dfa->index.slot_count * sizeof *dfa->index.slots;
    shared->bytes += dfa->bytes;
}

/* Finds or adds the state whose `count` words follow those of all states. */
static bool intern(struct start_dfa *dfa, const struct start_dfa_input *input, size_t count,
                   enum regex_before before, uint32_t *row)
{
    const uint32_t width = row_cells(input->nfa);
    const struct start_dfa_word *words = dfa->words + dfa->word_count;
    before = input->nfa->before_of[before];
    if (!index_table_reserve(&dfa->index, 1))
        return false;
    struct index_table_probe probe =
        index_table_probe(XXH3_64bits_withSeed(words, count * sizeof *words, before));
    for (uint32_t i; index_table_next(&dfa->index, &probe, &i);) {
        const struct start_dfa_state *known = &dfa->states[i];
        *row = i * width;
        if (known->word_count == count && known->before == before &&
            memcmp(dfa->words + known->first_word, words, count * sizeof *words) == 0)
            return true;
    }
    *row = (uint32_t)dfa->state_count * width;
    assert(*row + width <= MAX_CELLS);
    if (!ARRAY_RESERVE(dfa->states, dfa->state_capacity, dfa->state_count + 1) ||
        !ARRAY_RESERVE(dfa->cells, dfa->cell_capacity, *row + width))
        return false;
    for (uint32_t i = 0; i < width; i++)
        dfa->cells[*row + i] = (struct start_dfa_cell){.gaps = START_DFA_UNBUILT};
    index_table_add(&dfa->index, &probe, (uint32_t)dfa->state_count);
    dfa->states[dfa->state_count++] =
        (struct start_dfa_state){(uint32_t)dfa->word_count, (uint32_t)count, before};
    dfa->word_count += count;
    count_bytes(dfa, input->shared);
    return true;
}

/* Makes sure that one more state fits, by dropping all but the current one if need be. False if the
 * cache has not paid. */
static bool make_room(struct start_dfa *dfa, const struct start_dfa_input *input)
{
    size_t cells = (dfa->state_count + 1) * row_cells(input->nfa);
    if (dfa->state_count < 2 ||
        (cells <= MAX_CELLS && dfa->word_count <= MAX_WORDS &&
         (cells <= dfa->cell_capacity || input->shared->bytes <= WORKER_BYTES)))
        return true;
    if (dfa->progress < dfa->state_count * MIN_BYTES_PER_STATE)
        return false;
    struct start_dfa_state current = dfa->states[dfa->row / row_cells(input->nfa)];
    memmove(dfa->words, dfa->words + current.first_word, current.word_count * sizeof *dfa->words);
    memset(dfa->empty_rows, 0, sizeof dfa->empty_rows);
    index_table_fini(&dfa->index);
    dfa->state_count = dfa->word_count = dfa->mask_count = dfa->progress = 0;
    return intern(dfa, input, current.word_count, current.before, &dfa->row);
}

bool start_dfa_restart(struct start_dfa *dfa, const struct start_dfa_input *input, uint64_t offset)
{
    assert(offset <= input->len);
    enum regex_before before = offset ? nfa_before(input->data[offset - 1]) : BEFORE_START;
    dfa->offset = offset;
    if (dfa->empty_rows[before]) {
        dfa->row = dfa->empty_rows[before] - 1;
        return true;
    }
    if (!dfa->taken && !(dfa->taken = calloc(input->nfa->word_count, sizeof *dfa->taken)))
        return false;
    if (!ARRAY_RESERVE(dfa->words, dfa->word_capacity, 1) || !make_room(dfa, input) ||
        !intern(dfa, input, 0, before, &dfa->row))
        return false;
    dfa->empty_rows[before] = dfa->row + 1;
    return true;
}

/* ---- Building a step ---- */

/* The next state, as far as it is made. Its words follow those of all states. */
struct start_dfa_successor {
    size_t word_count;
    uint32_t group_count;
};

/* Adds the stepper's set as the youngest group, less what older groups have. Returns whether any of
 * it was left. There must be room for its words. */
static bool add_group(struct start_dfa *dfa, const struct nfa_stepper *stepper,
                      struct start_dfa_successor *next)
{
    size_t before = next->word_count;
    for (uint32_t i = 0; i < stepper->set_len; i++) {
        uint32_t index = (uint32_t)stepper->set[i].index;
        uint64_t bits = stepper->set[i].bits & ~dfa->taken[index];
        dfa->taken[index] |= bits;
        if (bits)
            dfa->words[dfa->word_count + next->word_count++] =
                (struct start_dfa_word){bits, index, next->group_count};
    }
    next->group_count += next->word_count > before;
    return next->word_count > before;
}

/* Says in the cell which groups survive, given a bit for each. */
static bool set_survivors(struct start_dfa *dfa, struct start_dfa_cell *cell, uint64_t survivors)
{
    cell->dropped = survivors ? (uint8_t)__builtin_ctzll(survivors) : 0;
    cell->kept = (uint8_t)__builtin_popcountll(survivors);
    survivors >>= cell->dropped;
    if ((survivors & (survivors + 1)) == 0)
        return true;
    if (!ARRAY_RESERVE(dfa->masks, dfa->mask_capacity, dfa->mask_count + 1))
        return false;
    dfa->masks[dfa->mask_count++] = survivors;
    assert(dfa->mask_count < START_DFA_UNBUILT);
    cell->gaps = (uint16_t)dfa->mask_count;
    return true;
}

/* Builds the current state's cell for a symbol, by stepping each group on the NFA, and then the
 * thread that begins here. It may move the state to another row. */
static bool build_cell(struct start_dfa *dfa, const struct start_dfa_input *input, unsigned symbol)
{
    const struct nfa *nfa = input->nfa;
    struct nfa_stepper *stepper = &input->shared->stepper;
    if (!nfa_stepper_fit(stepper, nfa) || !make_room(dfa, input))
        return false;
    const struct start_dfa_state state = dfa->states[dfa->row / row_cells(nfa)];
    struct start_dfa_cell cell = {.winner = START_DFA_REGISTERS};
    struct start_dfa_successor next = {0};
    uint64_t survivors = 0;
    for (uint32_t group = 0, at = 0, len = 1; len > 0; group++) {
        const struct start_dfa_word *words = dfa->words + state.first_word;
        for (len = 0; at < state.word_count && words[at].group == group; at++)
            stepper->set[len++] = (struct nfa_word){words[at].bits, words[at].index};
        nfa_step(nfa, stepper, stepper->set, len, state.before, symbol, len == 0);
        if (len && stepper->match_count)
            cell.winner = (uint16_t)MIN(cell.winner, group);
        if (!ARRAY_RESERVE(dfa->words, dfa->word_capacity,
                           dfa->word_count + next.word_count + stepper->set_len))
            return false;
        if (add_group(dfa, stepper, &next) && len)
            survivors |= UINT64_C(1) << group;
    }
    for (size_t i = 0; i < next.word_count; i++)
        dfa->taken[dfa->words[dfa->word_count + i].index] = 0;

    enum regex_before before =
        symbol < nfa->class_count ? nfa_before(nfa->class_byte[symbol]) : BEFORE_NEWLINE;
    uint32_t row;
    if (next.group_count >= START_DFA_REGISTERS || !set_survivors(dfa, &cell, survivors) ||
        !intern(dfa, input, next.word_count, before, &row))
        return false;
    cell.next = (uint16_t)row;
    dfa->cells[dfa->row + symbol] = cell;
    return true;
}

/* ---- Running ---- */

/* Moves the registers of a step's surviving groups together, behind that of the oldest of them. */
static void close_gaps(struct start_dfa *dfa, struct start_dfa_cell cell)
{
    uint32_t first = dfa->oldest + cell.dropped, to = first;
    for (uint64_t rest = dfa->masks[cell.gaps - 1]; rest; rest &= rest - 1) {
        uint32_t from = first + (uint32_t)__builtin_ctzll(rest);
        dfa->registers[to++ % START_DFA_REGISTERS] = dfa->registers[from % START_DFA_REGISTERS];
    }
}

static unsigned symbol_at(const struct start_dfa_input *input, uint64_t offset)
{
    if (offset == input->len)
        return nfa_end(input->nfa);
    if (offset + 1 == input->len && input->data[offset] == '\n')
        return nfa_last_newline(input->nfa);
    return input->nfa->class_of[input->data[offset]];
}

bool start_dfa_advance(struct start_dfa *dfa, const struct start_dfa_input *input, uint64_t end,
                       uint64_t *start)
{
    assert(dfa->state_count > 0 && dfa->offset <= end && end <= input->len);
    for (;; dfa->offset++, dfa->progress++) {
        start_dfa_run_plain(dfa, input->nfa->class_of, input->data,
                            end - (end && end == input->len));
        unsigned symbol = symbol_at(input, dfa->offset);
        if (dfa->cells[dfa->row + symbol].gaps == START_DFA_UNBUILT &&
            !build_cell(dfa, input, symbol))
            return false;
        struct start_dfa_cell cell = dfa->cells[dfa->row + symbol];
        if (dfa->offset == end) {
            *start = start_dfa_winner(dfa, cell);
            return true;
        }
        if (cell.gaps)
            close_gaps(dfa, cell);
        dfa->oldest += cell.dropped;
        dfa->registers[(dfa->oldest + cell.kept) % START_DFA_REGISTERS] = dfa->offset;
        dfa->row = cell.next;
    }
}
