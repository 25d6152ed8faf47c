/* Builds a group's automaton on first use, and scans a stretch of input with it. The filter and
 * the automaton divide the input by anchors, not by ends, so that each match is pushed by
 * exactly one of them. */
#include "core/engines/literal/fallback.h"

#include <pthread.h>
#include <stdatomic.h>

#include "core/engines/aho/aho.h"

enum {
    ROW_BYTES = 256 << 10, /* For the full rows of the automaton's shallowest states. */
    RELAY_HITS = 256
};

struct literal_fallback {
    _Atomic(struct matcher *) automaton; /* Stored once, under the lock, with release order. */
    pthread_mutex_t lock;
    struct build build;
    bool too_large; /* Under the lock. */
};

/* Takes the automaton's hits, which are numbered by entry, and passes on those that are wanted. */
struct fallback_sink {
    struct sink sink;
    const struct literal_group *group;
    struct sink *out;
    uint64_t first, end;
};

struct literal_fallback *literal_fallback_new(const struct build *build)
{
    struct literal_fallback *fallback = calloc(1, sizeof *fallback);
    if (!fallback || pthread_mutex_init(&fallback->lock, NULL) != 0) {
        free(fallback);
        return NULL;
    }
    /* The pool may be gone by the time of a scan. */
    fallback->build = (struct build){
        .engine = RIFFLE_ENGINE_AC, .isa = build->isa, .threads = 1, .max_bytes = build->max_bytes};
    return fallback;
}

void literal_fallback_free(struct literal_fallback *fallback)
{
    if (!fallback)
        return;
    matcher_free(atomic_load_explicit(&fallback->automaton, memory_order_acquire));
    pthread_mutex_destroy(&fallback->lock);
    free(fallback);
}

size_t literal_fallback_bytes(const struct literal_fallback *fallback)
{
    const struct matcher *built = atomic_load_explicit(&fallback->automaton, memory_order_acquire);
    return sizeof *fallback + (built ? built->ops->bytes(built) : 0);
}

/* Called with the lock held. A lack of memory is tried again by the next scan, but an automaton
 * that passes the budget is not. */
static void build_automaton(const struct literal_group *group)
{
    struct literal_fallback *fallback = group->fallback;
    struct literal *literals = malloc(group->count * sizeof *literals);
    if (!literals)
        return;
    for (uint32_t i = 0; i < group->count; i++) {
        const struct literal_entry *entry = &group->entries[i];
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

/* Returns the automaton, building it if need be, or NULL if it cannot be had. Other threads that
 * need it wait for the one that builds. */
static const struct matcher *automaton_of(const struct literal_group *group)
{
    struct literal_fallback *fallback = group->fallback;
    if (!atomic_load_explicit(&fallback->automaton, memory_order_acquire)) {
        pthread_mutex_lock(&fallback->lock);
        if (!atomic_load(&fallback->automaton) && !fallback->too_large)
            build_automaton(group);
        pthread_mutex_unlock(&fallback->lock);
    }
    return atomic_load_explicit(&fallback->automaton, memory_order_acquire);
}

/* Drains the automaton's hits into the scan's sink, keeping those whose anchors are in the
 * stretch. */
static void pass_on(struct sink *sink)
{
    const struct fallback_sink *relay = (const struct fallback_sink *)sink;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++) {
        const struct literal_entry *entry = &relay->group->entries[hit->rule];
        uint64_t anchor = hit->end - entry->tail - 1;
        if (anchor >= relay->first && anchor < relay->end)
            sink_push(relay->out, entry->rule, hit->end);
    }
    sink->at = sink->hits;
    sink->horizon = relay->out->horizon;
}

bool literal_fallback_scan(const struct literal_group *group, const struct literal_range *range,
                           uint64_t first, uint64_t end)
{
    uint64_t from = MAX(first, range->from), to = MIN(end + group->traits.max_tail, range->to);
    if (from >= to)
        return true;
    const struct matcher *automaton = automaton_of(group);
    if (!automaton)
        return false;
    struct hit hits[RELAY_HITS];
    struct fallback_sink relay = {.group = group, .out = range->sink, .first = first, .end = end};
    sink_init(&relay.sink, hits, RELAY_HITS, pass_on);
    struct worker worker = {.sink = &relay.sink};
    if (!matcher_scratch_new(automaton, &worker.scratch))
        return false;
    /* A stream may hold less than the automaton's history, but it holds every match in progress. */
    automaton->ops->advance(automaton, &worker, NULL, range->view, from, to);
    pass_on(&relay.sink);
    range->sink->out_of_memory |= relay.sink.out_of_memory;
    matcher_scratch_free(automaton, worker.scratch);
    return true;
}
