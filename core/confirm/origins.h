/* Where the matches of an approximate tree that have given ends can start. */
#ifndef RIFFLE_CONFIRM_ORIGINS_H
#define RIFFLE_CONFIRM_ORIGINS_H
#include "core/confirm/bits.h"
#include "core/planner/lazy.h"
#include "core/scan/matcher.h"

/* Builds the automaton that reads backwards, and leaves the tree reversed. */
RIFFLE_MUST_USE bool origins_build(struct lazy_source *out, struct regex *regex);
size_t origins_bytes(const struct lazy_source *source);
void origins_fini(struct lazy_source *source);

/* One thread's DFA for one source. All zero is empty. */
struct origin_cache {
    struct lazy lazy;
    struct join *joins; /* Steps in which a thread joins. Made once ends have been dense. */
};
void origin_cache_fini(struct origin_cache *cache);

/* The threads that earlier searches of one input have followed. All zero is empty. */
struct trail {
    struct footprint *levels;
    size_t count, capacity;
};
void trail_clear(struct trail *trail);
size_t trail_bytes(const struct trail *trail, const struct lazy_source *source);

struct origin_search {
    const struct lazy_source *source;
    struct origin_cache *cache;
    struct lazy_shared *shared;
    struct trail *trail; /* May be NULL. With it, starts that were found before may be left out. */
    const struct view *view;
    const uint64_t *ends; /* Rising, at least one, and none below the floor. */
    size_t count;
    uint64_t floor; /* No earlier start is looked for. The view holds the byte before it. */

    struct bits *starts; /* Gets the distance of each start from the last end. */
    uint64_t steps;      /* The bytes that were read. */
    bool past_floor;     /* A match may start before the floor. */
};

/* False when out of memory. */
RIFFLE_MUST_USE bool origins_search(struct origin_search *search);
#endif
