/* One call of riffle_scan(), riffle_stream_feed() or riffle_stream_close(). */
#ifndef RIFFLE_SCAN_CALL_H
#define RIFFLE_SCAN_CALL_H
#include "core/base/error.h"
#include "core/set/scan_scratch.h"

enum {
    /* Less is scanned sooner than another worker wakes up. */
    SCAN_BYTES_PER_WORKER = 32 << 10,
    /* Small enough to stay in the cache from one matcher to the next. */
    SCAN_PIECE_BYTES = 256 << 10,
};

/* What was asked for. A stream keeps it between calls. */
struct scan_query {
    struct riffle_set *set;
    struct riffle_scan_options options; /* With the defaults filled in, and without the tags. */
    uint8_t *selected_tags;             /* NULL: every rule. */
};

/* The query needs query_fini() even if this fails. `options` may be NULL. */
RIFFLE_MUST_USE static inline enum riffle_code query_init(struct scan_query *query,
                                                          struct riffle_set *set,
                                                          const struct riffle_scan_options *options,
                                                          struct riffle_error *err)
{
    static const struct riffle_scan_options defaults;
    options = options ? options : &defaults;
    query->set = set;
    query->options = *options;
    query->options.tags = NULL;
    query->selected_tags = NULL;
    if (!options->max_matches)
        query->options.max_matches = RIFFLE_DEFAULT_MAX_MATCHES;
    if (UNLIKELY((unsigned)options->report > RIFFLE_REPORT_ANY))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "there is no report mode %d",
                         (int)options->report);
    if (LIKELY(!options->tag_count))
        return RIFFLE_OK;
    return tags_select(&set->tags, options->tags, options->tag_count, &query->selected_tags, err);
}

static inline void query_fini(struct scan_query *query)
{
    if (UNLIKELY(query->selected_tags))
        free(query->selected_tags);
}

struct scan_call {
    const struct scan_query *query;
    struct riffle_result *result;
    struct riffle_error *err;
    uint64_t done;          /* Bytes so far. */
    size_t round_bytes;     /* How much to scan before the next look at the results. */
    uint64_t round_started; /* In nanoseconds, when there is a progress function. */
    uint64_t told_ns; /* When scan_call_keeps_going() last told that function, or first ran. */
    _Atomic(enum riffle_code) verdict; /* What it answered. */
    unsigned width;
    struct scan_scratch *scratches[SCAN_WORKERS_MAX];
};

static inline void result_empty(struct riffle_result *result)
{
    result->match_count = result->count_count = result->incomplete_count = 0;
    result->truncated = false;
}

/* The parts of scan_call_begin() and scan_call_end() that a short call without matches skips. */
RIFFLE_MUST_USE enum riffle_code scan_call_take_workers(struct scan_call *call, size_t len);
RIFFLE_MUST_USE enum riffle_code scan_call_finish(struct scan_call *call, enum riffle_code rc);

/* Sets up a call of one worker, without its scratch. */
static inline void scan_call_init(struct scan_call *call, const struct scan_query *query,
                                  struct riffle_result *result, struct riffle_error *err)
{
    call->query = query;
    call->result = result;
    call->err = err;
    call->done = call->round_started = call->told_ns = 0;
    atomic_init(&call->verdict, RIFFLE_OK);
    call->width = 1;
    call->round_bytes = SCAN_PIECE_BYTES;
}

/* The result is empty. Takes as many workers as `len` bytes can keep busy. */
RIFFLE_MUST_USE static inline enum riffle_code
scan_call_begin(struct scan_call *call, const struct scan_query *query, size_t len,
                struct riffle_result *result, struct riffle_error *err)
{
    scan_call_init(call, query, result, err);
    if (len >= SCAN_BYTES_PER_WORKER || query->options.chunk_size)
        return scan_call_take_workers(call, len);
    call->scratches[0] = scan_scratch_take_one(query->set);
    return call->scratches[0] ? RIFFLE_OK : error_nomem(err);
}

/* Between two rounds, the first of which had `bytes`: tells the progress function. */
RIFFLE_MUST_USE enum riffle_code scan_call_progress(struct scan_call *call, size_t bytes);

/* Within a round that may be long, on any worker: false once the progress function, which slot 0
 * tells now and then, has stopped the call. `verdict` is then its code. */
bool scan_call_keeps_going(struct scan_call *call, unsigned slot);

/* After a success, completes the result; after a failure, empties it. Gives the workers back. */
RIFFLE_MUST_USE static inline enum riffle_code scan_call_end(struct scan_call *call,
                                                             enum riffle_code rc)
{
    struct scan_scratch *scratch = call->scratches[0];
    if (rc != RIFFLE_OK || call->width > 1 || scratch->collected || scratch->sink.out_of_memory)
        return scan_call_finish(call, rc);
    scan_scratch_release(scratch);
    return RIFFLE_OK;
}

/* The size of the next piece of a round that has `left` bytes to hand out. Pieces shrink towards
 * the end, so that the workers finish together. */
size_t scan_call_piece_bytes(const struct scan_call *call, size_t left);

/* The size of the next round when `left` bytes remain. */
static inline size_t scan_call_round_bytes(const struct scan_call *call, size_t left)
{
    return left > call->round_bytes + call->round_bytes / 2 ? call->round_bytes : left;
}
#endif
