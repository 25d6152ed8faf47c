/* The interface between the scan driver and the engines.
 *
 * A compiled set is a list of matchers, each of which finds the ends of the matches of some of its
 * rules and pushes them into a sink. A matcher is immutable, so any number of threads may use it at
 * once. What a scan writes lives in one of two places:
 *
 *   - Scratch belongs to a worker and is reused by later scans. It holds caches and buffers, and
 *     nothing that a later call needs for its result.
 *   - State belongs to one input, such as a stream, and carries what the bytes so far have left
 *     behind. A matcher that can do with rereading `history` bytes has none.
 *
 * Call a matcher through the matcher_*() functions at the end of this file. They supply the
 * defaults for the operations that an engine leaves out, and assert the contracts in test builds.
 */
#ifndef RIFFLE_MATCHER_MATCHER_H
#define RIFFLE_MATCHER_MATCHER_H
#include "core/base/cpu.h"
#include "core/matcher/sink.h"
#include "core/riffle.h"

/* The part of one input that is in memory: the offsets [base, end). All offsets count from the
 * input's start. A whole input has base 0 and `last` set. No byte outside the view may be read. */
struct view {
    const uint8_t *data; /* The byte at offset `base`. */
    uint64_t base, end;
    bool last; /* The input ends at `end`. */
};

/* The address of the byte at an offset of the input. */
static inline const uint8_t *view_at(const struct view *view, uint64_t offset)
{
    return view->data + (offset - view->base);
}

/* What one worker needs to scan with one matcher: its scratch for that matcher, and its sink. */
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
    const struct worker *workers; /* Indexed by the slot that pool_for() gives a task. */
};
enum {
    SPLIT_MAX_CHUNKS = 256 /* Lets engines keep their records of chunks in fixed arrays. */
};

struct matcher;
struct explain;

/* A listener embeds this as its first member. What is said of one rule adds up. */
struct cost_listener {
    void (*add)(struct cost_listener *out, uint32_t rule, uint64_t estimated_ns);
};

/* What an engine implements. advance, bytes, explain and free are required; the rest may be NULL.
 * A matcher "has state" if it has state_new. An operation that runs out of memory while scanning
 * sets its sink's out_of_memory, after which its scratch and state are only fit to be freed. */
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

    /* For streams: says that the bytes before `keep` are about to leave the view, so that the
     * matcher can finish any work that it has put off and that needs them. All of the view has been
     * consumed, and keep <= view->end - history. */
    void (*retire)(const struct matcher *matcher, const struct worker *worker, void *state,
                   const struct view *view, uint64_t keep);

    /* For streams: returns an offset such that every match that ends before it has been pushed. A
     * matcher needs this only if it holds matches back until later bytes decide them. */
    uint64_t (*settled)(const struct matcher *matcher, const void *state);

    /* For streams, in a matcher with a long history that seldom needs all of it: returns the first
     * offset of a view that it may still read. All of the view has been consumed. Later views may
     * then begin there, and retire() may be told so, whatever `history` says. */
    uint64_t (*needs_from)(const struct matcher *matcher, const void *state,
                           const struct view *view);

    void *(*scratch_new)(const struct matcher *matcher); /* NULL when out of memory. */
    size_t (*scratch_bytes)(const struct matcher *matcher, const void *scratch);
    void (*scratch_free)(void *scratch);

    void *(*state_new)(const struct matcher *matcher); /* At offset 0; NULL when out of memory. */
    /* Goes back to offset 0. It must be cheap, since it is called for each item of a batch. */
    void (*state_reset)(const struct matcher *matcher, void *state);
    size_t (*state_bytes)(const struct matcher *matcher, const void *state);
    void (*state_free)(void *state);

    size_t (*bytes)(const struct matcher *matcher); /* Its own memory, without scratch or state. */
    void (*explain)(const struct matcher *matcher, struct explain *out);
    /* Tells what its rules have cost in all scans so far. Other threads may be scanning. */
    void (*costs)(const struct matcher *matcher, struct cost_listener *out);
    void (*free)(struct matcher *matcher);
};

