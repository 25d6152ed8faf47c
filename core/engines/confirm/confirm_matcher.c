/* Runs the confirm matcher. The prefilters scan each range first, into a sink of this matcher's
 * own. Their candidates are then queued by rule, and each rule that has any is verified. When the
 * range was split among workers, the rules are shared among the same workers; one rule is always
 * verified by one thread. */
#include "core/engines/confirm/confirm_matcher.h"

#include <stdatomic.h>

#include "core/base/pool.h"
#include "core/base/search.h"
#include "core/engines/confirm/rule_slots.h"

enum {
    SINK_HITS = 256,
    /* A range is verified in slices of this size, which bounds the candidates held at once. */
    SLICE_BYTES = 256 << 10,
    LATE_BYTES = 8,      /* A prefilter pushes an end at most this long after it. */
    KEPT_ENDS = 1 << 10, /* An empty queue with room for more is freed. */
};

/* One worker's memory. */
struct confirm_scratch {
    struct sink sink; /* The prefilters push here. First, so that drain() can cast. */
    struct hit buffer[SINK_HITS];
    struct hit *hits; /* Drained, and not yet queued by rule. */
    size_t hit_count, hit_capacity;
    struct rule_slot_table table;
    struct verify_scratch workspace;
    uint64_t input_id; /* The whole input that the workspace's UTF-8 stretches are of, or 0. */
    const struct confirm_matcher *confirm;
    struct reverse_cache *caches; /* By rule. */
    void *prefilters[];           /* Their scratch. */
};

/* One input's state. */
struct confirm_state {
    const struct confirm_matcher *confirm;
    struct rule_slots slots;
    size_t pending_count; /* This many slots come first, and are those with candidates. */
    uint64_t input_id;    /* Tells a long whole input from all others, once it has candidates. */
    void *prefilters[];
};

/* ---- Scratch ---- */

static void drain(struct sink *sink)
{
    struct confirm_scratch *scratch = (struct confirm_scratch *)sink;
    size_t count = sink_count(sink);
    sink->at = sink->hits;
    if (!ARRAY_RESERVE(scratch->hits, scratch->hit_capacity, scratch->hit_count + count)) {
        sink->out_of_memory = true;
    } else if (count) {
        memcpy(scratch->hits + scratch->hit_count, sink->hits, count * sizeof *sink->hits);
        scratch->hit_count += count;
    }
}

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
    sink_init(&scratch->sink, scratch->buffer, SINK_HITS, drain);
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

/* The rule's slot, which is made on first use, in the range that begins at `from`. The table must
 * be open. NULL when out of memory. */
static struct rule_slot *slot_of(struct confirm_state *state, struct rule_slot_table *table,
                                 uint32_t index, uint64_t from)
{
    assert(index < state->confirm->rule_count);
    struct rule_slot *slot = table->by_rule[index];
    if (!slot && (slot = rule_slots_add(&state->slots, table, index)))
        slot->progress.spent_from = from;
    return slot;
}

/* ---- Candidates ---- */

/* The worker as one of the prefilters sees it. It does not get first_only, since a rule's first
 * candidate need not be a match. */
static struct worker prefilter_worker(const struct worker *worker, size_t prefilter)
{
    struct confirm_scratch *scratch = worker->scratch;
    scratch->sink.horizon = worker->sink->horizon;
    return (struct worker){scratch->prefilters[prefilter], &scratch->sink};
}

/* Whether a rule's matches after its first are not wanted. */
static bool wants_first_only(const struct confirm_state *state, const struct sink *sink,
                             const struct rule_slot *slot)
{
    return sink->first_only && !state->confirm->rules[slot->index].every_end;
}

/* Queues a candidate for its rule, unless only the first match is wanted and an earlier one is
 * known. False when out of memory. */
static bool queue_candidate(const struct confirm_state *state, const struct sink *sink,
                            struct rule_slot *slot, uint64_t end)
{
    struct verify_state *progress = &slot->progress;
    if (slot->first_match && end >= slot->first_match && wants_first_only(state, sink, slot))
        return true;
    if (!ARRAY_RESERVE(progress->ends, progress->capacity, progress->count + 1))
        return false;
    slot->unsorted |= progress->count && progress->ends[progress->count - 1] > end;
    progress->ends[progress->count++] = end;
    return true;
}

