/* riffle_scan(): an input or a batch that is all in memory.
 *
 * Most calls of a daemon are short and have few matches or none, and the general path would cost
 * them as much as the matching does. So such a call goes straight to the matchers, and sorts their
 * hits into the result. It sets up a pass only if the sink fills or a rule is left undecided. */
#include "core/base/error.h"
#include "core/scan/batch.h"
#include "core/scan/leftmost.h"
#include "core/scan/pass.h"

enum {
    FEW_HITS = 24 /* Up to this many are sorted by insertion. */
};

static enum riffle_code check_sizes(const struct riffle_scan_options *options, size_t len,
                                    struct riffle_error *err)
{
    if (options->item_count > UINT32_MAX)
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "a batch has at most %u items", UINT32_MAX);
    size_t sum = 0;
    for (size_t i = 0; i < options->item_count; i++)
        if (__builtin_add_overflow(sum, options->sizes[i], &sum))
            return error_set(err, RIFFLE_ERR_ARGUMENT,
                             "the sizes add up to more than the %zu bytes of the input", len);
    if (sum != len)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "the sizes add up to %zu bytes, but the input has %zu", sum, len);
    return RIFFLE_OK;
}

static enum riffle_code scan(struct scan_call *call, const uint8_t *data, size_t len)
{
    const struct riffle_scan_options *options = &call->query->options;
    struct scan_pass pass = pass_for_call(call);
    enum riffle_code rc = pass_check_length(&pass, len);
    if (rc == RIFFLE_OK && options->sizes)
        rc = check_sizes(options, len, call->err);
    if (rc == RIFFLE_OK)
        rc = options->sizes ? batch_scan(call, data, len) : pass_whole(&pass, data, len);
    return rc == RIFFLE_OK && options->start && call->result->match_count
               ? leftmost_find_starts(call, data, len)
               : rc;
}

static __attribute__((noinline)) enum riffle_code
scan_in_general(struct riffle_set *set, const uint8_t *data, size_t len,
                const struct riffle_scan_options *options, struct riffle_result *result,
                struct riffle_error *err)
{
    struct scan_query query;
    struct scan_call call;
    enum riffle_code rc = query_init(&query, set, options, err);
    if (rc == RIFFLE_OK)
        rc = scan_call_begin(&call, &query, len, result, err);
    if (rc == RIFFLE_OK)
        rc = scan_call_end(&call, scan(&call, data, len));
    query_fini(&query);
    return rc;
}

/* ---- Short calls ---- */

struct short_call {
    struct scan_pass pass; /* The scratch points to it, but it is set only once `collected` is. */
    struct riffle_set *set;
    const struct riffle_scan_options *options;
    struct riffle_result *result;
    struct riffle_error *err;
    struct scan_query query;
    struct scan_call call;
};

/* Whether a call can start without a pass: it has one worker and one round, and every hit is a
 * match under its own number. */
static inline bool is_short(const struct riffle_set *set, const struct riffle_scan_options *options,
                            size_t len)
{
    return len < SCAN_BYTES_PER_WORKER && set->hits_are_matches &&
           options->report == RIFFLE_REPORT_ALL &&
           !((uintptr_t)options->sizes | options->tag_count | options->chunk_size);
}

/* Sets up what the general path would have, unless that has been done. */
static void begin_pass(struct scan_scratch *scratch)
{
    struct short_call *own = (struct short_call *)scratch->pass;
    if (scratch->collected)
        return;
    scratch->collected = true;
    enum riffle_code rc = query_init(&own->query, own->set, own->options, own->err);
    assert(rc == RIFFLE_OK);
    (void)rc;
    scan_call_init(&own->call, &own->query, own->result, own->err);
    own->call.scratches[0] = scratch;
    own->pass = pass_for_call(&own->call);
    own->pass.input = &scratch->input;
    collect_begin(&own->pass);
}

static void begin_and_collect(struct sink *sink)
{
    begin_pass((struct scan_scratch *)sink);
    collect_hits(sink);
}

static void begin_and_note(struct sink *sink, uint32_t number, const char *reason)
{
    begin_pass((struct scan_scratch *)sink);
    collect_incomplete(sink, number, reason);
}

/* Sorts a few hits into the result, if it has room and nothing else is asked for. */
static inline bool list_few_hits(struct sink *sink, const struct riffle_scan_options *options,
                                 struct riffle_result *result)
{
    size_t count = sink_count(sink);
    if (count > FEW_HITS || count > result->match_capacity || options->count || options->start ||
        (options->max_matches && count > options->max_matches))
        return false;
    struct riffle_match *out = result->matches;
    for (size_t i = 0; i < count; i++) {
        const struct hit hit = sink->hits[i];
        size_t at = i;
        for (; at && (out[at - 1].end > hit.end ||
                      (out[at - 1].end == hit.end && out[at - 1].rule > hit.rule));
             at--)
            out[at] = out[at - 1];
        out[at] = (struct riffle_match){.end = hit.end, .rule = hit.rule};
    }
    result->match_count = count;
    sink->at = sink->hits;
    return true;
}

static __attribute__((noinline)) enum riffle_code
finish_in_general(struct short_call *own, struct scan_scratch *scratch, const struct view *view)
{
    if (!scratch->sink.out_of_memory) {
        begin_and_collect(&scratch->sink);
        deliver(&own->pass, UINT64_MAX, UINT64_MAX);
    }
    begin_pass(scratch);
    own->call.done = view->end;
    bool starts = own->options->start && own->result->match_count && !scratch->sink.out_of_memory;
    return scan_call_finish(
        &own->call, starts ? leftmost_find_starts(&own->call, view->data, view->end) : RIFFLE_OK);
}

enum riffle_code riffle_scan(struct riffle_set *set, const uint8_t *data, size_t len,
                             const struct riffle_scan_options *options,
                             struct riffle_result *result, struct riffle_error *err)
{
    static const struct riffle_scan_options defaults;
    options = options ? options : &defaults;
    result_empty(result);
    if (UNLIKELY(!len || !is_short(set, options, len)))
        return scan_in_general(set, len ? data : (const uint8_t *)"", len, options, result, err);

    struct short_call own;
    own.set = set;
    own.options = options;
    own.result = result;
    own.err = err;
    struct scan_scratch *scratch = scan_scratch_take_one(set);
    if (UNLIKELY(!scratch))
        return error_nomem(err);
    struct sink *sink = &scratch->sink;
    scratch->pass = &own.pass;
    scratch->map = NULL;
    sink->limit = scratch->hits + SCAN_SINK_HITS;
    sink->drain = begin_and_collect;
    sink->incomplete = begin_and_note;
    sink->horizon = UINT64_MAX;
    sink->first_only = false;

    const struct view view = {.data = data, .end = len, .last = true};
    if (LIKELY(scan_scratch_begin_input(scratch))) {
        for (size_t i = 0; i < set->stage_count; i++)
            matcher_advance(set->stages[i].matcher, &(struct worker){scratch->stages[i], sink},
                            i < set->stateful_count ? scratch->input.states[i] : NULL, &view, 0,
                            len);
    }
    if (scratch->collected || sink->out_of_memory ||
        (sink->at != sink->hits && !list_few_hits(sink, options, result)))
        return finish_in_general(&own, scratch, &view);
    scan_scratch_release(scratch);
    return RIFFLE_OK;
}