/* The first member of each engine's own struct. */
struct matcher {
    const struct matcher_ops *ops;
    size_t history;    /* A view holds this many bytes before `from`, or all since offset 0. */
    size_t good_range; /* A hint: ranges shorter than this cost more for each byte. May be 0. */
};

/* The options that every engine is built with. Defaults are already filled in. */
struct build {
    enum riffle_engine engine;
    enum isa isa;             /* The best instruction set that the engine may use. */
    struct riffle_pool *pool; /* For building in parallel. It may be NULL, and must not be kept. */
    unsigned threads;
    size_t max_bytes; /* An engine that would need more fails with RIFFLE_ERR_TOO_LARGE. */
};

/* ---- Calling a matcher ---- */

static inline bool matcher_has_state(const struct matcher *matcher)
{
    return matcher->ops->state_new;
}

/* Whether the view holds [from, to) and the history that the matcher was promised before it. */
static inline bool matcher_can_read(const struct matcher *matcher, const struct view *view,
                                    uint64_t from, uint64_t to)
{
    return view->base <= from && from <= to && to <= view->end &&
           (view->base == 0 || from - view->base >= matcher->history || matcher->ops->needs_from);
}

static inline void matcher_advance(const struct matcher *matcher, const struct worker *worker,
                                   void *state, const struct view *view, uint64_t from, uint64_t to)
{
    assert(matcher_can_read(matcher, view, from, to));
    assert(from < to || (view->last && to == view->end));
    assert((state != NULL) == matcher_has_state(matcher));
    assert(worker->scratch || !matcher->ops->scratch_new);
    matcher->ops->advance(matcher, worker, state, view, from, to);
    assert(worker->sink->at < worker->sink->limit);
}

/* The matcher must have a split operation. */
static inline void matcher_split(const struct matcher *matcher, const struct split *split,
                                 void *state, const struct view *view)
{
    assert(split->count >= 1 && split->count <= SPLIT_MAX_CHUNKS && split->width >= 1);
    assert(matcher_can_read(matcher, view, split->cuts[0], split->cuts[split->count]));
    for (size_t i = 0; i < split->count; i++)
        assert(split->cuts[i] < split->cuts[i + 1]);
    assert((state != NULL) == matcher_has_state(matcher));
    matcher->ops->split(matcher, split, state, view);
}

static inline void matcher_retire(const struct matcher *matcher, const struct worker *worker,
                                  void *state, const struct view *view, uint64_t keep)
{
    assert(view->base <= keep &&
           (keep + matcher->history <= view->end || matcher->ops->needs_from));
    if (matcher->ops->retire)
        matcher->ops->retire(matcher, worker, state, view, keep);
}

/* The result lies in the view, and within the matcher's history of its end. */
static inline uint64_t matcher_needs_from(const struct matcher *matcher, const void *state,
                                          const struct view *view)
{
    uint64_t from = view->end - MIN(view->end - view->base, (uint64_t)matcher->history);
    uint64_t needed = matcher->ops->needs_from ? matcher->ops->needs_from(matcher, state, view) : 0;
    assert(needed <= view->end);
    return MAX(from, needed);
}

/* UINT64_MAX for a matcher that holds nothing back. */
static inline uint64_t matcher_settled(const struct matcher *matcher, const void *state)
{
    return matcher->ops->settled ? matcher->ops->settled(matcher, state) : UINT64_MAX;
}

/* Sets *scratch, to NULL if the matcher needs none. False when out of memory. */
static inline bool matcher_scratch_new(const struct matcher *matcher, void **scratch)
{
    *scratch = matcher->ops->scratch_new ? matcher->ops->scratch_new(matcher) : NULL;
    return *scratch || !matcher->ops->scratch_new;
}

static inline size_t matcher_scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    if (!scratch || !matcher->ops->scratch_bytes)
        return 0;
    return matcher->ops->scratch_bytes(matcher, scratch);
}

