/* A pass takes one input, or the part of a stream that one call brings, through every matcher:
 *
 *     pass.c: rounds of chunks --hits--> collect.c: each worker's keys --> deliver.c: the result
 *
 * Running out of memory is noted in a worker's sink, and fails the call when it ends. */
#ifndef RIFFLE_SCAN_PASS_H
#define RIFFLE_SCAN_PASS_H
#include "core/scan/call.h"

struct scan_pass {
    const struct scan_query *query;
    struct scan_call *call; /* NULL for pass_items(), which may be off the calling thread. */
    struct scan_scratch *const *scratches;
    unsigned width;
    struct set_input *input;
    bool stream; /* The matchers must see every byte, whatever is still wanted of them. */

    struct riffle_result *out;
    size_t most_matches; /* That `out` may hold. */
    uint32_t item;
    uint64_t key_base; /* Keys count ends from here. */
    size_t wanted;     /* Only so many more matches, the earliest, can change the result. */
};

/* A pass on all of the call's workers, into its result. */
static inline struct scan_pass pass_for_call(struct scan_call *call)
{
    return (struct scan_pass){.query = call->query,
                              .call = call,
                              .scratches = call->scratches,
                              .width = call->width,
                              .out = call->result,
                              .most_matches = call->query->options.max_matches};
}

/* Scans [from, to) of the view, and delivers what comes before `to` for certain. A view's last
 * range delivers everything. It may stop early once nothing more is wanted. */
RIFFLE_MUST_USE enum riffle_code pass_range(struct scan_pass *pass, const struct view *view,
                                            uint64_t from, uint64_t to);

/* Scans a whole input. Of the pass, `input`, `key_base` and `wanted` need not be set. */
RIFFLE_MUST_USE enum riffle_code pass_whole(struct scan_pass *pass, const uint8_t *data,
                                            size_t len);

/* Scans consecutive items of the query's batch, each small enough for one round, on one worker. */
void pass_items(struct scan_pass *pass, const uint8_t *data, size_t first, size_t count);

/* Tells the matchers that the bytes before `keep` leave the view. */
void pass_retire(const struct scan_pass *pass, const struct view *view, uint64_t keep);

/* Whether nothing that follows can change the result. */
static inline bool pass_is_over(const struct scan_pass *pass)
{
    return !pass->wanted && (!pass->stream || pass->query->options.report == RIFFLE_REPORT_ANY);
}

/* Fails when ends so far above key_base would not fit in a key. */
RIFFLE_MUST_USE enum riffle_code pass_check_length(const struct scan_pass *pass, uint64_t len);

static inline uint64_t pass_key(const struct scan_pass *pass, uint64_t end, uint32_t rule)
{
    return (end - pass->key_base) << pass->query->set->rule_bits | rule;
}

static inline struct hit pass_hit(const struct scan_pass *pass, uint64_t key)
{
    unsigned bits = pass->query->set->rule_bits;
    return (struct hit){.end = (key >> bits) + pass->key_base,
                        .rule = (uint32_t)(key & ((UINT64_C(1) << bits) - 1))};
}

/* Sets `wanted`, and points the workers' sinks at the pass. */
void collect_begin(struct scan_pass *pass);

/* Takes in the hits that the worker's sink holds. */
void collect_hits(struct sink *sink);

/* Notes that a rule, by its index in the set, could not be decided. */
void collect_undecided(struct scan_scratch *scratch, uint32_t rule, const char *reason);

/* Every hit that ends before `settled` has been pushed. Delivers the matches that are thereby
 * known, of those that end before `below`. What is left is in the first worker. UINT64_MAX for
 * `settled` means that the input has ended. */
void deliver(struct scan_pass *pass, uint64_t settled, uint64_t below);
#endif
