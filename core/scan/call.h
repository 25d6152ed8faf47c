/* One call of riffle_scan(), riffle_stream_feed() or riffle_stream_close(). */
#ifndef RIFFLE_SCAN_CALL_H
#define RIFFLE_SCAN_CALL_H
#include "core/set/scan_scratch.h"

/* What was asked for. A stream keeps it between calls. */
struct scan_query {
    struct riffle_set *set;
    struct riffle_scan_options options; /* With the defaults filled in, and without the tags. */
    uint8_t *selected_tags;             /* NULL: every rule. */
};

RIFFLE_MUST_USE enum riffle_code query_init(struct scan_query *query, struct riffle_set *set,
                                            const struct riffle_scan_options *options,
                                            struct riffle_error *err);

static inline void query_fini(struct scan_query *query)
{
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

/* The result is empty. Takes as many workers as `len` bytes can keep busy. */
RIFFLE_MUST_USE enum riffle_code scan_call_begin(struct scan_call *call,
                                                 const struct scan_query *query, size_t len,
                                                 struct riffle_result *result,
                                                 struct riffle_error *err);

/* Between two rounds, the first of which had `bytes`: tells the progress function. */
RIFFLE_MUST_USE enum riffle_code scan_call_progress(struct scan_call *call, size_t bytes);

/* Within a round that may be long, on any worker: false once the progress function, which slot 0
 * tells now and then, has stopped the call. `verdict` is then its code. */
bool scan_call_keeps_going(struct scan_call *call, unsigned slot);

/* After a success, completes the result; after a failure, empties it. Gives the workers back. */
RIFFLE_MUST_USE enum riffle_code scan_call_end(struct scan_call *call, enum riffle_code rc);

/* The size of the next piece of a round that has `left` bytes to hand out. Pieces shrink towards
 * the end, so that the workers finish together. */
size_t scan_call_piece_bytes(const struct scan_call *call, size_t left);

/* The size of the next round when `left` bytes remain. */
static inline size_t scan_call_round_bytes(const struct scan_call *call, size_t left)
{
    return left > call->round_bytes + call->round_bytes / 2 ? call->round_bytes : left;
}
#endif
