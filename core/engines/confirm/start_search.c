/* There are two ways to find a leftmost start, and each is slow where the other is fast.
 *
 *   - Backwards: a lazy DFA of the reversed rule reads from the end until it dies, and the last
 *     place at which it accepted is the start. That costs the match's length, however far apart the
 *     matches are. But #.* has an end at every byte of a line, and would take quadratic time.
 *   - Forwards: the start DFA reads every byte once, however many ends there are. But it has to
 *     read all the bytes between two matches.
 *
 * So the search reads backwards until that has cost twice what reading forwards up to the current
 * end would cost, and then reads forwards. The total is linear in the input, and for sparse matches
 * it is their length. Reading forwards need not begin before the longest possible match, nor before
 * a stop byte, which is a byte that no match holds.
 *
 * Where the start DFA has too many states, the Pike VM reads forwards in its place. */
#include "core/engines/confirm/start_search.h"

#include "core/engines/confirm/reverse_search.h"

/* Costs are counted in steps of a DFA. */
enum {
    BACKWARD_CALL_COST = 10, /* Setting out, and the mispredicted end of the loop. */
    PIKEVM_BYTE_COST = 12,
    LEAST_STOP_SEARCH = 32,
    PIKEVM_TURN_BYTES = 4 << 20, /* Enough to make up for a start DFA that was built in vain. */
};

static bool sees_last_newline(const struct regex *regex)
{
    bool sees = false;
    for (const struct regex_node *node = regex->nodes; node < regex->nodes + regex->node_count;
         node++)
        for (unsigned before = 0; node->kind == REGEX_ASSERT && before < BEFORE_COUNT; before++)
            sees |= !(node->contexts & REGEX_CONTEXT(before, AFTER_LAST_NEWLINE)) !=
                    !(node->contexts & REGEX_CONTEXT(before, AFTER_NEWLINE));
    return sees;
}

bool start_program_build(struct start_program *out, struct regex *regex, uint32_t max_len)
{
    const struct regex *regexes[] = {regex};
    struct riffle_error err;
    *out = (struct start_program){.sees_last_newline = sees_last_newline(regex)};
    if (!pikevm_build(&out->pikevm, regex, max_len) ||
        nfa_build(regexes, 1, &out->forward, &err) != RIFFLE_OK)
        return false;
    out->has_stop_bytes = byteset_count(&out->pikevm.alphabet) < 256;
    return reverse_program_build(&out->reverse, regex, REVERSE_INNER_NEWLINES);
}

size_t start_program_bytes(const struct start_program *program)
{
    return reverse_program_bytes(&program->reverse) + nfa_bytes(&program->forward) +
           pikevm_bytes(&program->pikevm);
}

void start_program_fini(struct start_program *program)
{
    reverse_program_fini(&program->reverse);
    nfa_fini(&program->forward);
    pikevm_fini(&program->pikevm);
}

void start_search_begin(struct start_search *search)
{
    search->running = false;
    search->from = search->last_end = search->spent = search->near = search->backward_cost = 0;
    search->next_stop_search = LEAST_STOP_SEARCH;
    if (search->threads && search->pikevm_bytes_left) {
        pikevm_threads_reset(search->threads);
    } else if (search->threads) {
        pikevm_threads_free(search->threads);
        search->threads = NULL;
    }
}

size_t start_search_bytes(const struct start_search *search)
{
    return sizeof *search + pikevm_threads_bytes(search->threads);
}

void start_search_fini(struct start_search *search, struct lazy_dfa_shared *shared)
{
    start_dfa_fini(&search->dfa, shared);
    lazy_dfa_fini(&search->reverse);
    pikevm_threads_free(search->threads);
}

/* ---- Backwards ---- */

enum backward_result {
    BACKWARD_FOUND,
    BACKWARD_TOO_FAR,
    BACKWARD_OUT_OF_MEMORY,
};

/* The reverse DFA's state before it has read anything. */
static uint32_t first_entry(struct start_search *search, const struct start_input *input,
                            uint64_t end)
{
    const struct lazy_dfa_program *program = &search->program->reverse;
    struct lazy_dfa *lazy = &search->reverse;
    enum regex_before context = end < input->len ? nfa_before(input->data[end]) : BEFORE_START;
    if (search->entries[context] && search->entries_flushes == lazy->flushes)
        return search->entries[context];
    if (!nfa_stepper_fit(&input->shared->stepper, &program->nfa))
        return LAZY_UNKNOWN;
    const struct nfa_word first = {UINT64_C(1) << program->nfa.start % 64, program->nfa.start / 64};
    uint32_t entry = lazy_dfa_enter(lazy, program, input->shared, &first, 1, context);
    if (search->entries_flushes != lazy->flushes)
        memset(search->entries, 0, sizeof search->entries);
    search->entries_flushes = lazy->flushes;
    if (lazy->state_count && entry != LAZY_UNKNOWN)
        search->entries[context] = entry;
    return entry;
}

/* Reads back from `end`, for at most *steps bytes. Stores how many it read. */
static enum backward_result read_backwards(struct start_search *search,
                                           const struct start_input *input, uint64_t end,
                                           uint64_t *steps, uint64_t *start)
{
    const struct lazy_dfa_program *program = &search->program->reverse;
    struct lazy_dfa *lazy = &search->reverse;
    uint32_t entry = first_entry(search, input, end);
    /* The step from offset 0 reads the end of the reversed input, and leaves no thread. */
    uint64_t most = MIN(*steps, end + 1), done = 0, counted = 0, found = end;
    for (; done < most && !(entry & (LAZY_COLD | LAZY_UNKNOWN)); done++) {
        uint64_t offset = end - done;
        unsigned symbol =
            offset ? program->nfa.class_of[input->data[offset - 1]] : nfa_end(&program->nfa);
        uint32_t next = lazy->cells[(entry & LAZY_OFFSET) + symbol];
        if (UNLIKELY(next & LAZY_UNKNOWN)) {
            lazy->progress += done - counted;
            counted = done;
            next = lazy_dfa_build(lazy, program, input->shared, entry, symbol);
        }
        found = next & LAZY_MATCH ? offset : found;
        entry = next;
    }
    lazy->progress += done - counted;
    *steps = done;
    *start = found;
    if (entry & LAZY_UNKNOWN)
        return BACKWARD_OUT_OF_MEMORY;
    return entry & LAZY_COLD ? BACKWARD_FOUND : BACKWARD_TOO_FAR;
}

