/* The matcher's table of operations, and the memory of its workers and of one input's state. */
#include "core/engines/hybrid/matcher.h"

#include "core/engines/hybrid/explain.h"
#include "core/engines/hybrid/scan/advance.h"

static struct hybrid_program *ref(struct hybrid_program *program)
{
    atomic_fetch_add_explicit(&program->references, 1, memory_order_relaxed);
    return program;
}

struct hybrid_program *hybrid_current_program(struct hybrid_matcher *self)
{
    pthread_mutex_lock(&self->lock);
    struct hybrid_program *program = ref(self->program);
    pthread_mutex_unlock(&self->lock);
    return program;
}

/* Takes the reference. Returns false when out of memory. */
static bool adopt(struct hybrid_worker *own, struct hybrid_program *program)
{
    learner_restart(&own->learner, &own->scratch);
    return hybrid_scratch_adopt(&own->scratch, program);
}

/* Brings a worker, and then the state, to the current program. A state's last call came before
 * this one, so the load cannot give an older program than the state has seen. */
static inline bool bring_up_to_date(const struct worker *worker, struct hybrid_state *state,
                                    const struct view *view, uint64_t from)
{
    struct hybrid_worker *own = worker->scratch;
    uint32_t generation = atomic_load_explicit(&own->owner->generation, memory_order_relaxed);
    if (UNLIKELY(generation != own->scratch.program->generation)) {
        if (!adopt(own, hybrid_current_program(own->owner))) {
            worker->sink->out_of_memory = true;
            return false;
        }
        generation = own->scratch.program->generation;
    }
    if (from == 0)
        state->generation = generation;
    else if (UNLIKELY(state->generation != generation))
        hybrid_migrate(&own->scratch, worker->sink, state, view, from);
    return true;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    struct hybrid_worker *own = worker->scratch;
    do {
        uint64_t end = from + learner_piece(&own->learner, to - from);
        if (!bring_up_to_date(worker, state, view, from))
            return;
        hybrid_advance(&own->scratch, worker->sink, state, view, from, end);
        if (learner_count(&own->learner, &own->scratch, view, from, end, end - from))
            learner_review(own, view, from, end);
        from = end;
    } while (from < to && !worker->sink->out_of_memory);
}

static void split(const struct matcher *matcher, const struct split *split, void *state,
                  const struct view *view)
{
    uint64_t from = split->cuts[0], to = split->cuts[split->count];
    struct hybrid_worker *first = split->workers[0].scratch;
    if (!bring_up_to_date(&split->workers[0], state, view, from))
        return;
    for (unsigned i = 1; i < split->width; i++) {
        struct hybrid_worker *other = split->workers[i].scratch;
        if (other->scratch.program != first->scratch.program &&
            !adopt(other, ref(first->scratch.program))) {
            split->workers[0].sink->out_of_memory = true;
            return;
        }
    }
    hybrid_split(split, state, view);
    /* The first worker's share stands for all. The others only keep their counts of bytes true. */
    uint64_t share = (to - from) / split->width;
    for (unsigned i = 1; i < split->width; i++)
        ((struct hybrid_worker *)split->workers[i].scratch)->learner.bytes += share;
    if (learner_count(&first->learner, &first->scratch, view, from, to, share))
        learner_review(first, view, from, to);
}

static void scratch_free(void *scratch)
{
    struct hybrid_worker *own = scratch;
    struct hybrid_matcher *self = own->owner;
    pthread_mutex_lock(&self->lock);
    for (struct hybrid_worker **link = &self->workers; *link; link = &(*link)->next) {
        if (*link != own)
            continue;
        *link = own->next;
        for (uint32_t u = 0; u < self->common.unit_count; u++)
            self->past_work[u] += own->scratch.cursors[u].work;
        break;
    }
    pthread_mutex_unlock(&self->lock);
    learner_fini(&own->learner);
    hybrid_scratch_fini(&own->scratch);
    free(own);
}

