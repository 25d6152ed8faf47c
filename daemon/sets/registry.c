#include "daemon/sets/registry.h"

#include <stdio.h>

enum {
    /* The cost that is assumed until requests have been timed: 250 MB/s, a modest guess. */
    FIRST_COST_PS = 4000
};

/* Appends a set, so that the list keeps the order of the configuration. NULL when out of memory. */
static struct named_set *add_set(struct registry *registry, const char *name,
                                 const struct set_config *config)
{
    struct named_set *set = calloc(1, sizeof *set);
    if (!set || !(set->name = strdup(name))) {
        free(set);
        return NULL;
    }
    set->config = config;
    struct named_set *_Atomic *link = &registry->first;
    while (*link)
        link = &(*link)->next;
    *link = set; /* From here on other threads can see it. */
    registry->count++;
    return set;
}

bool registry_init(struct registry *registry, const struct config *config)
{
    *registry = (struct registry){.config = config};
    pthread_mutex_init(&registry->lock, NULL);
    for (size_t i = 0; i < config->set_count; i++) {
        if (!add_set(registry, config->sets[i].name, &config->sets[i]))
            return false;
    }
    return true;
}

void registry_fini(struct registry *registry)
{
    for (struct named_set *set = registry->first, *next; set; set = next) {
        next = set->next;
        generation_unref(set->live);
        ruleset_state_fini(&set->state);
        free(set->name);
        free(set);
    }
    pthread_mutex_destroy(&registry->lock);
}

struct named_set *registry_find(struct registry *registry, const char *name)
{
    struct named_set *set = registry->first;
    while (set && strcmp(set->name, name) != 0)
        set = set->next;
    return set;
}

/* The pointer is read and the reference taken under one lock. Otherwise a reload could free the
 * generation between the two steps. */
struct generation *registry_live(struct registry *registry, struct named_set *set)
{
    pthread_mutex_lock(&registry->lock);
    struct generation *generation = set->live ? generation_ref(set->live) : NULL;
    pthread_mutex_unlock(&registry->lock);
    return generation;
}

/* The fault lists the names that there are, as many as fit. */
static void refuse_name(struct registry *registry, const char *name, struct fault *fault)
{
    char known[160] = "";
    size_t used = 0;
    for (struct named_set *set = registry->first; set && used < sizeof known; set = set->next)
        used += (size_t)snprintf(known + used, sizeof known - used, "%s%s", used ? ", " : "",
                                 set->name);
    fault_set(fault, FAULT_UNKNOWN_SET, "no set is named '%.64s'; there are: %s%s", name, known,
              used >= sizeof known ? "..." : "");
}

struct generation *registry_acquire(struct registry *registry, const char *name,
                                    struct fault *fault)
{
    /* Sets that requests load later must not change what no name means. */
    if (!name)
        name = registry->config->set_count == 1 ? registry->config->sets[0].name : "default";
    struct named_set *set = registry_find(registry, name);
    struct generation *generation = set ? registry_live(registry, set) : NULL;
    if (!generation)
        refuse_name(registry, name, fault);
    return generation;
}

static bool prepare_state(const struct config *config, struct named_set *set,
                          const struct ruleset *rules)
{
    const struct ruleset_state_options options = {
        .ids.max_entries = config->ids.max_entries,
        .ids.flow_timeout_s = (unsigned)(config->ids.flow_timeout_ms / 1000),
    };
    return ruleset_state_prepare(&set->state, rules, &options);
}

bool registry_publish(struct registry *registry, const char *name, struct generation *generation,
                      uint64_t min_number, struct fault *fault)
{
    assert(!generation->owner);
    struct named_set *set = registry_find(registry, name);
    if (!set && registry->count >= registry->config->limits.max_sets)
        return fault_set(fault, FAULT_TOO_LARGE, "the daemon holds %zu sets (max_sets)",
                         registry->count);
    if (!set)
        set = add_set(registry, name, NULL);
    if (!set || !prepare_state(registry->config, set, generation->rules))
        return fault_nomem(fault);
    generation->owner = set;
    set->generations++;

    pthread_mutex_lock(&registry->lock);
    struct generation *old = set->live;
    generation->number = MAX(min_number, old ? old->number + 1 : 1);
    if (old)
        generation->cost_ps = old->cost_ps;
    set->live = generation_ref(generation);
    set->failure.code = RIFFLE_OK;
    pthread_mutex_unlock(&registry->lock);
    set->reloads += old != NULL;
    generation_unref(old); /* Freeing a large set takes long, so the lock is not held. */
    return true;
}

void registry_note_failure(struct registry *registry, struct named_set *set,
                           const struct riffle_error *err)
{
    assert(err->code != RIFFLE_OK);
    pthread_mutex_lock(&registry->lock);
    set->failure = *err;
    pthread_mutex_unlock(&registry->lock);
    set->reload_failures++;
}

struct riffle_error registry_failure(struct registry *registry, struct named_set *set)
{
    pthread_mutex_lock(&registry->lock);
    struct riffle_error failure = set->failure;
    pthread_mutex_unlock(&registry->lock);
    return failure;
}

struct generation *generation_new(struct ruleset *rules, const struct ruleset_settings *settings)
{
    struct generation *generation = malloc(sizeof *generation);
    if (!generation) {
        ruleset_free(rules);
        return NULL;
    }
    *generation = (struct generation){
        .rules = rules, .settings = *settings, .references = 1, .cost_ps = FIRST_COST_PS};
    return generation;
}

struct generation *generation_ref(struct generation *generation)
{
    assert(generation->references > 0);
    atomic_fetch_add_explicit(&generation->references, 1, memory_order_relaxed);
    return generation;
}

void generation_unref(struct generation *generation)
{
    if (!generation ||
        atomic_fetch_sub_explicit(&generation->references, 1, memory_order_acq_rel) > 1)
        return;
    ruleset_free(generation->rules);
    if (generation->owner)
        generation->owner->generations--;
    free(generation);
}

void named_set_count(struct named_set *set, uint64_t bytes, uint64_t matches, bool incomplete)
{
    atomic_fetch_add_explicit(&set->scans, 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&set->bytes, bytes, memory_order_relaxed);
    atomic_fetch_add_explicit(&set->matches, matches, memory_order_relaxed);
    if (incomplete)
        atomic_fetch_add_explicit(&set->incomplete, 1, memory_order_relaxed);
}