/* Accepts NULL scratch, and then does not look at the matcher. */
static inline void matcher_scratch_free(const struct matcher *matcher, void *scratch)
{
    if (scratch && matcher->ops->scratch_free)
        matcher->ops->scratch_free(scratch);
}

static inline void matcher_free(struct matcher *matcher)
{
    if (matcher)
        matcher->ops->free(matcher);
}

/* ---- Lists of matchers ---- */

/* Matchers that scan the same input. All zero is the empty list. The scratch and the states for a
 * list are arrays of `count` pointers that the caller provides, with NULL where a matcher has none.
 * The functions that fill such an array return false when out of memory. The array must start as
 * all NULL, and is given to the matching _free function whether or not it could be filled. */
struct matcher_list {
    struct matcher **items;
    size_t count, capacity;
};

/* Takes the matcher, also on failure. False when out of memory. */
static inline bool matcher_list_add(struct matcher_list *list, struct matcher *matcher)
{
    assert(matcher->ops->advance && matcher->ops->bytes && matcher->ops->explain &&
           matcher->ops->free);
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1)) {
        matcher_free(matcher);
        return false;
    }
    list->items[list->count++] = matcher;
    return true;
}

/* Frees the matchers, and leaves the list empty. */
static inline void matcher_list_fini(struct matcher_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        matcher_free(list->items[i]);
    free(list->items);
    *list = (struct matcher_list){0};
}

/* The memory of the matchers, without that of the list's array. */
static inline size_t matcher_list_bytes(const struct matcher_list *list)
{
    size_t bytes = 0;
    for (size_t i = 0; i < list->count; i++)
        bytes += list->items[i]->ops->bytes(list->items[i]);
    return bytes;
}

static inline void matcher_list_explain(const struct matcher_list *list, struct explain *out)
{
    for (size_t i = 0; i < list->count; i++)
        list->items[i]->ops->explain(list->items[i], out);
}

static inline bool matcher_list_scratch_new(const struct matcher_list *list, void **scratch)
{
    for (size_t i = 0; i < list->count; i++)
        if (!matcher_scratch_new(list->items[i], &scratch[i]))
            return false;
    return true;
}

static inline size_t matcher_list_scratch_bytes(const struct matcher_list *list,
                                                void *const *scratch)
{
    size_t bytes = 0;
    for (size_t i = 0; i < list->count; i++)
        bytes += matcher_scratch_bytes(list->items[i], scratch[i]);
    return bytes;
}

static inline void matcher_list_scratch_free(const struct matcher_list *list, void *const *scratch)
{
    for (size_t i = 0; i < list->count; i++)
        matcher_scratch_free(list->items[i], scratch[i]);
}

static inline bool matcher_list_state_new(const struct matcher_list *list, void **states)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct matcher *matcher = list->items[i];
        if (matcher_has_state(matcher) && !(states[i] = matcher->ops->state_new(matcher)))
            return false;
    }
    return true;
}

static inline void matcher_list_state_reset(const struct matcher_list *list, void *const *states)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i]->ops->state_reset)
            list->items[i]->ops->state_reset(list->items[i], states[i]);
}

static inline size_t matcher_list_state_bytes(const struct matcher_list *list, void *const *states)
{
    size_t bytes = 0;
    for (size_t i = 0; i < list->count; i++)
        if (states[i] && list->items[i]->ops->state_bytes)
            bytes += list->items[i]->ops->state_bytes(list->items[i], states[i]);
    return bytes;
}

static inline void matcher_list_state_free(const struct matcher_list *list, void *const *states)
{
    for (size_t i = 0; i < list->count; i++)
        if (states[i] && list->items[i]->ops->state_free)
            list->items[i]->ops->state_free(states[i]);
}

/* The least of the matchers' settled offsets. */
static inline uint64_t matcher_list_settled(const struct matcher_list *list, void *const *states)
{
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < list->count; i++) {
        uint64_t settled = matcher_settled(list->items[i], states[i]);
        least = MIN(least, settled);
    }
    return least;
}
#endif
