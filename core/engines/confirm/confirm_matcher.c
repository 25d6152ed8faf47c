/* Runs the confirm matcher. The prefilters scan each range first, into a sink of this matcher's
 * own, and candidates.c then decides what they have found. */
#include "core/engines/confirm/candidates.h"

enum {
    LATE_BYTES = 8, /* A prefilter pushes an end at most this long after it. */
};

/* ---- Scratch ---- */

static void scratch_free(void *own)
{
    struct confirm_scratch *scratch = own;
    const struct confirm_matcher *confirm = scratch->confirm;
    matcher_list_scratch_free(&confirm->prefilters, scratch->prefilters);
    for (size_t i = 0; scratch->caches && i < confirm->rule_count; i++)
        reverse_cache_fini(&scratch->caches[i]);
    rule_slot_table_fini(&scratch->table);
    verify_scratch_fini(&scratch->workspace);
    free(scratch->caches);
    free(scratch->hits);
    free(scratch);
}

static void *scratch_new(const struct matcher *matcher)
{
    const struct confirm_matcher *confirm = (const struct confirm_matcher *)matcher;
    struct confirm_scratch *scratch =
        calloc(1, sizeof *scratch + confirm->prefilters.count * sizeof(void *));
    if (!scratch)
        return NULL;
    scratch->confirm = confirm;
    sink_init(&scratch->sink, scratch->buffer, CONFIRM_SINK_HITS, candidates_drain);
    scratch->caches = calloc(confirm->rule_count, sizeof *scratch->caches);
    if (scratch->caches && matcher_list_scratch_new(&confirm->prefilters, scratch->prefilters))
        return scratch;
    scratch_free(scratch);
    return NULL;
}

static size_t scratch_bytes(const struct matcher *matcher, const void *own)
{
    const struct confirm_scratch *scratch = own;
    const struct confirm_matcher *confirm = scratch->confirm;
    size_t bytes = sizeof *scratch + scratch->hit_capacity * sizeof *scratch->hits +
                   confirm->rule_count * sizeof *scratch->caches + scratch->workspace.shared.bytes +
                   rule_slot_table_bytes(&scratch->table, confirm->rule_count);
    return bytes + matcher_list_scratch_bytes(&confirm->prefilters, scratch->prefilters);
}

/* ---- State ---- */

static void state_free(void *own)
{
    struct confirm_state *state = own;
    matcher_list_state_free(&state->confirm->prefilters, state->prefilters);
    rule_slots_fini(&state->slots);
    free(state);
}

static void *state_new(const struct matcher *matcher)
{
    const struct confirm_matcher *confirm = (const struct confirm_matcher *)matcher;
    struct confirm_state *state =
        calloc(1, sizeof *state + confirm->prefilters.count * sizeof(void *));
    if (!state)
        return NULL;
    state->confirm = confirm;
    if (matcher_list_state_new(&confirm->prefilters, state->prefilters))
        return state;
    state_free(state);
    return NULL;
}

static void state_reset(const struct matcher *matcher, void *own)
{
    struct confirm_state *state = own;
    matcher_list_state_reset(&state->confirm->prefilters, state->prefilters);
    if (state->slots.count)
        rule_slots_reset(&state->slots);
    state->pending_count = state->input_id = 0;
}

static size_t state_bytes(const struct matcher *matcher, const void *own)
{
    const struct confirm_state *state = own;
    const struct matcher_list *prefilters = &state->confirm->prefilters;
    return sizeof *state + prefilters->count * sizeof(void *) + rule_slots_bytes(&state->slots) +
           matcher_list_state_bytes(prefilters, state->prefilters);
}

/* ---- The matcher ---- */

/* The worker as one of the prefilters sees it. A sink that wants each hit at once gets it so. */
static struct worker prefilter_worker(const struct worker *worker, const struct view *view,
                                      size_t prefilter)
{
    struct confirm_scratch *scratch = worker->scratch;
    struct sink *sink = &scratch->sink;
    scratch->out = worker->sink;
    scratch->view = view;
    sink->horizon = worker->sink->horizon;
    sink->first_only = worker->sink->first_only;
    sink->limit =
        sink->hits + MIN(worker->sink->limit - worker->sink->hits, (ptrdiff_t)CONFIRM_SINK_HITS);
    assert(sink->at < sink->limit);
    return (struct worker){scratch->prefilters[prefilter], sink};
}

