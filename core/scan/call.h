/* One call of riffle_scan(), riffle_stream_feed() or riffle_stream_close(). */
#ifndef RIFFLE_SCAN_CALL_H
#define RIFFLE_SCAN_CALL_H
#include "core/set/scan_scratch.h"

/* What was asked for. A stream keeps it between calls. */
struct query {
    struct riffle_set *set;
    struct riffle_scan_options options; /* With the defaults filled in, and without the tags. */
    uint8_t *selected_tags;             /* NULL: every rule. */
};

RIFFLE_MUST_USE enum riffle_code query_init(struct query *query, struct riffle_set *set,
                                            const struct riffle_scan_options *options,
                                            struct riffle_error *err);

static inline void query_fini(struct query *query)
{
    free(query->selected_tags);
}

struct call {
    const struct query *query;
    struct riffle_result *result;
    struct riffle_error *err;
    uint64_t done;          /* Bytes so far. */
    size_t round_bytes;     /* How much to scan before the next look at the results. */
    uint64_t round_started; /* In nanoseconds, when there is a progress function. */
    uint64_t told_ns;       /* When call_keeps_going() last told that function, or first ran. */
    _Atomic(enum riffle_code) verdict; /* What it answered. */
    unsigned width;
    struct scan_scratch *lanes[LANES_MAX];
};

static inline void result_empty(struct riffle_result *result)
{
    result->match_count = result->count_count = result->incomplete_count = 0;
    result->truncated = false;
}

/* The result is empty. Takes as many lanes as `len` bytes can keep busy. */
RIFFLE_MUST_USE enum riffle_code call_begin(struct call *call, const struct query *query,
                                            size_t len, struct riffle_result *result,
                                            struct riffle_error *err);

/* Between two rounds, the first of which had `bytes`: tells the progress function. */
RIFFLE_MUST_USE enum riffle_code call_progress(struct call *call, size_t bytes);

/* Within a round that may be long, on any worker: false once the progress function, which slot 0
 * tells now and then, has stopped the call. `verdict` is then its code. */
bool call_keeps_going(struct call *call, unsigned slot);

/* After a success, completes the result; after a failure, empties it. Gives the lanes back. */
RIFFLE_MUST_USE enum riffle_code call_end(struct call *call, enum riffle_code rc);

/* The size of the next piece of a round that has `left` bytes to hand out. Pieces shrink towards
 * the end, so that the workers finish together. */
size_t call_piece_bytes(const struct call *call, size_t left);

/* The size of the next round when `left` bytes remain. */
static inline size_t call_round_bytes(const struct call *call, size_t left)
{
    return left > call->round_bytes + call->round_bytes / 2 ? call->round_bytes : left;
}
#endif
