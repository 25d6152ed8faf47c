/* Drives chunks through survey, link and replay (chunk.h): one at a time on one worker, or all of
 * a split at once. Both do the same work for each byte, so workers add up. */
#include "core/engines/dfa/automaton.h"

#include "core/base/pool.h"
#include "core/engines/dfa/surveyors.h"

enum {
    /* A chunk that one worker cuts for itself is still in the cache when it is replayed. Its lanes
     * are an odd number of cache lines apart. */
    OWN_CHUNK_BYTES = LANES * 64 * 511,
    PROBE_BYTES = 64,
};

struct place {
    uint32_t state;
    bool held; /* Its WHEN_BEFORE_IF_MORE reports wait for another byte. */
    bool finished;
    uint64_t offset;
};

struct scratch {
    struct chunk *chunks; /* For split(). */
    size_t chunk_capacity;
    uint64_t surveyors[];
};

static const struct automaton *automaton_of(const struct matcher *matcher)
{
    return (const struct automaton *)matcher;
}

static struct reader reader_for(const struct automaton *automaton, const struct worker *worker,
                                const struct view *view)
{
    return (struct reader){&automaton->machine, view, worker->sink};
}

static void *surveyors_scratch(const struct worker *worker)
{
    return ((struct scratch *)worker->scratch)->surveyors;
}

/* Pushes what is due at `from`, before a byte is read. */
static void resume(const struct reader *reader, const struct place *place, uint64_t from,
                   uint64_t to)
{
    if (from == 0)
        machine_report(reader, place->state, 0, WHEN_NOW);
    if (place->held && to > from)
        machine_report(reader, place->state, from, WHEN_BEFORE_IF_MORE);
}

static void suspend(const struct reader *reader, struct place *place, uint64_t to)
{
    place->offset = to;
    place->held = to == reader->view->end;
    place->finished = place->held && reader->view->last;
    if (place->finished)
        machine_report(reader, place->state, to, WHEN_NOW_IF_END | WHEN_BEFORE_IF_END);
}

/* An anchored rule is mostly decided within a few bytes. Reading those first spares a survey. */
static uint64_t probe(const struct reader *reader, struct place *place, uint64_t from, uint64_t to)
{
    if (!(reader->machine->any_trait & TRAIT_ABSORBS))
        return from;
    uint64_t end = MIN(to, from + PROBE_BYTES);
    place->state = machine_read(reader, place->state, from, end);
    return end;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    const struct surveyor *surveyor = automaton_of(matcher)->surveyor;
    struct reader reader = reader_for(automaton_of(matcher), worker, view);
    struct place *place = state;
    if (place->finished)
        return;
    resume(&reader, place, from, to);
    from = probe(&reader, place, from, to);
    while (surveyor && (to - from) / LANES >= surveyor->min_stride &&
           !machine_rests(reader.machine, place->state)) {
        struct chunk chunk;
        chunk.from = from;
        chunk.to = from = to - from < OWN_CHUNK_BYTES * 5 / 4 ? to : from + OWN_CHUNK_BYTES;
        chunk_survey(surveyor, surveyors_scratch(worker), &reader, &chunk, 1);
        place->state = chunk_link(surveyor, &reader, &chunk, place->state);
        chunk_replay(&reader, &chunk);
    }
    place->state = machine_read(&reader, place->state, from, to);
    suspend(&reader, place, to);
}

struct job {
    const struct automaton *automaton;
    const struct split *split;
    const struct view *view;
    struct chunk *chunks;
};

static void survey_task(void *context, size_t index, unsigned slot)
{
    const struct job *job = context;
    const struct worker *worker = &job->split->workers[slot];
    struct reader reader = reader_for(job->automaton, worker, job->view);
    chunk_survey(job->automaton->surveyor, surveyors_scratch(worker), &reader, &job->chunks[index],
                 pool_width(job->split->pool, job->split->width));
}

static void replay_task(void *context, size_t index, unsigned slot)
{
    const struct job *job = context;
    struct reader reader = reader_for(job->automaton, &job->split->workers[slot], job->view);
    chunk_replay(&reader, &job->chunks[index]);
}

/* Reads from `from`, which lies in the split's first chunk or at its end, to the split's end. */
static uint32_t read_split(struct job *job, const struct reader *reader, uint32_t state,
                           uint64_t from)
{
    const struct split *split = job->split;
    for (size_t i = 0; i < split->count; i++) {
        job->chunks[i].from = i ? split->cuts[i] : from;
        job->chunks[i].to = split->cuts[i + 1];
    }
    pool_for(split->pool, split->width, split->count, survey_task, job);
    uint64_t replay_bytes = 0;
    for (size_t i = 0; i < split->count; i++) {
        struct chunk *chunk = &job->chunks[i];
        state = chunk_link(job->automaton->surveyor, reader, chunk, state);
        replay_bytes += chunk->may_match ? LANES * (chunk->converged - chunk->head) : 0;
    }
    /* Little work is done sooner than a worker is woken. */
    pool_for(split->pool, replay_bytes > OWN_CHUNK_BYTES / 4 ? split->width : 1, split->count,
             replay_task, job);
    return state;
}

