#include "daemon/sets/registry.h"

#include <stdio.h>

enum {
    FIRST_COST_PS = 4000
};

static struct entry *add_entry(struct registry *registry, const char *name,
                               const struct set_config *config)
{
    struct entry *entry = calloc(1, sizeof *entry);
    if (!entry)
        return NULL;
    snprintf(entry->name, sizeof entry->name, "%s", name);
    entry->config = config;
    struct entry *_Atomic *link = &registry->first;
    while (*link)
        link = &(*link)->next;
    *link = entry;
    registry->count++;
    return entry;
}

bool registry_init(struct registry *registry, const struct config *config)
{
    *registry = (struct registry){.config = config};
    pthread_mutex_init(&registry->lock, NULL);
    for (size_t i = 0; i < config->set_count; i++) {
        if (!add_entry(registry, config->sets[i].name, &config->sets[i]))
            return false;
    }
    return true;
}

void registry_fini(struct registry *registry)
{
    for (struct entry *entry = registry->first, *next; entry; entry = next) {
        next = entry->next;
        generation_unref(entry->live);
        ids_state_free(entry->ids_state);
        free(entry);
    }
    pthread_mutex_destroy(&registry->lock);
}

struct entry *registry_find(struct registry *registry, const char *name)
{
    struct entry *entry = registry->first;
    while (entry && strcmp(entry->name, name) != 0)
        entry = entry->next;
    return entry;
}

struct generation *registry_live(struct registry *registry, struct entry *entry)
{
    pthread_mutex_lock(&registry->lock);
    struct generation *generation = entry->live ? generation_ref(entry->live) : NULL;
    pthread_mutex_unlock(&registry->lock);
    return generation;
}

static void refuse_name(struct registry *registry, const char *name, struct fault *fault)
{
    char known[160] = "";
    size_t used = 0;
    for (struct entry *entry = registry->first; entry && used < sizeof known; entry = entry->next)
        used += (size_t)snprintf(known + used, sizeof known - used, "%s%s", used ? ", " : "",
                                 entry->name);
    fault_set(fault, FAULT_UNKNOWN_SET, "no set is named '%.64s'; there are: %s%s", name, known,
              used >= sizeof known ? "..." : "");
}

struct generation *registry_acquire(struct registry *registry, const char *name,
                                    struct fault *fault)
{
    /* Sets that requests load later must not change what no name means. */
    if (!name)
        name = registry->config->set_count == 1 ? registry->config->sets[0].name : "default";
    struct entry *entry = registry_find(registry, name);
    struct generation *generation = entry ? registry_live(registry, entry) : NULL;
    if (!generation)
        refuse_name(registry, name, fault);
    return generation;
}

static bool prepare_ids_state(const struct ids_config *config, struct entry *entry)
{
    const struct ids_state_options options = {
        .max_entries = config->max_entries,
        .flow_timeout_s = (unsigned)(config->flow_timeout_ms / 1000),
    };
    if (!entry->ids_state)
        entry->ids_state = ids_state_new(&options);
    return entry->ids_state;
}

bool registry_publish(struct registry *registry, const char *name, struct generation *generation,
                      uint64_t least, struct fault *fault)
{
    struct entry *entry = registry_find(registry, name);
    if (!entry && registry->count >= registry->config->limits.max_sets)
        return fault_set(fault, FAULT_TOO_LARGE, "the daemon holds %zu sets (max_sets)",
                         registry->count);
    if (!entry)
        entry = add_entry(registry, name, NULL);
    if (!entry || (generation->ids && !prepare_ids_state(&registry->config->ids, entry)))
        return fault_nomem(fault);
    generation->entry = entry;
    entry->generations++;

    pthread_mutex_lock(&registry->lock);
    struct generation *old = entry->live;
    generation->number = MAX(least, old ? old->number + 1 : 1);
    if (old)
        generation->cost_ps = old->cost_ps;
    entry->live = generation_ref(generation);
    entry->failure.code = RIFFLE_OK;
    pthread_mutex_unlock(&registry->lock);
    entry->reloads += old != NULL;
    generation_unref(old);
    return true;
}

void registry_note_failure(struct registry *registry, struct entry *entry,
                           const struct riffle_error *err)
{
    pthread_mutex_lock(&registry->lock);
    entry->failure = *err;
    pthread_mutex_unlock(&registry->lock);
    entry->reload_failures++;
}

struct riffle_error registry_failure(struct registry *registry, struct entry *entry)
{
    pthread_mutex_lock(&registry->lock);
    struct riffle_error failure = entry->failure;
    pthread_mutex_unlock(&registry->lock);
    return failure;
}

struct generation *generation_new(const struct set_options *options)
{
    struct generation *generation = malloc(sizeof *generation);
    if (generation)
        *generation =
            (struct generation){.options = *options, .references = 1, .cost_ps = FIRST_COST_PS};
    return generation;
}

struct generation *generation_ref(struct generation *generation)
{
    atomic_fetch_add_explicit(&generation->references, 1, memory_order_relaxed);
    return generation;
}

void generation_unref(struct generation *generation)
{
    if (!generation ||
        atomic_fetch_sub_explicit(&generation->references, 1, memory_order_acq_rel) > 1)
        return;
    riffle_set_unref(generation->set);
    ids_set_unref(generation->ids);
    if (generation->entry)
        generation->entry->generations--;
    free(generation);
}

size_t generation_rules(const struct generation *generation)
{
    return generation->ids ? ids_set_count(generation->ids) : riffle_set_count(generation->set);
}

size_t generation_bytes(const struct generation *generation)
{
    return generation->ids ? ids_set_bytes(generation->ids) : riffle_set_bytes(generation->set);
}

const struct riffle_notice *generation_skipped(const struct generation *generation, size_t *count)
{
    return generation->ids ? ids_set_skipped(generation->ids, count)
                           : riffle_set_skipped(generation->set, count);
}

const struct riffle_notice *generation_warnings(const struct generation *generation, size_t *count)
{
    return generation->ids ? ids_set_warnings(generation->ids, count)
                           : riffle_set_warnings(generation->set, count);
}

void entry_count(struct entry *entry, uint64_t bytes, uint64_t matches, bool incomplete)
{
    atomic_fetch_add_explicit(&entry->scans, 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&entry->bytes, bytes, memory_order_relaxed);
    atomic_fetch_add_explicit(&entry->matches, matches, memory_order_relaxed);
    if (incomplete)
        atomic_fetch_add_explicit(&entry->incomplete, 1, memory_order_relaxed);
}