/* One range's verifying, and the arguments of its tasks. */
struct verify_batch {
    struct confirm_state *state;
    const struct worker *workers;
    unsigned width;
    struct riffle_pool *pool;
    const struct view *view;
    uint64_t from;
};

static bool has_candidates(const struct confirm_scratch *scratch)
{
    return sink_count(&scratch->sink) || scratch->hit_count || scratch->sink.out_of_memory;
}

/* Queues all that the prefilters have pushed on any worker. False when out of memory. */
static bool queue_candidates(const struct verify_batch *batch)
{
    struct confirm_state *state = batch->state;
    struct rule_slot_table *table = &((struct confirm_scratch *)batch->workers->scratch)->table;
    if (!rule_slot_table_open(table, &state->slots, state->confirm->rule_count))
        return false;
    bool ok = true;
    for (unsigned k = 0; k < batch->width; k++) {
        struct confirm_scratch *scratch = batch->workers[k].scratch;
        drain(&scratch->sink);
        ok = ok && !scratch->sink.out_of_memory;
        for (size_t i = 0; ok && i < scratch->hit_count; i++) {
            struct rule_slot *slot = slot_of(state, table, scratch->hits[i].rule, batch->from);
            ok = slot && queue_candidate(state, batch->workers[k].sink, slot, scratch->hits[i].end);
        }
        scratch->sink.out_of_memory = false;
        scratch->hit_count = 0;
    }
    rule_slot_table_close(table, &state->slots);
    return ok;
}

/* Moves the slots that have candidates to the front, from among the first `count`. */
static void gather_pending(struct confirm_state *state, size_t count)
{
    struct rule_slot **slots = state->slots.items;
    state->pending_count = 0;
    for (size_t i = 0; i < count; i++) {
        struct rule_slot *slot = slots[i];
        if (slot->progress.count) {
            slots[i] = slots[state->pending_count];
            slots[state->pending_count++] = slot;
        }
    }
}

/* ---- Verifying ---- */

static struct verify_context context_for(const struct confirm_state *state,
                                         const struct worker *worker, const struct view *view,
                                         struct rule_slot *slot)
{
    struct confirm_scratch *scratch = worker->scratch;
    return (struct verify_context){&state->confirm->rules[slot->index].verifier, &slot->progress,
                                   &scratch->workspace, &scratch->caches[slot->index], view};
}

/* A task of the pool: verifies one pending rule. No other task touches its slot. */
static void verify_rule(void *arg, size_t task, unsigned thread)
{
    const struct verify_batch *batch = arg;
    const struct worker *worker = &batch->workers[thread];
    struct rule_slot *slot = batch->state->slots.items[task];
    uint32_t rule = batch->state->confirm->rules[slot->index].rule;
    struct verify_state *progress = &slot->progress;
    if (slot->unsorted)
        search_sort_u64(progress->ends, progress->count);
    slot->unsorted = false;
    bool was_incomplete = progress->incomplete;
    struct verify_context ctx = context_for(batch->state, worker, batch->view, slot);
    uint64_t first = verifier_decide(&ctx, worker->sink, rule);
    /* With no match so far, the subtraction wraps to UINT64_MAX. */
    if (first < slot->first_match - 1)
        slot->first_match = first + 1;
    if (progress->incomplete && !was_incomplete)
        worker->sink->incomplete(worker->sink, rule, progress->incomplete);
    if (progress->count == 0 && progress->capacity > KEPT_ENDS) {
        free(progress->ends);
        progress->ends = NULL;
        progress->capacity = 0;
    }
}

/* Empties what the workers know of the UTF-8 in another view. A long whole input is verified in
 * many ranges, which share it. */
static void enter_view(const struct verify_batch *batch)
{
    static _Atomic uint64_t last_input_id; /* Relaxed. */
    const struct view *view = batch->view;
    struct confirm_state *state = batch->state;
    if (!state->input_id && view->last && view->base == 0 && view->end > SLICE_BYTES)
        state->input_id = atomic_fetch_add_explicit(&last_input_id, 1, memory_order_relaxed) + 1;
    for (unsigned k = 0; k < batch->width; k++) {
        struct confirm_scratch *scratch = batch->workers[k].scratch;
        if (!state->input_id || scratch->input_id != state->input_id)
            scratch->workspace.stretches.count = 0;
        scratch->input_id = state->input_id;
    }
}

