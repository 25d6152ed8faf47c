/* A run takes one input, or the part of a stream that one call brings, through every matcher:
 *
 *     run.c: rounds of chunks --hits--> collect.c: each lane's keys --> deliver.c: the result
 *
 * Running out of memory is noted in a lane's sink, and fails the call when it ends. */
#ifndef RIFFLE_SCAN_RUN_H
#define RIFFLE_SCAN_RUN_H
#include "core/scan/call.h"

struct run {
    const struct query *query;
    struct call *call; /* NULL for run_items(), which may be off the calling thread. */
    struct scan_scratch *const *lanes;
    unsigned width;
    struct input *input;
    bool stream; /* The matchers must see every byte, whatever is still wanted of them. */

    struct riffle_result *out;
    size_t most_matches; /* That `out` may hold. */
    uint32_t item;
    uint64_t key_base; /* Keys count ends from here. */
    size_t wanted;     /* Only so many more matches, the earliest, can change the result. */
};

/* A run on all of the call's lanes, into its result. */
static inline struct run run_for_call(struct call *call)
{
    return (struct run){.query = call->query,
                        .call = call,
                        .lanes = call->lanes,
                        .width = call->width,
                        .out = call->result,
                        .most_matches = call->query->options.max_matches};
}

/* Scans [from, to) of the view, and delivers what comes before `to` for certain. A view's last
 * range delivers everything. It may stop early once nothing more is wanted. */
RIFFLE_MUST_USE enum riffle_code run_range(struct run *run, const struct view *view, uint64_t from,
                                           uint64_t to);

/* Scans a whole input. Of the run, `input`, `key_base` and `wanted` need not be set. */
RIFFLE_MUST_USE enum riffle_code run_whole(struct run *run, const uint8_t *data, size_t len);

/* Scans consecutive items of the query's batch, each small enough for one round, on one lane. */
void run_items(struct run *run, const uint8_t *data, size_t first, size_t count);

/* Tells the matchers that the bytes before `keep` leave the view. */
void run_retire(const struct run *run, const struct view *view, uint64_t keep);

/* Whether nothing that follows can change the result. */
static inline bool run_is_over(const struct run *run)
{
    return !run->wanted && (!run->stream || run->query->options.report == RIFFLE_REPORT_ANY);
}

/* Fails when ends so far above key_base would not fit in a key. */
RIFFLE_MUST_USE enum riffle_code run_check_length(const struct run *run, uint64_t len);

static inline uint64_t run_key(const struct run *run, uint64_t end, uint32_t rule)
{
    return (end - run->key_base) << run->query->set->rule_bits | rule;
}

static inline struct hit run_hit(const struct run *run, uint64_t key)
{
    unsigned bits = run->query->set->rule_bits;
    return (struct hit){.end = (key >> bits) + run->key_base,
                        .rule = (uint32_t)(key & ((UINT64_C(1) << bits) - 1))};
}

/* Sets `wanted`, and points the lanes' sinks at the run. */
void collect_begin(struct run *run);

/* Takes in the hits that the lane's sink holds. */
void collect_hits(struct sink *sink);

/* Notes that a rule, by its index in the set, could not be decided. */
void collect_undecided(struct scan_scratch *lane, uint32_t rule, const char *reason);

/* Every hit that ends before `settled` has been pushed. Delivers the matches that are thereby
 * known, of those that end before `below`. What is left is in the first lane. UINT64_MAX for
 * `settled` means that the input has ended. */
void deliver(struct run *run, uint64_t settled, uint64_t below);
#endif
