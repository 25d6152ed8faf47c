/* Each range is scanned by the finders first. Their candidates are then filed by rule, and the
 * rules that have any are judged, on several workers when the range was split. */
#include "core/engines/confirm/court.h"

#include "core/base/pool.h"

enum {
    SINK_HITS = 256,
    /* A range is judged in slices of this size, which bounds the candidates held at once. */
    SLICE_BYTES = 256 << 10,
    KEPT_ENDS = 1 << 10,
};

struct scratch {
    struct sink sink; /* The finders'. */
    struct hit buffer[SINK_HITS];
    struct hit *hits; /* Drained, and not yet filed. */
    size_t hit_count, hit_capacity;
    struct desk desk;
    const struct court *court;
    struct origin_cache *caches; /* By rule. */
    void *finders[];
};

struct file {
    struct docket docket;
    uint64_t first_match; /* Plus one; 0 before there is one. */
    bool used, open, unsorted;
};

struct state {
    const struct court *court;
    struct file **files;   /* By rule; NULL until it is needed. */
    uint32_t *used, *open; /* The rules whose file is not new, and those with candidates. */
    size_t used_count, open_count;
    void *finders[];
};

/* ---- Scratch ---- */

static void drain(struct sink *sink)
{
    struct scratch *scratch = (struct scratch *)sink;
    size_t count = (size_t)(sink->at - sink->hits);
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
    struct scratch *scratch = own;
    const struct court *court = scratch->court;
    for (size_t i = 0; i < court->finders.count; i++)
        if (scratch->finders[i])
            court->finders.items[i]->ops->scratch_free(scratch->finders[i]);
    for (size_t i = 0; scratch->caches && i < court->rule_count; i++)
        origin_cache_fini(&scratch->caches[i]);
    desk_fini(&scratch->desk);
    free(scratch->caches);
    free(scratch->hits);
    free(scratch);
}

static void *scratch_new(const struct matcher *matcher)
{
    const struct court *court = (const struct court *)matcher;
    struct scratch *scratch = calloc(1, sizeof *scratch + court->finders.count * sizeof(void *));
    if (!scratch)
        return NULL;
    scratch->court = court;
    scratch->sink = (struct sink){.hits = scratch->buffer,
                                  .at = scratch->buffer,
                                  .limit = scratch->buffer + SINK_HITS,
                                  .drain = drain};
    bool ok = (scratch->caches = calloc(court->rule_count, sizeof *scratch->caches));
    for (size_t i = 0; ok && i < court->finders.count; i++) {
        const struct matcher *finder = court->finders.items[i];
        ok = !finder->ops->scratch_new || (scratch->finders[i] = finder->ops->scratch_new(finder));
    }
    if (ok)
        return scratch;
    scratch_free(scratch);
    return NULL;
}

static size_t scratch_bytes(const struct matcher *matcher, const void *own)
{
    const struct scratch *scratch = own;
    const struct court *court = scratch->court;
    size_t bytes = sizeof *scratch + scratch->hit_capacity * sizeof *scratch->hits +
                   court->rule_count * sizeof *scratch->caches + scratch->desk.shared.bytes;
    for (size_t i = 0; i < court->finders.count; i++) {
        const struct matcher *finder = court->finders.items[i];
        if (finder->ops->scratch_bytes)
            bytes += finder->ops->scratch_bytes(finder, scratch->finders[i]);
    }
    return bytes;
}

/* ---- State ---- */

static void state_free(void *own)
{
    struct state *state = own;
    const struct court *court = state->court;
    for (size_t i = 0; i < court->finders.count; i++)
        if (state->finders[i])
            court->finders.items[i]->ops->state_free(state->finders[i]);
    for (size_t i = 0; state->files && i < court->rule_count; i++) {
        if (state->files[i])
            docket_fini(&state->files[i]->docket);
        free(state->files[i]);
    }
    free(state->files);
    free(state->used);
    free(state->open);
    free(state);
}

static void *state_new(const struct matcher *matcher)
{
    const struct court *court = (const struct court *)matcher;
    struct state *state = calloc(1, sizeof *state + court->finders.count * sizeof(void *));
    if (!state)
        return NULL;
    state->court = court;
    state->files = calloc(court->rule_count, sizeof *state->files);
    state->used = calloc(court->rule_count, sizeof *state->used);
    state->open = calloc(court->rule_count, sizeof *state->open);
    bool ok = state->files && state->used && state->open;
    for (size_t i = 0; ok && i < court->finders.count; i++) {
        const struct matcher *finder = court->finders.items[i];
        ok = !finder->ops->state_new || (state->finders[i] = finder->ops->state_new(finder));
    }
    if (ok)
        return state;
    state_free(state);
    return NULL;
}

