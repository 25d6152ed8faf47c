/* The way of a hit from the prefilters to the scan's sink. It is private to this folder:
 * confirm_matcher.c runs the prefilters, and candidates.c deals with what they push. */
#ifndef RIFFLE_CONFIRM_CANDIDATES_H
#define RIFFLE_CONFIRM_CANDIDATES_H
#include "core/engines/confirm/confirm_matcher.h"
#include "core/engines/confirm/rule_slots.h"

enum {
    CONFIRM_SINK_HITS = 256,
    /* A range is verified in slices of this size, which bounds the candidates held at once. */
    CONFIRM_SLICE_BYTES = 256 << 10,
};

/* One worker's memory. */
struct confirm_scratch {
    struct sink sink; /* The prefilters push here. First, so that candidates_drain() can cast. */
    struct hit buffer[CONFIRM_SINK_HITS];
    struct sink *out;        /* The worker's own sink in the current call, */
    const struct view *view; /* and that call's view. */
    struct hit *hits;        /* Candidates that are drained, and not yet queued by rule. */
    size_t hit_count, hit_capacity;
    struct rule_slot_table table;
    struct verify_scratch workspace;
    uint64_t input_id; /* The whole input that the workspace's UTF-8 stretches are of, or 0. */
    const struct confirm_matcher *confirm;
    struct reverse_cache *caches; /* By rule. */
    void *prefilters[];           /* Their scratch. */
};

/* One input's state. */
struct confirm_state {
    const struct confirm_matcher *confirm;
    struct rule_slots slots;
    size_t pending_count; /* This many slots come first, and are those with candidates. */
    uint64_t input_id;    /* Tells a long whole input from all others, once it has candidates. */
    void *prefilters[];
};

/* The drain of a scratch's sink. It passes matches on to `out`, and keeps candidates in `hits`. */
void candidates_drain(struct sink *sink);

/* Drains the scratch's sink, and says whether candidates_verify() has anything new to do. */
static inline bool candidates_collect(struct confirm_scratch *scratch)
{
    if (sink_count(&scratch->sink))
        candidates_drain(&scratch->sink);
    return scratch->hit_count || scratch->sink.out_of_memory;
}

/* The verifying of the range that begins at `from`, with the workers that scanned it. */
struct verify_batch {
    struct confirm_state *state;
    const struct worker *workers;
    unsigned width;
    struct riffle_pool *pool;
    const struct view *view;
    uint64_t from;
};

/* Verifies every rule that has candidates. A rule stays pending if some must wait for more bytes.
 */
void candidates_verify(struct verify_batch *batch);

/* The Pike VM of a min_length rule with long matches must read the bytes before `keep`, which are
 * leaving the view, even if the rule has had no candidate yet: a later match may start in them.
 * False when out of memory. */
RIFFLE_MUST_USE bool candidates_retire(struct confirm_state *state, const struct worker *worker,
                                       const struct view *view, uint64_t keep);
#endif
