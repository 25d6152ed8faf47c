/* Implements matcher_ops for a DFA, by taking chunks through the three steps of chunk.h.
 * advance() takes one chunk at a time on one worker, and split_input() takes all the chunks of a
 * split at once. Both do the same work for each byte, so more workers give a proportional gain. */
#include "core/engines/dfa/matcher.h"

#include "core/base/pool.h"
#include "core/engines/dfa/enumerators.h"

enum {
    /* The size of the chunks that a lone worker cuts for itself. Such a chunk is still in the
     * cache when it is replayed, and its lanes are an odd number of cache lines apart, so that
     * they use different cache sets. */
    OWN_CHUNK_BYTES = DFA_LANES * 64 * 511,
    /* How much read_prefix() reads. */
    PREFIX_BYTES = 64,
};

/* The matcher's state for one input. All zero is the start. */
struct dfa_position {
    uint32_t state;
    bool held;     /* Its WHEN_BEFORE_IF_MORE reports wait for another byte. */
    bool finished; /* The input's end has been reported. */
    uint64_t offset;
};

struct dfa_scratch {
    struct dfa_chunk *chunks; /* For split(). */
    size_t chunk_capacity;
    uint64_t enumerator[]; /* The enumerator's scratch_bytes. */
};

static const struct dfa_matcher *self_of(const struct matcher *matcher)
{
    return (const struct dfa_matcher *)matcher;
}

static struct dfa_reader reader_for(const struct dfa_matcher *self, const struct worker *worker,
                                    const struct view *view)
{
    return (struct dfa_reader){&self->exec, view, worker->sink};
}

static void *enumerator_scratch(const struct worker *worker)
{
    return ((struct dfa_scratch *)worker->scratch)->enumerator;
}

/* Pushes the matches that are due at `from` before a byte is read: those of the start state, and
 * those that were waiting to learn that the input goes on. */
static void resume(const struct dfa_reader *reader, const struct dfa_position *position,
                   uint64_t from, uint64_t to)
{
    assert(from <= to && to <= reader->view->end);
    if (from == 0)
        dfa_report_state(reader, position->state, 0, WHEN_NOW);
    if (position->held && to > from)
        dfa_report_state(reader, position->state, from, WHEN_BEFORE_IF_MORE);
}

/* Records that the input has been read up to `to`, and pushes the matches that need the input's
 * end if this is it. */
static void suspend(const struct dfa_reader *reader, struct dfa_position *position, uint64_t to)
{
    position->offset = to;
    position->held = to == reader->view->end;
    position->finished = position->held && reader->view->last;
    if (position->finished)
        dfa_report_state(reader, position->state, to, WHEN_NOW_IF_END | WHEN_BEFORE_IF_END);
}

/* Reads the first few bytes in order, and returns the offset after them. An anchored rule
 * usually reaches its dead state there, which saves enumerating the rest. */
static uint64_t read_prefix(const struct dfa_reader *reader, struct dfa_position *position,
                            uint64_t from, uint64_t to)
{
    if (!(reader->exec->any_trait & TRAIT_ABSORBS))
        return from;
    uint64_t end = MIN(to, from + PREFIX_BYTES);
    position->state = dfa_read(reader, position->state, from, end);
    return end;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    const struct dfa_enumerator *enumerator = self_of(matcher)->enumerator;
    struct dfa_reader reader = reader_for(self_of(matcher), worker, view);
    struct dfa_position *position = state;
    if (position->finished)
        return;
    resume(&reader, position, from, to);
    from = read_prefix(&reader, position, from, to);
    while (enumerator && (to - from) / DFA_LANES >= enumerator->min_stride &&
           !dfa_exec_is_dead(reader.exec, position->state)) {
        struct dfa_chunk chunk;
        chunk.from = from;
        chunk.to = from = to - from < OWN_CHUNK_BYTES * 5 / 4 ? to : from + OWN_CHUNK_BYTES;
        dfa_chunk_enumerate(enumerator, enumerator_scratch(worker), &reader, &chunk, 1);
        position->state = dfa_chunk_link(enumerator, &reader, &chunk, position->state);
        dfa_chunk_replay(&reader, &chunk);
    }
    position->state = dfa_read(&reader, position->state, from, to);
    suspend(&reader, position, to);
}

struct split_job {
    const struct dfa_matcher *matcher;
    const struct split *split;
    const struct view *view;
    struct dfa_chunk *chunks;
};

static void enumerate_task(void *context, size_t index, unsigned slot)
{
    const struct split_job *job = context;
    const struct worker *worker = &job->split->workers[slot];
    struct dfa_reader reader = reader_for(job->matcher, worker, job->view);
    dfa_chunk_enumerate(job->matcher->enumerator, enumerator_scratch(worker), &reader,
                        &job->chunks[index], pool_width(job->split->pool, job->split->width));
}

static void replay_task(void *context, size_t index, unsigned slot)
{
    const struct split_job *job = context;
    struct dfa_reader reader = reader_for(job->matcher, &job->split->workers[slot], job->view);
    dfa_chunk_replay(&reader, &job->chunks[index]);
}

/* Reads from `from`, which lies in the split's first chunk or at its end, to the split's end,
 * and returns the state there. */