static void state_reset(const struct matcher *matcher, void *own)
{
    struct state *state = own;
    const struct matcher_list *finders = &state->court->finders;
    for (size_t i = 0; i < finders->count; i++)
        if (state->finders[i])
            finders->items[i]->ops->state_reset(finders->items[i], state->finders[i]);
    while (state->used_count) {
        struct file *file = state->files[state->used[--state->used_count]];
        docket_reset(&file->docket);
        file->first_match = 0;
        file->used = file->open = file->unsorted = false;
    }
    state->open_count = 0;
}

static size_t state_bytes(const struct matcher *matcher, const void *own)
{
    const struct state *state = own;
    const struct court *court = state->court;
    size_t bytes = sizeof *state + court->rule_count * (sizeof(void *) + 2 * sizeof(uint32_t));
    for (size_t i = 0; i < court->rule_count; i++)
        if (state->files[i])
            bytes += sizeof(struct file) +
                     docket_bytes(&state->files[i]->docket, &court->rules[i].judge);
    for (size_t i = 0; i < court->finders.count; i++) {
        const struct matcher *finder = court->finders.items[i];
        if (state->finders[i] && finder->ops->state_bytes)
            bytes += finder->ops->state_bytes(finder, state->finders[i]);
    }
    return bytes;
}

/* NULL when out of memory. */
static struct file *file_of(struct state *state, uint32_t index)
{
    if (!state->files[index])
        state->files[index] = calloc(1, sizeof *state->files[index]);
    struct file *file = state->files[index];
    if (file && !file->used) {
        file->used = true;
        state->used[state->used_count++] = index;
    }
    return file;
}

/* ---- Candidates ---- */

static struct worker finder_worker(const struct worker *worker, size_t finder)
{
    struct scratch *scratch = worker->scratch;
    scratch->sink.horizon = worker->sink->horizon;
    return (struct worker){scratch->finders[finder], &scratch->sink};
}

static bool file_hit(struct state *state, const struct sink *sink, struct hit hit)
{
    struct file *file = file_of(state, hit.rule);
    if (!file)
        return false;
    struct docket *docket = &file->docket;
    if (sink->first_only && !state->court->rules[hit.rule].every_end && file->first_match &&
        hit.end >= file->first_match)
        return true;
    if (!ARRAY_RESERVE(docket->ends, docket->capacity, docket->count + 1))
        return false;
    file->unsorted |= docket->count && docket->ends[docket->count - 1] > hit.end;
    docket->ends[docket->count++] = hit.end;
    if (!file->open)
        state->open[state->open_count++] = hit.rule;
    file->open = true;
    return true;
}

static void file_hits(struct state *state, const struct worker *worker)
{
    struct scratch *scratch = worker->scratch;
    drain(&scratch->sink);
    bool ok = !scratch->sink.out_of_memory;
    for (size_t i = 0; ok && i < scratch->hit_count; i++)
        ok = file_hit(state, worker->sink, scratch->hits[i]);
    worker->sink->out_of_memory |= !ok;
    scratch->sink.out_of_memory = false;
    scratch->hit_count = 0;
}

static int compare_ends(const void *a, const void *b)
{
    uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;
    return (x > y) - (x < y);
}

static struct hearing hearing_for(const struct state *state, const struct worker *worker,
                                  const struct view *view, uint32_t index)
{
    struct scratch *scratch = worker->scratch;
    return (struct hearing){&state->court->rules[index].judge, &state->files[index]->docket,
                            &scratch->desk, &scratch->caches[index], view};
}

struct session {
    struct state *state;
    const struct worker *workers;
    const struct view *view;
};

static void judge_rule(void *context, size_t task, unsigned slot)
{
    const struct session *session = context;
    const struct worker *worker = &session->workers[slot];
    uint32_t index = session->state->open[task], rule = session->state->court->rules[index].rule;
    struct file *file = session->state->files[index];
    struct docket *docket = &file->docket;
    if (file->unsorted)
        qsort(docket->ends, docket->count, sizeof *docket->ends, compare_ends);
    file->unsorted = false;
    bool was_incomplete = docket->incomplete;
    struct hearing hearing = hearing_for(session->state, worker, session->view, index);
    uint64_t first = judge_decide(&hearing, worker->sink, rule);
    if (first < file->first_match - 1)
        file->first_match = first + 1;
    if (docket->incomplete && !was_incomplete)
        worker->sink->incomplete(worker->sink, rule, docket->incomplete);
    if (docket->count == 0 && docket->capacity > KEPT_ENDS) {
        free(docket->ends);
        docket->ends = NULL;
        docket->capacity = 0;
    }
}

