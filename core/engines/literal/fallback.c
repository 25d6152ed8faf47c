#include "core/engines/literal/fallback.h"

#include <pthread.h>
#include <stdatomic.h>

#include "core/engines/aho/aho.h"

enum {
    ROW_BYTES = 256 << 10,
    RELAY_HITS = 256
};

struct fallback {
    _Atomic(struct matcher *) automaton; /* Stored once, under the lock, with release order. */
    pthread_mutex_t lock;
    struct build build;
    bool too_large; /* Under the lock. */
};

/* Takes the automaton's hits, which are numbered by entry, and passes on those that are wanted. */
struct relay {
    struct sink sink;
    const struct group *group;
    struct sink *out;
    uint64_t first, end;
};

struct fallback *literal_fallback_new(const struct build *build)
{
    struct fallback *fallback = calloc(1, sizeof *fallback);
    if (!fallback || pthread_mutex_init(&fallback->lock, NULL) != 0) {
        free(fallback);
        return NULL;
    }
    /* The pool may be gone by the time of a scan. */
    fallback->build = (struct build){
        .engine = RIFFLE_ENGINE_AC, .isa = build->isa, .threads = 1, .max_bytes = build->max_bytes};
    return fallback;
}

void literal_fallback_free(struct fallback *fallback)
{
    if (!fallback)
        return;
    matcher_free(atomic_load_explicit(&fallback->automaton, memory_order_acquire));
    pthread_mutex_destroy(&fallback->lock);
    free(fallback);
}

size_t literal_fallback_bytes(const struct fallback *fallback)
{
    const struct matcher *built = atomic_load_explicit(&fallback->automaton, memory_order_acquire);
    return sizeof *fallback + (built ? built->ops->bytes(built) : 0);
}

static void build_automaton(const struct group *group)
{
    struct fallback *fallback = group->fallback;
    struct literal *literals = malloc(group->count * sizeof *literals);
    if (!literals)
        return;
    for (uint32_t i = 0; i < group->count; i++) {
        const struct entry *entry = &group->entries[i];
        literals[i] = (struct literal){group->text + entry->text, entry->len, i, entry->caseless};
    }
    struct matcher *built;
    struct riffle_error err;
    enum riffle_code code =
        aho_linear_new(literals, group->count, &fallback->build, ROW_BYTES, &built, &err);
    if (code == RIFFLE_OK)
        atomic_store_explicit(&fallback->automaton, built, memory_order_release);
    fallback->too_large = code == RIFFLE_ERR_TOO_LARGE;
    free(literals);
}

static const struct matcher *automaton_of(const struct group *group)
{
    struct fallback *fallback = group->fallback;
    if (!atomic_load_explicit(&fallback->automaton, memory_order_acquire)) {
        pthread_mutex_lock(&fallback->lock);
        if (!atomic_load(&fallback->automaton) && !fallback->too_large)
            build_automaton(group);
        pthread_mutex_unlock(&fallback->lock);
    }
    return atomic_load_explicit(&fallback->automaton, memory_order_acquire);
}

static void pass_on(struct sink *sink)
{
    const struct relay *relay = (const struct relay *)sink;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++) {
        const struct entry *entry = &relay->group->entries[hit->rule];
        uint64_t anchor = hit->end - entry->tail - 1;
        if (anchor >= relay->first && anchor < relay->end)
            sink_push(relay->out, entry->rule, hit->end);
    }
    sink->at = sink->hits;
    sink->horizon = relay->out->horizon;
}

bool literal_fallback_scan(const struct group *group, const struct range *range, uint64_t first,
                           uint64_t end)
{
    uint64_t from = MAX(first, range->from), to = MIN(end + group->traits.max_tail, range->to);
    if (from >= to)
        return true;
    const struct matcher *automaton = automaton_of(group);
    if (!automaton)
        return false;
    const struct matcher_ops *ops = automaton->ops;
    struct hit hits[RELAY_HITS];
    struct relay relay = {.group = group, .out = range->sink, .first = first, .end = end};
    relay.sink = (struct sink){hits, hits, hits + RELAY_HITS, pass_on, .horizon = UINT64_MAX};
    struct worker worker = {.sink = &relay.sink};
    if (ops->scratch_new) {
        worker.scratch = ops->scratch_new(automaton);
        if (!worker.scratch)
            return false;
    }
    ops->advance(automaton, &worker, NULL, range->view, from, to);
    pass_on(&relay.sink);
    range->sink->out_of_memory |= relay.sink.out_of_memory;
    if (worker.scratch)
        ops->scratch_free(worker.scratch);
    return true;
}