/* Streams: gives up the slots that hold nothing of use. */
static void release_idle(const struct verify_batch *batch)
{
    struct confirm_state *state = batch->state;
    struct confirm_scratch *scratch = batch->workers->scratch;
    for (size_t i = state->slots.count; i-- > state->pending_count;) {
        const struct rule_slot *slot = state->slots.items[i];
        if (verify_state_is_idle(&slot->progress, batch->view->end) &&
            !verifier_reads_all(&state->confirm->rules[slot->index].verifier) &&
            !(slot->first_match && wants_first_only(state, batch->workers->sink, slot)))
            rule_slots_release(&state->slots, i, &scratch->table);
    }
}

/* Verifies every rule that has candidates. A rule stays pending if some must wait for more
 * bytes. */
static void verify_pending(struct verify_batch *batch)
{
    struct confirm_state *state = batch->state;
    if (!queue_candidates(batch)) {
        batch->workers->sink->out_of_memory = true;
        return;
    }
    gather_pending(state, state->slots.count);
    enter_view(batch);
    pool_for(batch->pool, batch->width, state->pending_count, verify_rule, batch);
    gather_pending(state, state->pending_count);
    if (!batch->view->last)
        release_idle(batch);
}

/* ---- The matcher ---- */

/* Only a prefilter with state needs the empty range that ends an input. */
static void run_prefilter(const struct confirm_state *state, size_t index,
                          const struct worker *worker, const struct view *view, uint64_t from,
                          uint64_t to)
{
    const struct matcher *prefilter = state->confirm->prefilters.items[index];
    struct worker own = prefilter_worker(worker, index);
    if (state->prefilters[index] || from < to)
        matcher_advance(prefilter, &own, state->prefilters[index], view, from, to);
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *own,
                    const struct view *view, uint64_t from, uint64_t to)
{
    struct confirm_state *state = own;
    do {
        uint64_t reached = from + MIN(to - from, (uint64_t)SLICE_BYTES);
        for (size_t i = 0; i < state->confirm->prefilters.count; i++)
            run_prefilter(state, i, worker, view, from, reached);
        if (state->pending_count || has_candidates(worker->scratch))
            verify_pending(&(struct verify_batch){state, worker, 1, NULL, view, from});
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
            workers[k] = prefilter_worker(&chunks->workers[k], i);
        matcher_split(prefilter, &inner, state->prefilters[i], view);
    }
    free(workers);
    verify_pending(&(struct verify_batch){state, chunks->workers, chunks->width, chunks->pool, view,
                                          chunks->cuts[0]});
}

/* The Pike VM of a min_length rule with long matches must read the bytes that are leaving, even if
 * the rule has had no candidate yet: a later match may start in them. False when out of memory. */
static bool run_readers(struct confirm_state *state, const struct worker *worker,
                        const struct view *view, uint64_t keep)
{
    const struct confirm_matcher *confirm = state->confirm;
    struct rule_slot_table *table = &((struct confirm_scratch *)worker->scratch)->table;
    if (!rule_slot_table_open(table, &state->slots, confirm->rule_count))
        return false;
    bool ok = true;
    for (size_t i = 0; ok && i < confirm->reader_count; i++) {
        struct rule_slot *slot = slot_of(state, table, confirm->readers[i], 0);
        if ((ok = slot)) {
            struct verify_context ctx = context_for(state, worker, view, slot);
            ok = verifier_retire(&ctx, keep);
        }
    }
    rule_slot_table_close(table, &state->slots);
    return ok;
}

static void retire(const struct matcher *matcher, const struct worker *worker, void *own,
                   const struct view *view, uint64_t keep)
{
    struct confirm_state *state = own;
    const struct confirm_matcher *confirm = state->confirm;
    for (size_t i = 0; i < confirm->prefilters.count; i++) {
        const struct matcher *prefilter = confirm->prefilters.items[i];
        struct worker inner = prefilter_worker(worker, i);
        matcher_retire(prefilter, &inner, state->prefilters[i], view, keep);
    }
    if (has_candidates(worker->scratch))
        verify_pending(&(struct verify_batch){state, worker, 1, NULL, view, view->end});
    if (confirm->reader_count && !run_readers(state, worker, view, keep))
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
        sizeof *confirm + confirm->rule_count * (sizeof *confirm->rules + sizeof *confirm->readers);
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
    .explain = confirm_matcher_explain,
    .free = confirm_matcher_free,
};
