/* An input is scanned in rounds, so memory does not grow with its length. Within a round, a matcher
 * that can split its state does so itself; the others make one list of tasks for the workers. */
#include "core/scan/pass.h"

#include "core/base/error.h"
#include "core/base/pool.h"

enum {
    ROUND_KEYS = 8192, /* They and the sort's copy of them fit in the second-level cache. */
    LEAST_ROUND_BYTES = 8192,
    FIRST_ROUND_BYTES = 32 << 10
};

struct round {
    const struct scan_pass *pass;
    const struct view *view;
    uint64_t cuts[SPLIT_MAX_CHUNKS + 1];
    size_t count;
};

static bool splits(const struct riffle_set *set, size_t stage)
{
    return set->stages[stage].matcher->ops->split;
}

static void split_stage(const struct round *round, size_t index)
{
    const struct scan_pass *pass = round->pass;
    const struct set_stage *stage = &pass->query->set->stages[index];
    struct worker workers[SCAN_WORKERS_MAX];
    for (unsigned i = 0; i < pass->width; i++) {
        pass->scratches[i]->map = stage->map;
        workers[i] = (struct worker){pass->scratches[i]->stages[index], &pass->scratches[i]->sink};
    }
    const struct split split = {.cuts = round->cuts,
                                .count = round->count,
                                .pool = pass->query->options.pool,
                                .width = pass->width,
                                .workers = workers};
    stage->matcher->ops->split(stage->matcher, &split, pass_state(pass, index), round->view);
    for (unsigned i = 0; i < pass->width; i++)
        collect_hits(&pass->scratches[i]->sink);
}

/* The long tasks come first: one for each stage with state, then one for each chunk. */
static void scan_task(void *context, size_t index, unsigned slot)
{
    const struct round *round = context;
    const struct riffle_set *set = round->pass->query->set;
    struct scan_scratch *scratch = round->pass->scratches[slot];
    if (index < set->stateful_count) {
        if (!splits(set, index))
            pass_advance(round->pass, scratch, index, round->view, round->cuts[0],
                         round->cuts[round->count]);
        return;
    }
    const uint64_t *cut = &round->cuts[index - set->stateful_count];
    for (size_t stage = set->stateful_count; stage < set->stage_count; stage++)
        if (!splits(set, stage))
            pass_advance(round->pass, scratch, stage, round->view, cut[0], cut[1]);
}

/* Scans up to `to`, or as far as one round's chunks reach, and returns where that is. */
static uint64_t scan_chunks(const struct scan_pass *pass, const struct view *view, uint64_t from,
                            uint64_t to)
{
    const struct riffle_set *set = pass->query->set;
    size_t chunk_size = pass->query->options.chunk_size;
    struct round round;
    round.pass = pass;
    round.view = view;
    round.cuts[0] = from;
    for (round.count = 0; from < to && round.count < SPLIT_MAX_CHUNKS;) {
        size_t left = to - from;
        from += chunk_size ? MIN(chunk_size, left) : scan_call_piece_bytes(pass->call, left);
        round.cuts[++round.count] = from;
    }
    bool has_tasks = false;
    for (size_t i = 0; i < set->stage_count; i++) {
        if (splits(set, i))
            split_stage(&round, i);
        else
            has_tasks = true;
    }
    if (has_tasks)
        pool_for(pass->query->options.pool, pass->width, set->stateful_count + round.count,
                 scan_task, &round);
    return from;
}

static uint64_t scan_round(const struct scan_pass *pass, const struct view *view, uint64_t from,
                           uint64_t to)
{
    size_t chunk_size = pass->query->options.chunk_size, left = to - from;
    size_t bytes = scan_call_round_bytes(pass->call, left);
    if (chunk_size && bytes < left) {
        size_t chunks = MAX(bytes / chunk_size, (size_t)pass->width);
        bytes = chunks <= left / chunk_size ? chunks * chunk_size : left;
    }
    if (chunk_size ? bytes > chunk_size
                   : pass->width > 1 && scan_call_piece_bytes(pass->call, bytes) < bytes)
        return scan_chunks(pass, view, from, from + bytes);
    pass_advance_all(pass, view, from, from + bytes);
    return from + bytes;
}

/* Shortens a lone worker's rounds where matches are dense, so that a round's keys are sorted in the
 * cache, and lengthens them again where they are not. */
static void fit_round_to_matches(const struct scan_pass *pass, uint64_t bytes)
{
    size_t keys = pass->scratches[0]->keys.count, *round = &pass->call->round_bytes;
    size_t least = MAX((size_t)LEAST_ROUND_BYTES, 4 * pass->query->set->lookback);
    if (pass->width > 1 || pass->query->options.chunk_size)
        return;
    if (keys > 2 * (size_t)ROUND_KEYS)
        *round = MAX((size_t)bytes / (keys / ROUND_KEYS), least);
    else if (keys < ROUND_KEYS / 2 && *round < SCAN_PIECE_BYTES)
        *round = MIN(4 * *round, (size_t)SCAN_PIECE_BYTES);
}

enum riffle_code pass_rounds(struct scan_pass *pass, const struct view *view, uint64_t from,
                             uint64_t to)
{
    const struct riffle_scan_options *options = &pass->query->options;
    if (pass->width == 1 && !options->count && !options->chunk_size && !options->progress &&
        !options->sizes)
        pass->call->round_bytes = MAX((size_t)FIRST_ROUND_BYTES, 4 * pass->query->set->lookback);
    for (;;) {
        uint64_t reached = scan_round(pass, view, from, to), settled = reached;
        if (scan_scratch_have_failed(pass->scratches, pass->width))
            return error_nomem(pass->call->err);
        if (!view->last)
            settled = input_settled(pass->input, pass->query->set, reached);
        else if (reached == view->end)
            settled = UINT64_MAX;
        fit_round_to_matches(pass, reached - from);
        deliver(pass, settled, settled);
        if (reached == to || pass_is_over(pass)) {
            pass->call->done += reached - from;
            return RIFFLE_OK;
        }
        enum riffle_code rc = scan_call_progress(pass->call, reached - from);
        if (rc != RIFFLE_OK)
            return rc;
        from = reached;
    }
}

void pass_items(struct scan_pass *pass, const uint8_t *data, size_t first, size_t count)
{
    const struct riffle_scan_options *options = &pass->query->options;
    struct scan_scratch *scratch = pass->scratches[0];
    pass->input = &scratch->input;
    collect_begin(pass);
    for (size_t i = first; i < first + count; data += options->sizes[i++]) {
        if (scratch->sink.out_of_memory || pass->out->truncated ||
            !scan_scratch_begin_input(scratch))
            return;
        const struct view view = {.data = data, .end = options->sizes[i], .last = true};
        if (LIKELY(!options->chunk_size) || !view.end)
            pass_advance_all(pass, &view, 0, view.end);
        else
            for (uint64_t at = 0; at < view.end && !scratch->sink.out_of_memory;)
                at = scan_chunks(pass, &view, at, view.end);
        /* Most items have no match, and leave the collector as it was. */
        if (scratch->keys.count || scratch->firsts.count) {
            pass->item = (uint32_t)i;
            deliver(pass, UINT64_MAX, UINT64_MAX);
            collect_begin(pass);
        }
    }
}
