/* The interface between the scan driver and the engines. A set is a list of matchers, each of
 * which finds the ends of some of its rules. A matcher is immutable; what a scan writes lives in
 * scratch (one for each worker, reused by later scans) or in state (one for each input). */
#ifndef RIFFLE_MATCHER_MATCHER_H
#define RIFFLE_MATCHER_MATCHER_H
#include "core/base/cpu.h"
#include "core/matcher/sink.h"
#include "core/riffle.h"

/* The part of one input that is in memory. All offsets count from the input's start. A whole
 * input has base 0 and `last` set. No byte outside the view may be read. */
struct view {
    const uint8_t *data; /* The byte at offset `base`. */
    uint64_t base, end;
    bool last; /* The input ends at `end`. */
};

static inline const uint8_t *view_at(const struct view *view, uint64_t offset)
{
    return view->data + (offset - view->base);
}

/* One worker's means of scanning with one matcher. */
struct worker {
    void *scratch;
    struct sink *sink;
};

/* Consecutive chunks of one input, and the workers that share them. */
struct split {
    const uint64_t *cuts; /* Chunk i is [cuts[i], cuts[i + 1]), and is not empty. */
    size_t count;         /* At most SPLIT_MAX_CHUNKS. */
    struct riffle_pool *pool;
    unsigned width;               /* The `threads` to give pool_for(). */
    const struct worker *workers; /* By pool_for()'s slot. */
};
enum {
    SPLIT_MAX_CHUNKS = 256
};

struct matcher;
struct explain;

/* advance, bytes, explain and free are required; the rest may be NULL. */
struct matcher_ops {
    /* Consumes [from, to). For one state, calls cover the input in order without gaps, perhaps on
     * different workers. The range is empty only in the last call, which has to == view->end and
     * view->last. Over all calls each match is pushed once, and on return these have been pushed:
     *   - in a view with `last`: every match that ends before `to`, and all after the last call;
     *   - in one without: every match up to `to` that no later byte can change.
     * A matcher without state pushes exactly the ends in (from, to], and gets ranges in any order
     * and on several workers at once. */
    void (*advance)(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to);

    /* The same as advance() over all the chunks, using the workers. Without it, a matcher with
     * state gets one advance(), and one without state gets an advance() for each chunk. */
    void (*split)(const struct matcher *matcher, const struct split *split, void *state,
                  const struct view *view);

    /* Streams: the bytes before `keep` are about to leave the view. All of the view has been
     * consumed, and keep <= view->end - history. */
    void (*retire)(const struct matcher *matcher, const struct worker *worker, void *state,
                   const struct view *view, uint64_t keep);

    /* Streams: every match that ends before the result has been pushed. Without it, all have. */
    uint64_t (*settled)(const struct matcher *matcher, const void *state);

    void *(*scratch_new)(const struct matcher *matcher); /* NULL when out of memory. */
    size_t (*scratch_bytes)(const struct matcher *matcher, const void *scratch);
    void (*scratch_free)(void *scratch);

    void *(*state_new)(const struct matcher *matcher); /* At offset 0; NULL when out of memory. */
    void (*state_reset)(const struct matcher *matcher, void *state); /* Cheap: once an item. */
    size_t (*state_bytes)(const struct matcher *matcher, const void *state);
    void (*state_free)(void *state);

    size_t (*bytes)(const struct matcher *matcher);
    void (*explain)(const struct matcher *matcher, struct explain *out);
    void (*free)(struct matcher *matcher);
};

/* The first member of each engine's own struct. */
struct matcher {
    const struct matcher_ops *ops;
    size_t history;    /* A view holds this many bytes before `from`, or all since offset 0. */
    size_t good_range; /* A hint: ranges shorter than this cost more for each byte. May be 0. */
};

static inline void matcher_free(struct matcher *matcher)
{
    if (matcher)
        matcher->ops->free(matcher);
}

struct matcher_list {
    struct matcher **items;
    size_t count, capacity;
};

/* Takes the matcher, also on failure. False when out of memory. */
static inline bool matcher_list_add(struct matcher_list *list, struct matcher *matcher)
{
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1)) {
        matcher_free(matcher);
        return false;
    }
    list->items[list->count++] = matcher;
    return true;
}

/* What every engine is built with. Defaults are already filled in. */
struct build {
    enum riffle_engine engine;
    enum isa isa;
    struct riffle_pool *pool; /* May be NULL. */
    unsigned threads;
    size_t max_bytes; /* An engine that would need more fails with RIFFLE_ERR_TOO_LARGE. */
};
#endif
