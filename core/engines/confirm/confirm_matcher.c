/* Runs the confirm matcher. The prefilters scan each range first, into a sink of this matcher's
 * own. Their candidates are then queued by rule, and each rule that has any is verified. When the
 * range was split among workers, the rules are shared among the same workers; one rule is always
 * verified by one thread. */
#include "core/engines/confirm/confirm_matcher.h"

#include "core/base/pool.h"
#include "core/base/search.h"

enum {
    SINK_HITS = 256,
    /* A range is verified in slices of this size, which bounds the candidates held at once. */
    SLICE_BYTES = 256 << 10,
    KEPT_ENDS = 1 << 10, /* An empty queue with room for more is freed. */
};

/* One worker's memory. */
struct confirm_scratch {
    struct sink sink; /* The prefilters push here. First, so that drain() can cast. */
    struct hit buffer[SINK_HITS];
    struct hit *hits; /* Drained, and not yet queued by rule. */
    size_t hit_count, hit_capacity;
    struct verify_scratch workspace;
    const struct confirm_matcher *confirm;
    struct reverse_cache *caches; /* By rule. */
    void *prefilters[];           /* Their scratch. */
};

/* One rule's part of an input's state. */
struct rule_slot {
    struct verify_state progress;
    uint64_t first_match;         /* Its earliest end plus one; 0 before there is one. */
    bool used, pending, unsorted; /* It is in the lists of these names; its ends need sorting. */
};

/* One input's state. The two lists keep the cost of a reset, or of a range, to the rules that had
 * candidates. */
struct confirm_state {
    const struct confirm_matcher *confirm;
    struct rule_slot **slots; /* By rule; NULL until it is needed. */
    uint32_t *used, *pending; /* The rules whose slot needs a reset; those with candidates. */
    size_t used_count, pending_count;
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
                   confirm->rule_count * sizeof *scratch->caches + scratch->workspace.shared.bytes;
    return bytes + matcher_list_scratch_bytes(&confirm->prefilters, scratch->prefilters);
}

/* ---- State ---- */

static void state_free(void *own)
{
    struct confirm_state *state = own;
    const struct confirm_matcher *confirm = state->confirm;
    matcher_list_state_free(&confirm->prefilters, state->prefilters);
    for (size_t i = 0; state->slots && i < confirm->rule_count; i++) {
        if (state->slots[i])
            verify_state_fini(&state->slots[i]->progress);
        free(state->slots[i]);
    }
    free(state->slots);
    free(state->used);
    free(state->pending);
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
    state->slots = calloc(confirm->rule_count, sizeof *state->slots);
    state->used = calloc(confirm->rule_count, sizeof *state->used);
    state->pending = calloc(confirm->rule_count, sizeof *state->pending);
    if (state->slots && state->used && state->pending &&
        matcher_list_state_new(&confirm->prefilters, state->prefilters))
        return state;
    state_free(state);
    return NULL;
}

static void state_reset(const struct matcher *matcher, void *own)
{
    struct confirm_state *state = own;
    matcher_list_state_reset(&state->confirm->prefilters, state->prefilters);
    while (state->used_count) {
        struct rule_slot *slot = state->slots[state->used[--state->used_count]];
        verify_state_reset(&slot->progress);
        slot->first_match = 0;
        slot->used = slot->pending = slot->unsorted = false;
    }
    state->pending_count = 0;
}

static size_t state_bytes(const struct matcher *matcher, const void *own)
{
    const struct confirm_state *state = own;
    const struct confirm_matcher *confirm = state->confirm;
    size_t bytes = sizeof *state + confirm->rule_count * (sizeof(void *) + 2 * sizeof(uint32_t));
    for (size_t i = 0; i < confirm->rule_count; i++)
        if (state->slots[i])
            bytes += sizeof(struct rule_slot) +
                     verify_state_bytes(&state->slots[i]->progress, &confirm->rules[i].verifier);
    return bytes + matcher_list_state_bytes(&confirm->prefilters, state->prefilters);
}

