/* A hit that needs no verifying goes straight on. The others are queued by rule, and each rule that
 * has any is verified. When the range was split among workers, the rules are shared among the same
 * workers; one rule is always verified by one thread. */
#include "core/engines/confirm/candidates.h"

#include "core/base/pool.h"
#include "core/base/search.h"

enum {
    KEPT_ENDS = 1 << 10, /* An empty queue with room for more is freed. */
    CANDIDATE_NS = 30,   /* What a candidate costs beside the work that its verifier counts. */
};

/* ---- Queueing ---- */

void candidates_drain(struct sink *sink)
{
    struct confirm_scratch *scratch = (struct confirm_scratch *)sink;
    const struct hit *hit = sink->hits, *end = sink->at;
    sink->at = sink->hits;
    for (; hit < end; hit++) {
        if (!(hit->rule & CONFIRM_CANDIDATE)) {
            sink_push(scratch->out, hit->rule, hit->end);
            continue;
        }
        uint32_t index = hit->rule ^ CONFIRM_CANDIDATE;
        const struct confirm_rule *rule = &scratch->confirm->rules[index];
        if (verifier_accepts_at_once(&rule->verifier, scratch->view, hit->end))
            sink_push(scratch->out, rule->rule, hit->end);
        else if (ARRAY_RESERVE(scratch->hits, scratch->hit_capacity, scratch->hit_count + 1))
            scratch->hits[scratch->hit_count++] = (struct hit){hit->end, index};
        else
            sink->out_of_memory = true;
    }
    sink->horizon = scratch->out->horizon;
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
        candidates_collect(scratch);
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
    uint64_t spent = progress->work_spent, count = progress->count;
    uint64_t first = verifier_decide(&ctx, worker->sink, rule);
    atomic_fetch_add_explicit(&batch->state->confirm->costs_ns[slot->index],
                              progress->work_spent - spent + count * CANDIDATE_NS,
                              memory_order_relaxed);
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
    if (!state->input_id && view->last && view->base == 0 && view->end > CONFIRM_SLICE_BYTES)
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

void candidates_verify(struct verify_batch *batch)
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

bool candidates_retire(struct confirm_state *state, const struct worker *worker,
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