static uint32_t read_split(struct split_job *job, const struct dfa_reader *reader, uint32_t state,
                           uint64_t from)
{
    assert(from >= job->split->cuts[0] && from <= job->split->cuts[1]);
    const struct split *split = job->split;
    for (size_t i = 0; i < split->count; i++) {
        job->chunks[i].from = i ? split->cuts[i] : from;
        job->chunks[i].to = split->cuts[i + 1];
    }
    pool_for(split->pool, split->width, split->count, enumerate_task, job);
    uint64_t replay_bytes = 0;
    for (size_t i = 0; i < split->count; i++) {
        struct dfa_chunk *chunk = &job->chunks[i];
        state = dfa_chunk_link(job->matcher->enumerator, reader, chunk, state);
        replay_bytes += chunk->may_match ? DFA_LANES * (chunk->converged - chunk->head) : 0;
    }
    /* A short replay takes less time than waking another worker. */
    pool_for(split->pool, replay_bytes > OWN_CHUNK_BYTES / 4 ? split->width : 1, split->count,
             replay_task, job);
    return state;
}

static void split_input(const struct matcher *matcher, const struct split *split, void *state,
                        const struct view *view)
{
    struct split_job job = {.matcher = self_of(matcher), .split = split, .view = view};
    struct dfa_scratch *scratch = split->workers->scratch;
    uint64_t from = split->cuts[0], to = split->cuts[split->count];
    if (!job.matcher->enumerator ||
        !ARRAY_RESERVE(scratch->chunks, scratch->chunk_capacity, split->count)) {
        advance(matcher, split->workers, state, view, from, to);
        return;
    }
    struct dfa_reader reader = reader_for(job.matcher, split->workers, view);
    struct dfa_position *position = state;
    job.chunks = scratch->chunks;
    resume(&reader, position, from, to);
    from = read_prefix(&reader, position, from, split->cuts[1]);
    if (!dfa_exec_is_dead(reader.exec, position->state))
        position->state = read_split(&job, &reader, position->state, from);
    suspend(&reader, position, to);
}

/* A match is unsettled only while an assertion waits for what follows, so at most the last two
 * offsets are open. */
static uint64_t settled(const struct matcher *matcher, const void *state)
{
    const struct dfa_position *position = state;
    unsigned traits = self_of(matcher)->exec.traits[position->state];
    if (position->finished)
        return position->offset + 1;
    if (traits & TRAIT_BEFORE_OPEN)
        return position->offset - 1;
    return position->offset + (position->offset > 0 && !(traits & TRAIT_NOW_OPEN));
}

static size_t fixed_scratch_bytes(const struct matcher *matcher)
{
    const struct dfa_enumerator *enumerator = self_of(matcher)->enumerator;
    return sizeof(struct dfa_scratch) + (enumerator ? enumerator->scratch_bytes : 0);
}

static void *scratch_new(const struct matcher *matcher)
{
    return calloc(1, fixed_scratch_bytes(matcher));
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    return fixed_scratch_bytes(matcher) +
           ((const struct dfa_scratch *)scratch)->chunk_capacity * sizeof(struct dfa_chunk);
}

static void scratch_free(void *scratch)
{
    if (scratch)
        free(((struct dfa_scratch *)scratch)->chunks);
    free(scratch);
}

static void *state_new(const struct matcher *matcher)
{
    return calloc(1, sizeof(struct dfa_position));
}

static void state_reset(const struct matcher *matcher, void *state)
{
    *(struct dfa_position *)state = (struct dfa_position){0};
}

static size_t state_bytes(const struct matcher *matcher, const void *state)
{
    return sizeof(struct dfa_position);
}

static size_t bytes(const struct matcher *matcher)
{
    const struct dfa_matcher *self = self_of(matcher);
    return sizeof *self + self->rule_count * sizeof *self->rules + dfa_exec_bytes(&self->exec) +
           (self->enumerator ? self->enumerator->bytes : 0);
}

static void destroy(struct matcher *matcher)
{
    struct dfa_matcher *self = (struct dfa_matcher *)matcher;
    if (self->enumerator)
        self->enumerator->ops->free(self->enumerator);
    dfa_exec_fini(&self->exec);
    free(self->rules);
    free(self);
}

static const struct matcher_ops ops = {
    .advance = advance,
    .split = split_input,
    .settled = settled,
    .scratch_new = scratch_new,
    .scratch_bytes = scratch_bytes,
    .scratch_free = scratch_free,
    .state_new = state_new,
    .state_reset = state_reset,
    .state_bytes = state_bytes,
    .state_free = free,
    .bytes = bytes,
    .explain = dfa_matcher_explain,
    .free = destroy,
};

void dfa_group_fini(struct dfa_group *group)
{
    free(group->rules);
    dfa_fini(&group->dfa);
    sfa_fini(&group->sfa);
    *group = (struct dfa_group){0};
}

static bool init_enumerator(struct dfa_matcher *self, struct dfa_group *group, enum isa isa)
{
    if (!dfa_exec_init(&self->exec, &group->dfa))
        return false;
    if (group->form == DFA_FORM_SHENG)
        self->enumerator = sheng_enumerator_new(&self->exec, isa);
    else if (group->form == DFA_FORM_SFA)
        self->enumerator = sfa_enumerator_new(&self->exec, &group->sfa);
    else if (group->form == DFA_FORM_PAREM)
        self->enumerator = parem_enumerator_new(&self->exec);
    return self->enumerator || group->form == DFA_FORM_SERIAL;
}

struct matcher *dfa_matcher_new(struct dfa_group *group, const struct build *build)
{
    struct dfa_matcher *self = calloc(1, sizeof *self);
    if (self) {
        self->matcher.ops = &ops;
        self->form = group->form;
        self->engine = build->engine;
        self->rules = group->rules;
        self->rule_count = group->rule_count;
        group->rules = NULL;
        if (!init_enumerator(self, group, build->isa)) {
            destroy(&self->matcher);
            self = NULL;
        }
    }
    dfa_group_fini(group);
    return self ? &self->matcher : NULL;
}