static void judge_all(struct session session, struct riffle_pool *pool, unsigned width)
{
    struct state *state = session.state;
    for (unsigned i = 0; i < width; i++)
        file_hits(state, &session.workers[i]);
    if (state->open_count == 0)
        return;
    pool_for(pool, width, state->open_count, judge_rule, &session);
    size_t kept = 0;
    for (size_t i = 0; i < state->open_count; i++) {
        struct file *file = state->files[state->open[i]];
        file->open = file->docket.count > 0;
        if (file->open)
            state->open[kept++] = state->open[i];
    }
    state->open_count = kept;
}

/* ---- The matcher ---- */

static void run_finder(const struct state *state, size_t index, const struct worker *worker,
                       const struct view *view, uint64_t from, uint64_t to)
{
    const struct matcher *finder = state->court->finders.items[index];
    struct worker own = finder_worker(worker, index);
    if (state->finders[index] || from < to)
        finder->ops->advance(finder, &own, state->finders[index], view, from, to);
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *own,
                    const struct view *view, uint64_t from, uint64_t to)
{
    struct state *state = own;
    do {
        uint64_t reached = from + MIN(to - from, (uint64_t)SLICE_BYTES);
        for (size_t i = 0; i < state->court->finders.count; i++)
            run_finder(state, i, worker, view, from, reached);
        judge_all((struct session){state, worker, view}, NULL, 1);
        from = reached;
    } while (from < to);
}

static void split(const struct matcher *matcher, const struct split *chunks, void *own,
                  const struct view *view)
{
    struct state *state = own;
    struct worker *workers = calloc(chunks->width, sizeof *workers);
    struct split inner = *chunks;
    inner.workers = workers;
    for (size_t i = 0; i < state->court->finders.count; i++) {
        const struct matcher *finder = state->court->finders.items[i];
        if (!workers || !finder->ops->split) {
            run_finder(state, i, chunks->workers, view, chunks->cuts[0],
                       chunks->cuts[chunks->count]);
            continue;
        }
        for (unsigned k = 0; k < chunks->width; k++)
            workers[k] = finder_worker(&chunks->workers[k], i);
        finder->ops->split(finder, &inner, state->finders[i], view);
    }
    free(workers);
    judge_all((struct session){state, chunks->workers, view}, chunks->pool, chunks->width);
}

static void retire(const struct matcher *matcher, const struct worker *worker, void *own,
                   const struct view *view, uint64_t keep)
{
    struct state *state = own;
    const struct court *court = state->court;
    for (size_t i = 0; i < court->finders.count; i++) {
        const struct matcher *finder = court->finders.items[i];
        struct worker inner = finder_worker(worker, i);
        if (finder->ops->retire)
            finder->ops->retire(finder, &inner, state->finders[i], view, keep);
    }
    judge_all((struct session){state, worker, view}, NULL, 1);
    for (uint32_t i = 0; i < court->rule_count; i++) {
        if (!court->rules[i].judge.exact)
            continue;
        if (!file_of(state, i)) {
            worker->sink->out_of_memory = true;
            return;
        }
        struct hearing hearing = hearing_for(state, worker, view, i);
        worker->sink->out_of_memory |= !judge_retire(&hearing, keep);
    }
}

static uint64_t settled(const struct matcher *matcher, const void *own)
{
    const struct state *state = own;
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < state->court->finders.count; i++) {
        const struct matcher *finder = state->court->finders.items[i];
        if (finder->ops->settled)
            least = MIN(least, finder->ops->settled(finder, state->finders[i]));
    }
    for (size_t i = 0; i < state->open_count; i++)
        least = MIN(least, state->files[state->open[i]]->docket.ends[0]);
    return least;
}

static size_t court_bytes(const struct matcher *matcher)
{
    const struct court *court = (const struct court *)matcher;
    size_t bytes = sizeof *court + court->rule_count * sizeof *court->rules;
    for (size_t i = 0; i < court->rule_count; i++)
        bytes += judge_bytes(&court->rules[i].judge);
    for (size_t i = 0; i < court->finders.count; i++)
        bytes += court->finders.items[i]->ops->bytes(court->finders.items[i]);
    return bytes;
}

static void court_free(struct matcher *matcher)
{
    struct court *court = (struct court *)matcher;
    for (size_t i = 0; i < court->finders.count; i++)
        matcher_free(court->finders.items[i]);
    for (size_t i = 0; i < court->rule_count; i++)
        judge_fini(&court->rules[i].judge);
    free(court->finders.items);
    free(court->rules);
    free(court);
}

const struct matcher_ops court_ops = {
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
    .bytes = court_bytes,
    .explain = court_explain,
    .free = court_free,
};
