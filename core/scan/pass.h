/* A pass takes one input, or the part of a stream that one call brings, through every matcher:
 *
 *     pass.c: rounds of chunks --hits--> collect.c: each worker's keys --> deliver.c: the result
 *
 * The path of a short range is inline here, since a stream takes it for every write.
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

/* Scans consecutive items of the query's batch, each small enough for one round, on one worker. */
void pass_items(struct scan_pass *pass, const uint8_t *data, size_t first, size_t count);

/* Whether nothing that follows can change the result. */
static inline bool pass_is_over(const struct scan_pass *pass)
{
    return !pass->wanted && (!pass->stream || pass->query->options.report == RIFFLE_REPORT_ANY);
}

/* Fails when ends so far above key_base would not fit in a key. */
RIFFLE_MUST_USE static inline enum riffle_code pass_check_length(const struct scan_pass *pass,
                                                                 uint64_t len)
{
    uint64_t most = UINT64_MAX >> (pass->query->set->rule_bits + 1);
    if (LIKELY(len <= most))
        return RIFFLE_OK;
    return error_set(pass->call->err, RIFFLE_ERR_TOO_LARGE,
                     "with this many rules one call takes at most %llu bytes; use a stream",
                     (unsigned long long)most);
}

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

/* Takes in the hits that the worker's sink holds. */
void collect_hits(struct sink *sink);

/* Notes that a rule, by its index in the set, could not be decided. */
void collect_undecided(struct scan_scratch *scratch, uint32_t rule, const char *reason);

/* The same as a sink's `incomplete`, by the pushing matcher's number for the rule. */
void collect_incomplete(struct sink *sink, uint32_t number, const char *reason);

/* Every hit that ends before `settled` has been pushed. Delivers the matches that are thereby
 * known, of those that end before `below`. What is left is in the first worker. UINT64_MAX for
 * `settled` means that the input has ended. */
void deliver(struct scan_pass *pass, uint64_t settled, uint64_t below);

/* Sets `wanted`, and points the workers' sinks at the pass. */
static inline void collect_begin(struct scan_pass *pass)
{
    const struct riffle_scan_options *options = &pass->query->options;
    bool any = options->report == RIFFLE_REPORT_ANY;
    /* One match more than fits shows that the result is truncated. */
    size_t room = options->count ? SIZE_MAX : pass->most_matches - pass->out->match_count;
    pass->wanted = any ? 1 : MIN(room, SIZE_MAX - 1) + 1;
    for (unsigned i = 0; i < pass->width; i++) {
        struct scan_scratch *scratch = pass->scratches[i];
        scratch->pass = pass;
        scratch->keys.count = 0;
        scratch->key_limit = UINT64_MAX;
        sparse_map_clear(&scratch->firsts);
        /* A small buffer lowers the horizon sooner. */
        scratch->sink.limit = scratch->hits + (any && !pass->stream ? 1 : SCAN_SINK_HITS);
        scratch->sink.drain = collect_hits;
        scratch->sink.incomplete = collect_incomplete;
        scratch->sink.horizon = UINT64_MAX;
        scratch->sink.first_only =
            options->report != RIFFLE_REPORT_ALL && !pass->query->set->needs_every_end;
    }
}

/* Whether any worker may hold a hit that has not been delivered. */
static inline bool pass_has_hits(const struct scan_pass *pass)
{
    return pass->width > 1 || pass->scratches[0]->keys.count || pass->scratches[0]->firsts.count;
}

static inline void *pass_state(const struct scan_pass *pass, size_t stage)
{
    return stage < pass->query->set->stateful_count ? pass->input->states[stage] : NULL;
}

/* Takes [from, to) through one stage, on the worker that has this scratch. */
static inline void pass_advance(const struct scan_pass *pass, struct scan_scratch *scratch,
                                size_t index, const struct view *view, uint64_t from, uint64_t to)
{
    const struct set_stage *stage = &pass->query->set->stages[index];
    void *state = pass_state(pass, index);
    if (!state && (from == to || from >= scratch->sink.horizon))
        return;
    scratch->map = stage->map;
    stage->matcher->ops->advance(stage->matcher,
                                 &(struct worker){scratch->stages[index], &scratch->sink}, state,
                                 view, from, to);
    if (scratch->sink.at != scratch->hits)
        collect_hits(&scratch->sink);
}

static inline void pass_advance_all(const struct scan_pass *pass, const struct view *view,
                                    uint64_t from, uint64_t to)
{
    for (size_t i = 0; i < pass->query->set->stage_count; i++)
        pass_advance(pass, pass->scratches[0], i, view, from, to);
}

/* Does what pass_range() does, for a range of any length. */
RIFFLE_MUST_USE enum riffle_code pass_rounds(struct scan_pass *pass, const struct view *view,
                                             uint64_t from, uint64_t to);

/* Scans [from, to), which ends the view, and delivers what comes before `to` for certain. The
 * last view delivers everything. It may stop early once nothing more is wanted. */
RIFFLE_MUST_USE static ALWAYS_INLINE enum riffle_code
pass_range(struct scan_pass *pass, const struct view *view, uint64_t from, uint64_t to)
{
    assert(to == view->end);
    if (to - from >= SCAN_BYTES_PER_WORKER || pass->query->options.chunk_size)
        return pass_rounds(pass, view, from, to);
    pass_advance_all(pass, view, from, to);
    pass->call->done += to - from;
    if (UNLIKELY(pass->scratches[0]->sink.out_of_memory))
        return error_nomem(pass->call->err);
    if (pass_has_hits(pass)) {
        uint64_t settled =
            view->last ? UINT64_MAX : input_settled(pass->input, pass->query->set, to);
        deliver(pass, settled, settled);
    }
    return RIFFLE_OK;
}

/* Scans a whole input. Of the pass, `input`, `key_base` and `wanted` need not be set. */
RIFFLE_MUST_USE static ALWAYS_INLINE enum riffle_code pass_whole(struct scan_pass *pass,
                                                                 const uint8_t *data, size_t len)
{
    pass->input = scan_scratch_begin_input(pass->scratches[0]);
    if (!pass->input)
        return error_nomem(pass->call->err);
    pass->key_base = 0;
    collect_begin(pass);
    return pass_range(pass, &(struct view){.data = data, .end = len, .last = true}, 0, len);
}

/* Tells the matchers that the bytes before `keep` leave the view. */
static inline void pass_retire(const struct scan_pass *pass, const struct view *view, uint64_t keep)
{
    const struct riffle_set *set = pass->query->set;
    struct scan_scratch *scratch = pass->scratches[0];
    for (size_t i = 0; i < set->stateful_count; i++) {
        scratch->map = set->stages[i].map;
        matcher_retire(set->stages[i].matcher, &(struct worker){scratch->stages[i], &scratch->sink},
                       pass->input->states[i], view, keep);
        if (scratch->sink.at != scratch->hits)
            collect_hits(&scratch->sink);
    }
}
#endif