static void *scratch_new(const struct matcher *matcher)
{
    struct hybrid_matcher *self = hybrid_matcher_of(matcher);
    struct hybrid_worker *own = calloc(1, sizeof *own);
    if (!own)
        return NULL;
    own->owner = self;
    if (!hybrid_scratch_init(&own->scratch, hybrid_current_program(self)) ||
        !learner_init(&own->learner, &own->scratch)) {
        scratch_free(own);
        return NULL;
    }
    pthread_mutex_lock(&self->lock);
    own->next = self->workers;
    self->workers = own;
    pthread_mutex_unlock(&self->lock);
    return own;
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    const struct hybrid_worker *own = scratch;
    return sizeof *own + hybrid_scratch_bytes(&own->scratch) +
           learner_bytes(&own->learner, &own->scratch);
}

static size_t latch_words(const struct matcher *matcher)
{
    return ((size_t)hybrid_matcher_of(matcher)->common.latch_count + 63) / 64;
}

static void *state_new(const struct matcher *matcher)
{
    return calloc(1, sizeof(struct hybrid_state) + latch_words(matcher) * sizeof(uint64_t));
}

/* A scan of a whole input in one call has left the state as it was. */
static void state_reset(const struct matcher *matcher, void *opaque)
{
    struct hybrid_state *state = opaque;
    if (LIKELY(!state->begun))
        return;
    *state =
        (struct hybrid_state){.packed = state->packed, .packed_capacity = state->packed_capacity};
    memset(state->latched, 0, latch_words(matcher) * sizeof(uint64_t));
}

static size_t state_bytes(const struct matcher *matcher, const void *opaque)
{
    const struct hybrid_state *state = opaque;
    return sizeof *state + latch_words(matcher) * sizeof(uint64_t) + state->packed_capacity;
}

static void state_free(void *opaque)
{
    struct hybrid_state *state = opaque;
    free(state->packed);
    free(state);
}

static uint64_t settled(const struct matcher *matcher, const void *opaque)
{
    const struct hybrid_state *state = opaque;
    return state->unsettled ? state->committed + state->unsettled - 1 : UINT64_MAX;
}

static size_t matcher_bytes(const struct matcher *matcher)
{
    struct hybrid_matcher *self = hybrid_matcher_of(matcher);
    struct hybrid_program *program = hybrid_current_program(self);
    const struct hybrid_common *common = &self->common;
    size_t bytes = sizeof *self + program->bytes + common->rule_count * sizeof *common->rules +
                   common->unit_count * sizeof *self->past_work + common->plain_bytes;
    for (uint32_t u = 0; u < common->unit_count; u++)
        bytes += nfa_bytes(&program->units[u].automaton.nfa);
    bytes += program->literals ? program->literals->ops->bytes(program->literals) : 0;
    hybrid_program_unref(program);
    return bytes;
}

/* The rules of a group share its work equally. */
static void costs(const struct matcher *matcher, struct cost_listener *out)
{
    struct hybrid_matcher *self = hybrid_matcher_of(matcher);
    pthread_mutex_lock(&self->lock);
    for (uint32_t u = 0; u < self->common.unit_count; u++) {
        const struct hybrid_unit *unit = &self->program->units[u];
        uint64_t work = self->past_work[u], rules = unit->automaton.nfa.regex_count;
        for (const struct hybrid_worker *own = self->workers; own; own = own->next)
            work += atomic_load_explicit(&own->scratch.cursors[u].work, memory_order_relaxed);
        for (uint32_t i = 0; work >= rules * WORK_PER_NS && i < rules; i++)
            out->add(out, self->common.rules[unit->first_rule + i].number,
                     work / rules / WORK_PER_NS);
    }
    pthread_mutex_unlock(&self->lock);
}

static void free_matcher(struct matcher *matcher)
{
    struct hybrid_matcher *self = hybrid_matcher_of(matcher);
    assert(!self->workers);
    for (uint32_t u = 0; u < self->common.unit_count; u++)
        nfa_fini(&self->program->units[u].automaton.nfa);
    hybrid_program_unref(self->program);
    pthread_mutex_destroy(&self->lock);
    free(self->past_work);
    free(self->common.plain);
    free(self->common.rules);
    free(self);
}

const struct matcher_ops hybrid_ops = {
    .advance = advance,
    .split = split,
    .settled = settled,
    .scratch_new = scratch_new,
    .scratch_bytes = scratch_bytes,
    .scratch_free = scratch_free,
    .state_new = state_new,
    .state_reset = state_reset,
    .state_bytes = state_bytes,
    .state_free = state_free,
    .bytes = matcher_bytes,
    .explain = hybrid_explain,
    .costs = costs,
    .free = free_matcher,
};