static void split_input(const struct matcher *matcher, const struct split *split, void *state,
                        const struct view *view)
{
    struct job job = {.automaton = automaton_of(matcher), .split = split, .view = view};
    struct scratch *scratch = split->workers->scratch;
    uint64_t from = split->cuts[0], to = split->cuts[split->count];
    if (!job.automaton->surveyor ||
        !ARRAY_RESERVE(scratch->chunks, scratch->chunk_capacity, split->count)) {
        advance(matcher, split->workers, state, view, from, to);
        return;
    }
    struct reader reader = reader_for(job.automaton, split->workers, view);
    struct place *place = state;
    job.chunks = scratch->chunks;
    resume(&reader, place, from, to);
    from = probe(&reader, place, from, split->cuts[1]);
    if (!machine_rests(reader.machine, place->state))
        place->state = read_split(&job, &reader, place->state, from);
    suspend(&reader, place, to);
}

static uint64_t settled(const struct matcher *matcher, const void *state)
{
    const struct place *place = state;
    unsigned traits = automaton_of(matcher)->machine.traits[place->state];
    if (place->finished)
        return place->offset + 1;
    if (traits & TRAIT_BEFORE_OPEN)
        return place->offset - 1;
    return place->offset + (place->offset > 0 && !(traits & TRAIT_NOW_OPEN));
}

static size_t fixed_scratch_bytes(const struct matcher *matcher)
{
    const struct surveyor *surveyor = automaton_of(matcher)->surveyor;
    return sizeof(struct scratch) + (surveyor ? surveyor->scratch_bytes : 0);
}

static void *scratch_new(const struct matcher *matcher)
{
    return calloc(1, fixed_scratch_bytes(matcher));
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    return fixed_scratch_bytes(matcher) +
           ((const struct scratch *)scratch)->chunk_capacity * sizeof(struct chunk);
}

static void scratch_free(void *scratch)
{
    if (scratch)
        free(((struct scratch *)scratch)->chunks);
    free(scratch);
}

static void *state_new(const struct matcher *matcher)
{
    return calloc(1, sizeof(struct place));
}

static void state_reset(const struct matcher *matcher, void *state)
{
    *(struct place *)state = (struct place){0};
}

static size_t state_bytes(const struct matcher *matcher, const void *state)
{
    return sizeof(struct place);
}

static size_t bytes(const struct matcher *matcher)
{
    const struct automaton *automaton = automaton_of(matcher);
    return sizeof *automaton + automaton->rule_count * sizeof *automaton->rules +
           machine_bytes(&automaton->machine) +
           (automaton->surveyor ? automaton->surveyor->bytes : 0);
}

static void automaton_free(struct matcher *matcher)
{
    struct automaton *automaton = (struct automaton *)matcher;
    if (automaton->surveyor)
        automaton->surveyor->ops->free(automaton->surveyor);
    machine_fini(&automaton->machine);
    free(automaton->rules);
    free(automaton);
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
    .explain = automaton_explain,
    .free = automaton_free,
};

void group_fini(struct group *group)
{
    free(group->rules);
    dfa_fini(&group->dfa);
    sfa_fini(&group->sfa);
    *group = (struct group){0};
}

static bool equip(struct automaton *automaton, struct group *group, enum isa isa)
{
    if (!machine_init(&automaton->machine, &group->dfa))
        return false;
    if (group->form == FORM_SHUFFLE)
        automaton->surveyor = shuffle_surveyor_new(&automaton->machine, isa);
    else if (group->form == FORM_SFA)
        automaton->surveyor = sfa_surveyor_new(&automaton->machine, &group->sfa);
    else if (group->form == FORM_PAREM)
        automaton->surveyor = parem_surveyor_new(&automaton->machine);
    return automaton->surveyor || group->form == FORM_SERIAL;
}

struct matcher *automaton_new(struct group *group, const struct build *build)
{
    struct automaton *automaton = calloc(1, sizeof *automaton);
    if (automaton) {
        automaton->matcher.ops = &ops;
        automaton->form = group->form;
        automaton->engine = build->engine;
        automaton->rules = group->rules;
        automaton->rule_count = group->rule_count;
        group->rules = NULL;
        if (!equip(automaton, group, build->isa)) {
            automaton_free(&automaton->matcher);
            automaton = NULL;
        }
    }
    group_fini(group);
    return automaton ? &automaton->matcher : NULL;
}
