/* An input is scanned in rounds, so memory does not grow with its length. Within a round, a matcher
 * that can split its state does so itself; the others make one list of tasks for the workers. */
#include "core/scan/run.h"

#include "core/base/error.h"
#include "core/base/pool.h"

struct round {
    const struct run *run;
    const struct view *view;
    uint64_t cuts[SPLIT_MAX_CHUNKS + 1];
    size_t count;
};

static void *state_of(const struct run *run, size_t stage)
{
    return stage < run->query->set->stateful_count ? run->input->states[stage] : NULL;
}

static inline void advance(const struct run *run, struct scan_scratch *lane, size_t index,
                           const struct view *view, uint64_t from, uint64_t to)
{
    const struct stage *stage = &run->query->set->stages[index];
    void *state = state_of(run, index);
    if (!state && (from == to || from >= lane->sink.horizon))
        return;
    lane->map = stage->map;
    stage->matcher->ops->advance(
        stage->matcher, &(struct worker){lane->scratch[index], &lane->sink}, state, view, from, to);
    if (lane->sink.at != lane->hits)
        collect_hits(&lane->sink);
}

static inline void advance_all(const struct run *run, const struct view *view, uint64_t from,
                               uint64_t to)
{
    for (size_t i = 0; i < run->query->set->stage_count; i++)
        advance(run, run->lanes[0], i, view, from, to);
}

static bool splits(const struct riffle_set *set, size_t stage)
{
    return set->stages[stage].matcher->ops->split;
}

static void split_stage(const struct round *round, size_t index)
{
    const struct run *run = round->run;
    const struct stage *stage = &run->query->set->stages[index];
    struct worker workers[LANES_MAX];
    for (unsigned i = 0; i < run->width; i++) {
        run->lanes[i]->map = stage->map;
        workers[i] = (struct worker){run->lanes[i]->scratch[index], &run->lanes[i]->sink};
    }
    const struct split split = {.cuts = round->cuts,
                                .count = round->count,
                                .pool = run->query->options.pool,
                                .width = run->width,
                                .workers = workers};
    stage->matcher->ops->split(stage->matcher, &split, state_of(run, index), round->view);
    for (unsigned i = 0; i < run->width; i++)
        collect_hits(&run->lanes[i]->sink);
}

/* The long tasks come first: one for each stage with state, then one for each chunk. */
static void run_task(void *context, size_t index, unsigned slot)
{
    const struct round *round = context;
    const struct riffle_set *set = round->run->query->set;
    struct scan_scratch *lane = round->run->lanes[slot];
    if (index < set->stateful_count) {
        if (!splits(set, index))
            advance(round->run, lane, index, round->view, round->cuts[0],
                    round->cuts[round->count]);
        return;
    }
    const uint64_t *cut = &round->cuts[index - set->stateful_count];
    for (size_t stage = set->stateful_count; stage < set->stage_count; stage++)
        if (!splits(set, stage))
            advance(round->run, lane, stage, round->view, cut[0], cut[1]);
}

enum riffle_code run_check_length(const struct run *run, uint64_t len)
{
    uint64_t most = UINT64_MAX >> (run->query->set->rule_bits + 1);
    if (LIKELY(len <= most))
        return RIFFLE_OK;
    return error_set(run->call->err, RIFFLE_ERR_TOO_LARGE,
                     "with this many rules one call takes at most %llu bytes; use a stream",
                     (unsigned long long)most);
}

/* Scans up to `to`, or as far as one round's chunks reach, and returns where that is. */
static uint64_t run_chunks(const struct run *run, const struct view *view, uint64_t from,
                           uint64_t to)
{
    const struct riffle_set *set = run->query->set;
    size_t chunk_size = run->query->options.chunk_size;
    struct round round;
    round.run = run;
    round.view = view;
    round.cuts[0] = from;
    for (round.count = 0; from < to && round.count < SPLIT_MAX_CHUNKS;) {
        size_t left = to - from;
        from += chunk_size ? MIN(chunk_size, left) : call_piece_bytes(run->call, left);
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
        pool_for(run->query->options.pool, run->width, set->stateful_count + round.count, run_task,
                 &round);
    return from;
}

static uint64_t run_round(const struct run *run, const struct view *view, uint64_t from,
                          uint64_t to)
{
    size_t chunk_size = run->query->options.chunk_size, left = to - from;
    size_t bytes = call_round_bytes(run->call, left);
    if (chunk_size && bytes < left) {
        size_t chunks = MAX(bytes / chunk_size, (size_t)run->width);
        bytes = chunks <= left / chunk_size ? chunks * chunk_size : left;
    }
    if (chunk_size ? bytes > chunk_size
                   : run->width > 1 && call_piece_bytes(run->call, bytes) < bytes)
        return run_chunks(run, view, from, from + bytes);
    advance_all(run, view, from, from + bytes);
    return from + bytes;
}

enum riffle_code run_range(struct run *run, const struct view *view, uint64_t from, uint64_t to)
{
    for (;;) {
        uint64_t reached = run_round(run, view, from, to), settled = reached;
        if (lanes_have_failed(run->lanes, run->width))
            return error_nomem(run->call->err);
        if (!view->last)
            settled = input_settled(run->input, run->query->set, reached);
        else if (reached == view->end)
            settled = UINT64_MAX;
        deliver(run, settled, settled);
        if (reached == to || run_is_over(run)) {
            run->call->done += reached - from;
            return RIFFLE_OK;
        }
        enum riffle_code rc = call_progress(run->call, reached - from);
        if (rc != RIFFLE_OK)
            return rc;
        from = reached;
    }
}

enum riffle_code run_whole(struct run *run, const uint8_t *data, size_t len)
{
    run->input = lane_begin_input(run->lanes[0]);
    if (!run->input)
        return error_nomem(run->call->err);
    run->key_base = 0;
    collect_begin(run);
    return run_range(run, &(struct view){.data = data, .end = len, .last = true}, 0, len);
}

void run_items(struct run *run, const uint8_t *data, size_t first, size_t count)
{
    const struct riffle_scan_options *options = &run->query->options;
    struct scan_scratch *lane = run->lanes[0];
    run->input = &lane->input;
    collect_begin(run);
    for (size_t i = first; i < first + count; data += options->sizes[i++]) {
        if (lane->sink.out_of_memory || run->out->truncated || !lane_begin_input(lane))
            return;
        const struct view view = {.data = data, .end = options->sizes[i], .last = true};
        if (LIKELY(!options->chunk_size) || !view.end)
            advance_all(run, &view, 0, view.end);
        else
            for (uint64_t at = 0; at < view.end && !lane->sink.out_of_memory;)
                at = run_chunks(run, &view, at, view.end);
        /* Most items have no match, and leave the collector as it was. */
        if (lane->keys.count || lane->firsts.count) {
            run->item = (uint32_t)i;
            deliver(run, UINT64_MAX, UINT64_MAX);
            collect_begin(run);
        }
    }
}

void run_retire(const struct run *run, const struct view *view, uint64_t keep)
{
    const struct riffle_set *set = run->query->set;
    struct scan_scratch *lane = run->lanes[0];
    for (size_t i = 0; i < set->stateful_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        if (!matcher->ops->retire)
            continue;
        lane->map = set->stages[i].map;
        matcher->ops->retire(matcher, &(struct worker){lane->scratch[i], &lane->sink},
                             run->input->states[i], view, keep);
        collect_hits(&lane->sink);
    }
}
