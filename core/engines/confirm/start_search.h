/* Finds the leftmost starts of one rule whose tree is exact, for one end after another. */
#ifndef RIFFLE_CONFIRM_START_SEARCH_H
#define RIFFLE_CONFIRM_START_SEARCH_H
#include "core/engines/confirm/start_dfa.h"
#include "core/nfa/pikevm.h"

enum {
    START_SEARCH_CLOSE_BYTES = 256 /* So few bytes are read forwards without trying to skip any. */
};

/* The automata of one rule. Immutable once built. */
struct start_program {
    struct lazy_dfa_program reverse;
    struct nfa forward;
    struct pikevm pikevm;
    bool has_stop_bytes;    /* Some byte is in no match. */
    bool sees_last_newline; /* An assertion tells the input's last newline from others. */
};

/* Leaves the tree reversed. False when out of memory; call start_program_fini() in either case. */
RIFFLE_MUST_USE bool start_program_build(struct start_program *out, struct regex *regex,
                                         uint32_t max_len);
size_t start_program_bytes(const struct start_program *program);
void start_program_fini(struct start_program *program);

/* One thread's caches for one program, and its progress through one input. Start with all zero but
 * `program`. */
struct start_search {
    const struct start_program *program;
    bool running;  /* The start DFA holds the threads that are alive at its offset. */
    uint64_t near; /* An end that costs less than this to reach forwards is reached forwards. */
    struct start_dfa dfa;

    uint64_t from;     /* Where reading forwards would go on from. */
    uint64_t last_end; /* The previous end that start_search_next() was given. */
    uint64_t spent;    /* On reading backwards, since the last time that it read forwards. */
    uint64_t next_stop_search; /* The value of `spent` at which to look for a stop byte. */
    uint64_t backward_cost;    /* Of the latest time that it read backwards. */

    struct lazy_dfa reverse;
    uint32_t entries[BEFORE_COUNT], entries_flushes; /* Its first states, or 0. */
    struct pikevm_threads *threads; /* Set while the Pike VM stands in for the start DFA. */
    uint64_t pikevm_bytes_left;     /* Until the start DFA is tried again. */
};

/* One whole input, and what the searches of one thread share. */
struct start_input {
    const uint8_t *data;
    uint64_t len;
    struct lazy_dfa_shared *shared;
    uint64_t work; /* Grows by about the number of bytes that were read. */
};

/* Makes the search ready for another input. */
void start_search_begin(struct start_search *search);

/* Gives the leftmost start of the match that ends at `end`. The ends of one input must rise. False
 * when out of memory. */
RIFFLE_MUST_USE bool start_search_next(struct start_search *search, struct start_input *input,
                                       uint64_t end, uint64_t *start);

/* The same for an end that follows closely on others, without a call. It returns false when the end
 * is not of that kind. */
static inline bool start_search_next_quickly(struct start_search *search, struct start_input *input,
                                             uint64_t end, uint64_t *start)
{
    uint64_t distance = end - search->dfa.offset;
    return search->running && distance < MIN(search->near, (uint64_t)START_SEARCH_CLOSE_BYTES) &&
           end + 1 < input->len &&
           start_dfa_advance_quickly(&search->dfa, search->program->forward.class_of, input->data,
                                     end, start);
}

/* The memory that struct lazy_dfa_shared does not count. */
size_t start_search_bytes(const struct start_search *search);
void start_search_fini(struct start_search *search, struct lazy_dfa_shared *shared);
#endif