/* The rule's slot, which is made on first use. NULL when out of memory. */
static struct rule_slot *slot_of(struct confirm_state *state, uint32_t index)
{
    assert(index < state->confirm->rule_count);
    if (!state->slots[index])
        state->slots[index] = calloc(1, sizeof *state->slots[index]);
    struct rule_slot *slot = state->slots[index];
    if (slot && !slot->used) {
        slot->used = true;
        state->used[state->used_count++] = index;
    }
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

/* Queues a candidate for its rule, unless only the first match is wanted and an earlier one is
 * known. False when out of memory. */
static bool queue_candidate(struct confirm_state *state, const struct sink *sink, struct hit hit)
{
    struct rule_slot *slot = slot_of(state, hit.rule);
    if (!slot)
        return false;
    struct verify_state *progress = &slot->progress;
    if (sink->first_only && !state->confirm->rules[hit.rule].every_end && slot->first_match &&
        hit.end >= slot->first_match)
        return true;
    if (!ARRAY_RESERVE(progress->ends, progress->capacity, progress->count + 1))
        return false;
    slot->unsorted |= progress->count && progress->ends[progress->count - 1] > hit.end;
    progress->ends[progress->count++] = hit.end;
    if (!slot->pending)
        state->pending[state->pending_count++] = hit.rule;
    slot->pending = true;
    return true;
}

/* Queues all that the prefilters have pushed on one worker. */
static void queue_candidates(struct confirm_state *state, const struct worker *worker)
{
    struct confirm_scratch *scratch = worker->scratch;
    drain(&scratch->sink);
    bool ok = !scratch->sink.out_of_memory;
    for (size_t i = 0; ok && i < scratch->hit_count; i++)
        ok = queue_candidate(state, worker->sink, scratch->hits[i]);
    worker->sink->out_of_memory |= !ok;
    scratch->sink.out_of_memory = false;
    scratch->hit_count = 0;
}

static struct verify_context context_for(const struct confirm_state *state,
                                         const struct worker *worker, const struct view *view,
                                         uint32_t index)
{
    struct confirm_scratch *scratch = worker->scratch;
    return (struct verify_context){&state->confirm->rules[index].verifier,
                                   &state->slots[index]->progress, &scratch->workspace,
                                   &scratch->caches[index], view};
}

/* The arguments of the tasks that verify the pending rules. */
struct verify_batch {
    struct confirm_state *state;
    const struct worker *workers;
    const struct view *view;
};

/* A task of the pool: verifies one pending rule. No other task touches its slot. */
static void verify_rule(void *arg, size_t task, unsigned thread)
{
    const struct verify_batch *batch = arg;
    const struct worker *worker = &batch->workers[thread];
    uint32_t index = batch->state->pending[task], rule = batch->state->confirm->rules[index].rule;
    struct rule_slot *slot = batch->state->slots[index];
    struct verify_state *progress = &slot->progress;
    if (slot->unsorted)
        search_sort_u64(progress->ends, progress->count);
    slot->unsorted = false;
    bool was_incomplete = progress->incomplete;
    struct verify_context ctx = context_for(batch->state, worker, batch->view, index);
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

/* Verifies every rule that has candidates. A rule stays pending if some must wait for more
 * bytes. */
static void verify_pending(struct verify_batch batch, struct riffle_pool *pool, unsigned width)
{
    struct confirm_state *state = batch.state;
    for (unsigned i = 0; i < width; i++)
        queue_candidates(state, &batch.workers[i]);
    if (state->pending_count == 0)
        return;
    pool_for(pool, width, state->pending_count, verify_rule, &batch);
    size_t kept = 0;
    for (size_t i = 0; i < state->pending_count; i++) {
        struct rule_slot *slot = state->slots[state->pending[i]];
        slot->pending = slot->progress.count > 0;
        if (slot->pending)
            state->pending[kept++] = state->pending[i];
    }
    state->pending_count = kept;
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
        verify_pending((struct verify_batch){state, worker, view}, NULL, 1);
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
    verify_pending((struct verify_batch){state, chunks->workers, view}, chunks->pool,
                   chunks->width);
}

/* The Pike VM of a min_length rule must read the bytes that are leaving, even if the rule has had
 * no candidate yet: a later match may start in them. */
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
    verify_pending((struct verify_batch){state, worker, view}, NULL, 1);
    for (uint32_t i = 0; i < confirm->rule_count; i++) {
        if (!confirm->rules[i].verifier.exact)
            continue;
        if (!slot_of(state, i)) {
            worker->sink->out_of_memory = true;
            return;
        }
        struct verify_context ctx = context_for(state, worker, view, i);
        worker->sink->out_of_memory |= !verifier_retire(&ctx, keep);
    }
}

/* A waiting candidate may yet be a match, so nothing from the first of them on is settled. */
static uint64_t settled(const struct matcher *matcher, const void *own)
{
    const struct confirm_state *state = own;
    uint64_t least = matcher_list_settled(&state->confirm->prefilters, state->prefilters);
    for (size_t i = 0; i < state->pending_count; i++)
        least = MIN(least, state->slots[state->pending[i]]->progress.ends[0]);
    return least;
}

static size_t confirm_matcher_bytes(const struct matcher *matcher)
{
    const struct confirm_matcher *confirm = (const struct confirm_matcher *)matcher;
    size_t bytes = sizeof *confirm + confirm->rule_count * sizeof *confirm->rules;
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
    free(confirm->rules);
    free(confirm);
}

const struct matcher_ops confirm_matcher_ops = {
    .advance = advance,
    .split = split,
    .retire = retire,
    .settled = settled,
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
