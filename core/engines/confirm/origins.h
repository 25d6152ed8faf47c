/* Where the matches of an approximate tree that have given ends can start. */
#ifndef RIFFLE_CONFIRM_ORIGINS_H
#define RIFFLE_CONFIRM_ORIGINS_H
#include "core/base/bitset.h"
#include "core/matcher/matcher.h"
#include "core/nfa/lazy_dfa.h"

/* Builds the automaton that reads backwards, and leaves the tree reversed. */
RIFFLE_MUST_USE bool origins_build(struct lazy_dfa_program *out, struct regex *regex);
size_t origins_bytes(const struct lazy_dfa_program *source);
void origins_fini(struct lazy_dfa_program *source);

/* One thread's DFA for one source. All zero is empty. */
struct origin_cache {
    struct lazy_dfa lazy;
    struct join *joins; /* Steps in which a thread joins. Made once ends have been dense. */
};
void origin_cache_fini(struct origin_cache *cache);

/* The threads that earlier searches of one input have followed. All zero is empty. */
struct trail {
    struct footprint *levels;
    size_t count, capacity;
};
void trail_clear(struct trail *trail);
size_t trail_bytes(const struct trail *trail, const struct lazy_dfa_program *source);

struct origin_search {
    const struct lazy_dfa_program *source;
    struct origin_cache *cache;
    struct lazy_dfa_shared *shared;
    struct trail *trail; /* May be NULL. With it, starts that were found before may be left out. */
    const struct view *view;
    const uint64_t *ends; /* Rising, at least one, and none below the floor. */
    size_t count;
    uint64_t floor; /* No earlier start is looked for. The view holds the byte before it. */

    struct bitset *starts; /* Gets the distance of each start from the last end. */
    uint64_t steps;        /* The bytes that were read. */
    bool past_floor;       /* A match may start before the floor. */
};

/* False when out of memory. */
RIFFLE_MUST_USE bool origins_search(struct origin_search *search);
#endif