/* ---- Forwards ---- */

/* Says that no match which ends from now on began before `offset`. */
static void give_up_before(struct start_search *search, uint64_t offset)
{
    if (offset <= search->from)
        return;
    search->from = offset;
    search->running = false;
}

/* Looks for a stop byte among the `most` bytes before `end`, and moves `from` past it. */
static void skip_to_stop_byte(struct start_search *search, const struct start_input *input,
                              uint64_t end, uint64_t most)
{
    const struct byteset *alphabet = &search->program->pikevm.alphabet;
    uint64_t least = end - MIN(most, end - search->from), at = end;
    while (at > least && byteset_has(alphabet, input->data[at - 1]))
        at--;
    if (at > least)
        give_up_before(search, at);
}

static bool run_pikevm(struct start_search *search, struct start_input *input, uint64_t end,
                       uint64_t *start)
{
    const struct view view = {.data = input->data, .end = input->len, .last = true};
    search->pikevm_bytes_left -= MIN(search->pikevm_bytes_left, end - search->from);
    input->work += (end - search->from) * PIKEVM_BYTE_COST;
    search->from = end;
    if (!pikevm_threads_advance(search->threads, &view, end))
        return false;
    *start = pikevm_threads_start(search->threads, &view);
    *start = MIN(*start, end);
    return true;
}

static bool run_forwards(struct start_search *search, struct start_input *input, uint64_t end,
                         uint64_t *start)
{
    const struct start_program *program = search->program;
    const struct start_dfa_input own = {&program->forward, input->shared, input->data, input->len};
    if (search->threads)
        return run_pikevm(search, input, end, start);
    if (program->has_stop_bytes && end - search->from > START_SEARCH_CLOSE_BYTES)
        skip_to_stop_byte(search, input, end, UINT64_MAX);
    input->work += end - search->from;
    search->running = (search->running || start_dfa_restart(&search->dfa, &own, search->from)) &&
                      start_dfa_advance(&search->dfa, &own, end, start);
    if (search->running) {
        search->from = end;
        return true;
    }
    /* The Pike VM begins at offset 0, and skips what it can by itself. */
    start_dfa_fini(&search->dfa, input->shared);
    search->threads = pikevm_threads_new(&program->pikevm);
    search->pikevm_bytes_left = PIKEVM_TURN_BYTES;
    return search->threads && run_pikevm(search, input, end, start);
}

static bool read_forwards(struct start_search *search, struct start_input *input, uint64_t end,
                          uint64_t *start)
{
    if (!run_forwards(search, input, end, start))
        return false;
    search->spent = 0;
    search->next_stop_search = LEAST_STOP_SEARCH;
    /* Reading backwards costs at least a match's length, and the next is likely to be as long. */
    search->near =
        MAX(search->backward_cost, end - *start + BACKWARD_CALL_COST) + BACKWARD_CALL_COST;
    return true;
}

/* ---- The choice ---- */

/* The reverse DFA takes every newline for an inner one. */
static bool can_read_backwards(const struct start_search *search, const struct start_input *input,
                               uint64_t end)
{
    return !search->program->sees_last_newline || end + 1 < input->len || input->len == 0 ||
           input->data[input->len - 1] != '\n';
}

bool start_search_next(struct start_search *search, struct start_input *input, uint64_t end,
                       uint64_t *start)
{
    const struct start_program *program = search->program;
    if (search->running) /* start_search_next_quickly() may have moved the DFA on. */
        search->from = search->dfa.offset;
    assert(search->from <= end && search->last_end <= end && end <= input->len);
    uint32_t max_len = program->pikevm.max_len;
    if (max_len != REGEX_UNBOUNDED && end - search->from > max_len) {
        give_up_before(search, end - max_len);
        if (end - search->last_end > max_len)
            search->spent = search->near = 0;
    }
    search->last_end = end;
    uint64_t forward_cost = (end - search->from) * (search->threads ? PIKEVM_BYTE_COST : 1);
    uint64_t allowed = 2 * forward_cost + BACKWARD_CALL_COST;
    if (forward_cost < search->near || search->spent >= allowed ||
        !can_read_backwards(search, input, end))
        return read_forwards(search, input, end, start);

    uint64_t steps = allowed - search->spent;
    enum backward_result result = read_backwards(search, input, end, &steps, start);
    input->work += steps;
    search->spent += steps + BACKWARD_CALL_COST;
    search->backward_cost = steps + BACKWARD_CALL_COST;
    if (result != BACKWARD_FOUND)
        return result == BACKWARD_TOO_FAR && read_forwards(search, input, end, start);
    if (program->has_stop_bytes && search->spent >= search->next_stop_search) {
        uint64_t before = search->from;
        skip_to_stop_byte(search, input, end, search->spent);
        if (search->from > before)
            search->spent = MIN(search->spent, 2 * (end - search->from));
        search->next_stop_search = 2 * search->spent + LEAST_STOP_SEARCH;
    }
    return true;
}
