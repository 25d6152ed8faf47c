/* Finds the offsets at which a tree's matches with given ends can start, by running its reversed
 * automaton backwards from those ends. reverse_search.c has a worked example. */
#ifndef RIFFLE_CONFIRM_REVERSE_SEARCH_H
#define RIFFLE_CONFIRM_REVERSE_SEARCH_H
#include "core/base/bitset.h"
#include "core/matcher/matcher.h"
#include "core/nfa/lazy_dfa.h"

/* Reading backwards cannot see whether a newline is the input's last byte, before which `$` holds.
 */
enum reverse_newlines {
    REVERSE_ANY_NEWLINES,   /* Each may be the last, which can only add starts. */
    REVERSE_INNER_NEWLINES, /* None is, which is exact unless a search meets the last. */
};

/* Builds the automaton that reads backwards, and leaves the tree reversed. False when out of
 * memory; call reverse_program_fini() in either case. */
RIFFLE_MUST_USE bool reverse_program_build(struct lazy_dfa_program *out, struct regex *regex,
                                           enum reverse_newlines newlines);
size_t reverse_program_bytes(const struct lazy_dfa_program *program);
void reverse_program_fini(struct lazy_dfa_program *program);

/* One thread's lazy DFA for one program. All zero is empty. */
struct reverse_cache {
    struct lazy_dfa lazy;
    struct reverse_join *joins; /* Cached steps from an end; made once ends are dense. */
};
void reverse_cache_fini(struct reverse_cache *cache);

/* The NFA states that earlier searches of one input had at a few offsets. All zero is empty. */
struct reverse_checkpoints {
    struct reverse_checkpoint *levels; /* By the number of low zero bits in the offset. */
    size_t count, capacity, words;     /* The last: how many each holds. */
};
void reverse_checkpoints_clear(struct reverse_checkpoints *checkpoints);
size_t reverse_checkpoints_bytes(const struct reverse_checkpoints *checkpoints);

/* The arguments of one search, all borrowed, and then its results. */
struct reverse_search {
    const struct lazy_dfa_program *program;
    struct reverse_cache *cache;
    struct lazy_dfa_shared *shared;
    /* May be NULL. With it, the starts that an earlier search has found may be left out. */
    struct reverse_checkpoints *checkpoints;
    const struct view *view;
    const uint64_t *ends; /* Rising, at least one, and none below the floor. */
    size_t count;
    uint64_t floor; /* No earlier start is looked for. The view holds the byte before it. */

    struct bitset *starts; /* Gets the distance of each start from the last end. */
    uint64_t steps;        /* The bytes that were read. */
    bool past_floor;       /* A match may start before the floor. */
};

/* Runs the search. False when out of memory. */
RIFFLE_MUST_USE bool reverse_search_run(struct reverse_search *search);
#endif
