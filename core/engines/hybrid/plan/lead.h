/* Bounds how far back a match that is in progress can have begun.
 *
 * What a match reads before its trigger is its lead. It is described from right to left, as
 * stages that each say "at most so many bytes of this class". For /key\s*=.{0,50}quartz/ with a
 * trigger at the `z`:
 *
 *   a few bytes, up to 46 that are no newline, a few more, any number of spaces, and 3 more
 *
 * Going back as far as each stage allows finds a position at or before the start of every such
 * match. One class for the whole lead would hold all bytes here, and reach the input's start. */
#ifndef RIFFLE_HYBRID_LEAD_H
#define RIFFLE_HYBRID_LEAD_H
#include "core/engines/hybrid/plan/graph.h"

enum {
    /* A lead of at most this many bytes has no stages: reading it is quicker than testing it. */
    LEAD_SHORT = 20
};

struct lead_stage {
    struct byteset bytes;
    uint32_t max; /* May be REGEX_UNBOUNDED. */
};

/* All zero is empty. */
struct lead {
    uint32_t reach; /* The most bytes in all. May be REGEX_UNBOUNDED. */
    uint32_t stage_count;
    struct lead_stage *stages; /* Owned. The one nearest to the trigger comes first. */
};

/* The paths that begin at state `first` or later, and take no edge that is marked in `cut` and
 * none from a state outside `states`. With NULL for both, that is the whole rule. */
struct lead_region {
    const uint64_t *states;
    const bool *cut;
    uint32_t first;
};

/* The most bytes on such a path. */
uint32_t lead_reach(struct graph *graph, struct lead_region region);

/* Returns false when out of memory. The caller frees out->stages. */
RIFFLE_MUST_USE bool lead_measure(struct graph *graph, struct lead_region region, struct lead *out);

/* A gap is a loop on most bytes in a lead, such as the `.+` of /Opera.+Network/. While it stays
 * active, what came before it does not matter: a wake may start `reach` bytes back with the gap
 * alone. So a rule does not read all of a long line just because it began to match there. */
struct lead_gap {
    uint32_t state;   /* NFA_NONE if the lead has none that can be used. */
    uint32_t reach;   /* At most the `most` that it was found with. */
    struct lead loop; /* One stage, for the loop itself. */
};

/* Finds the last gap before a cut that is not among the `hot` states. Returns false when out of
 * memory. The caller frees out->loop.stages. */
RIFFLE_MUST_USE bool lead_find_gap(struct graph *graph, struct lead_region region,
                                   const uint64_t *hot, uint32_t most, struct lead_gap *out);
#endif