/* Only a prefilter with state needs the empty range that ends an input. */
static void run_prefilter(const struct confirm_state *state, size_t index,
                          const struct worker *worker, const struct view *view, uint64_t from,
                          uint64_t to)
{
    const struct matcher *prefilter = state->confirm->prefilters.items[index];
    struct worker own = prefilter_worker(worker, view, index);
    if (state->prefilters[index] || from < to)
        matcher_advance(prefilter, &own, state->prefilters[index], view, from, to);
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *own,
                    const struct view *view, uint64_t from, uint64_t to)
{
    struct confirm_state *state = own;
    do {
        uint64_t reached = from + MIN(to - from, (uint64_t)CONFIRM_SLICE_BYTES);
        for (size_t i = 0; i < state->confirm->prefilters.count; i++)
            run_prefilter(state, i, worker, view, from, reached);
        if (candidates_collect(worker->scratch) || state->pending_count)
            candidates_verify(&(struct verify_batch){state, worker, 1, NULL, view, from});
        from = reached;
    } while (from < to);
}

static void split(const struct matcher *matcher, const struct split *chunks, void *own,
                  const struct view *view)
{
    struct confirm_state *state = own;
    struct worker *workers = calloc(chunks->width, sizeof *workers);
    struct split inner = *chunks;
    inner.workers = workers;
    for (size_t i = 0; i < state->confirm->prefilters.count; i++) {
        const struct matcher *prefilter = state->confirm->prefilters.items[i];
        if (!workers || !prefilter->ops->split) {
            run_prefilter(state, i, chunks->workers, view, chunks->cuts[0],
                          chunks->cuts[chunks->count]);
            continue;
        }
        for (unsigned k = 0; k < chunks->width; k++)
            workers[k] = prefilter_worker(&chunks->workers[k], view, i);
        matcher_split(prefilter, &inner, state->prefilters[i], view);
    }
    free(workers);
    candidates_verify(&(struct verify_batch){state, chunks->workers, chunks->width, chunks->pool,
                                             view, chunks->cuts[0]});
}

static void retire(const struct matcher *matcher, const struct worker *worker, void *own,
                   const struct view *view, uint64_t keep)
{
    struct confirm_state *state = own;
    const struct confirm_matcher *confirm = state->confirm;
    for (size_t i = 0; i < confirm->prefilters.count; i++) {
        const struct matcher *prefilter = confirm->prefilters.items[i];
        if (!prefilter->ops->retire)
            continue;
        struct worker inner = prefilter_worker(worker, view, i);
        matcher_retire(prefilter, &inner, state->prefilters[i], view, keep);
    }
    if (candidates_collect(worker->scratch))
        candidates_verify(&(struct verify_batch){state, worker, 1, NULL, view, view->end});
    if (confirm->reader_count && !candidates_retire(state, worker, view, keep))
        worker->sink->out_of_memory = true;
}

/* A waiting candidate may yet be a match, so nothing from the first of them on is settled. */
static uint64_t settled(const struct matcher *matcher, const void *own)
{
    const struct confirm_state *state = own;
    uint64_t least = matcher_list_settled(&state->confirm->prefilters, state->prefilters);
    for (size_t i = 0; i < state->pending_count; i++)
        least = MIN(least, state->slots.items[i]->progress.ends[0]);
    return least;
}

static uint64_t needs_from(const struct matcher *matcher, const void *own, const struct view *view)
{
    const struct confirm_state *state = own;
    uint64_t held = view->end - view->base;
    uint64_t first_end = MIN(settled(matcher, own), view->end - MIN(held, (uint64_t)LATE_BYTES));
    uint64_t from = lookback_from(&state->confirm->lookback, view, MAX(first_end, view->base));
    return MIN(from, view->end - MIN(held, state->confirm->prefilter_history));
}

static size_t confirm_matcher_bytes(const struct matcher *matcher)
{
    const struct confirm_matcher *confirm = (const struct confirm_matcher *)matcher;
    size_t bytes =
        sizeof *confirm + confirm->rule_count * (sizeof *confirm->rules + sizeof *confirm->readers +
                                                 sizeof *confirm->costs_ns);
    for (size_t i = 0; i < confirm->rule_count; i++)
        bytes += verifier_bytes(&confirm->rules[i].verifier);
    return bytes + matcher_list_bytes(&confirm->prefilters);
}

static void confirm_matcher_free(struct matcher *matcher)
{
    struct confirm_matcher *confirm = (struct confirm_matcher *)matcher;
    matcher_list_fini(&confirm->prefilters);
    for (size_t i = 0; i < confirm->rule_count; i++)
        verifier_fini(&confirm->rules[i].verifier);
    free((void *)confirm->costs_ns);
    free(confirm->readers);
    free(confirm->rules);
    free(confirm);
}

const struct matcher_ops confirm_matcher_ops = {
    .advance = advance,
    .split = split,
    .retire = retire,
    .settled = settled,
    .needs_from = needs_from,
    .scratch_new = scratch_new,
    .scratch_bytes = scratch_bytes,
    .scratch_free = scratch_free,
    .state_new = state_new,
    .state_reset = state_reset,
    .state_bytes = state_bytes,
    .state_free = state_free,
    .bytes = confirm_matcher_bytes,
    .costs = confirm_matcher_costs,
    .explain = confirm_matcher_explain,
    .free = confirm_matcher_free,
};
