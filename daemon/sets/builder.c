/* Requests wait in a queue, so one that arrives during a build is served by a later build, which
 * reads the files afresh. Reloads of the same sets that wait together share one build. A build
 * that fails leaves the live generation as it is. */
#include "daemon/sets/builder.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>

#include "daemon/net/tls.h"
#include "daemon/runtime/clock.h"
#include "daemon/runtime/log.h"
#include "daemon/runtime/thread.h"
#include "daemon/sets/compile.h"
#include "daemon/sets/watch.h"

enum {
    NOTICES_LOGGED = 10 /* Of each sort, for one build; a feed may skip thousands of rules. */
};

STAILQ_HEAD(build_queue, build_request);

struct builder {
    struct builder_options options;
    const struct config *config;
    struct riffle_pool *pool;
    pthread_t thread;
    uint64_t tls_stamp_built, tls_stamp_seen; /* As the stamps of struct named_set. */

    pthread_mutex_t lock; /* Guards all below, and each request's `done`. */
    pthread_cond_t work, finished;
    struct build_queue queue;
    bool reload_asked; /* A signal has asked for a reload of everything. */
    bool signals_turn; /* That reload goes before the queue next time. */
    bool busy, winding_down, stopping;
};

static void log_notices(const char *name, const char *what, const struct riffle_notice *notices,
                        size_t count)
{
    for (size_t i = 0; i < MIN(count, NOTICES_LOGGED); i++)
        log_write(LEVEL_WARNING, "set %s: %s:%u: %s %s: %s", name,
                  notices[i].file ? notices[i].file : name, notices[i].line, what,
                  notices[i].id ? notices[i].id : "?", notices[i].message);
    if (count > NOTICES_LOGGED)
        log_write(LEVEL_WARNING, "set %s: and %zu more, which `riffle check` lists", name,
                  count - NOTICES_LOGGED);
}

/* Logs the format of each of several files. Returns that of a single one, or else NULL. */
static const char *log_formats(const char *name, const struct ruleset *rules)
{
    struct ruleset_origin origin;
    if (!ruleset_origin(rules, 1, &origin))
        return ruleset_origin(rules, 0, &origin) ? origin.format : NULL;
    for (size_t i = 0; ruleset_origin(rules, i, &origin); i++)
        log_write(i < NOTICES_LOGGED ? LEVEL_INFO : LEVEL_DEBUG, "set %s: %s has the format %s",
                  name, origin.file, origin.format);
    return NULL;
}

static void log_published(const struct generation *generation, uint64_t started)
{
    const char *name = generation->owner->name;
    const struct ruleset *rules = generation->rules;
    const char *format = log_formats(name, rules);
    log_notices(name, "rule", rules->warnings, rules->warning_count);
    log_notices(name, "skipped rule", rules->skipped, rules->skipped_count);
    log_write(rules->count ? LEVEL_INFO : LEVEL_WARNING,
              "set %s: generation %" PRIu64 " has %zu rules, %zu skipped, built in %.1f ms%s%s",
              name, generation->number, rules->count, rules->skipped_count,
              (double)(clock_now() - started) / MILLISECOND, format ? "; format " : "",
              format ? format : "");
}

/* Takes the generation, which may be NULL, and returns it if it is now live. */
static struct generation *publish(struct registry *registry, const char *name,
                                  struct generation *generation, uint64_t min_number,
                                  uint64_t started, struct fault *fault)
{
    if (generation && registry_publish(registry, name, generation, min_number, fault)) {
        log_published(generation, started);
        return generation;
    }
    generation_unref(generation);
    return NULL;
}

/* It covers the files that the live rules include, so a build that changes that list is followed by
 * one more. */
static uint64_t stamp_of(struct registry *registry, struct named_set *set)
{
    uint64_t stamp = watch_stamp(set->config->paths.items, set->config->paths.count);
    struct generation *live = registry_live(registry, set);
    if (live)
        stamp += watch_stamp(live->rules->included, live->rules->included_count);
    generation_unref(live);
    return stamp;
}

static uint64_t tls_stamp(const struct config *config)
{
    const char *paths[] = {config->certificate, config->key, config->client_ca};
    return watch_stamp(paths, ARRAY_LEN(paths));
}

/* Builds the set from its files. If that fails and *first has no fault, it gets this one. */
static void rebuild(struct registry *registry, struct riffle_pool *pool, struct named_set *set,
                    uint64_t min_number, struct fault *first)
{
    assert(set->config);
    uint64_t started = clock_now();
    struct fault fault = {0};
    struct generation *previous = registry_live(registry, set);
    const struct compile_job job = {registry->config, pool, previous, &fault};
    /* Stamped before reading, so that a change during the build is seen as a new one. */
    if (registry->config->watch)
        set->stamp_built = set->stamp_seen = stamp_of(registry, set);
    struct generation *generation = compile_files(&job, set->config);
    generation_unref(publish(registry, set->name, generation, min_number, started, &fault));
    if (fault.code) {
        char context[160];
        if (previous)
            snprintf(context, sizeof context, "set %s: reload failed, generation %" PRIu64 " stays",
                     set->name, previous->number);
        else
            snprintf(context, sizeof context, "set %s", set->name);
        log_error(LEVEL_ERROR, context, &fault.error);
        registry_note_failure(registry, set, &fault.error);
        if (!first->code)
            *first = fault;
    }
    generation_unref(previous);
}

bool builder_load_all(struct registry *registry, struct riffle_pool *pool)
{
    struct fault fault = {0};
    for (struct named_set *set = registry->first; set; set = set->next)
        rebuild(registry, pool, set, 1, &fault);
    malloc_trim(0);
    return !fault.code;
}

static void reload_certificates(struct builder *builder, struct fault *fault)
{
    struct riffle_error err;
    builder->tls_stamp_built = builder->tls_stamp_seen = tls_stamp(builder->config);
    if (builder->options.tls && tls_reload(builder->options.tls, &err) != RIFFLE_OK) {
        log_error(LEVEL_ERROR, "reload failed, the old certificates stay", &err);
        fault_from_error(fault, &err);
    }
}

/* Every set that is read gets the same number, so that one number in the reply is true of all. */
static uint64_t reload_all(struct builder *builder, struct fault *fault)
{
    struct registry *registry = builder->options.registry;
    uint64_t number = 0;
    for (struct named_set *set = registry->first; set && set->config; set = set->next) {
        struct generation *live = registry_live(registry, set);
        assert(live); /* The daemon does not start unless every configured set builds. */
        number = MAX(number, live->number + 1);
        generation_unref(live);
    }
    for (struct named_set *set = registry->first; set && set->config; set = set->next)
        rebuild(registry, builder->pool, set, number, fault);
    reload_certificates(builder, fault);
    return number;
}

/* Reloads the named set, or with NULL all of them, and gives every one of the requests the
 * outcome. */
static void reload(struct builder *builder, const char *name, struct build_queue *requests)
{
    struct registry *registry = builder->options.registry;
    struct fault fault = {0};
    uint64_t number = 0;
    builder->options.reload_began(builder->options.context, !name);
    struct named_set *set = name ? registry_find(registry, name) : NULL;
    if (!name)
        number = reload_all(builder, &fault);
    else if (set && set->config)
        rebuild(registry, builder->pool, set, 0, &fault);
    builder->options.reload_ended(builder->options.context, &fault);

    struct build_request *request;
    STAILQ_FOREACH(request, requests, link)
    {
        *request->fault = fault;
        if (name && !fault.code)
            request->generation = registry_acquire(registry, name, request->fault);
        request->number = request->generation ? request->generation->number : number;
    }
}

static void load(struct builder *builder, struct build_request *request)
{
    struct registry *registry = builder->options.registry;
    uint64_t started = clock_now();
    struct named_set *set = registry_find(registry, request->set);
    struct generation *previous = set ? registry_live(registry, set) : NULL;
    const struct compile_job job = {registry->config, builder->pool, previous, request->fault};
    request->generation =
        publish(registry, request->set, compile_request(&job, request), 0, started, request->fault);
    if (request->generation)
        request->number = request->generation->number;
    else
        log_write(LEVEL_WARNING, "set %s: load refused: %s", request->set,
                  request->fault->error.message);
    generation_unref(previous);
}

/* Whether the files differ from those that were built, and have stayed the same for two looks in
 * a row. Waiting for the second look keeps a half-written file from being read. */
static bool has_settled(uint64_t stamp, uint64_t built, uint64_t *seen)
{
    bool settled = stamp != built && stamp == *seen;
    *seen = stamp;
    return settled;
}

/* Reloads each set, and the certificates, whose files have changed. Returns whether any set was
 * built. */
static bool look_for_changes(struct builder *builder)
{
    struct registry *registry = builder->options.registry;
    struct build_queue nobody = STAILQ_HEAD_INITIALIZER(nobody);
    struct fault fault = {0};
    bool changed = false;
    for (struct named_set *set = registry->first; set && set->config; set = set->next) {
        if (has_settled(stamp_of(registry, set), set->stamp_built, &set->stamp_seen)) {
            reload(builder, set->name, &nobody);
            changed = true;
        }
    }
    if (has_settled(tls_stamp(registry->config), builder->tls_stamp_built,
                    &builder->tls_stamp_seen))
        reload_certificates(builder, &fault);
    return changed;
}

/* Under the lock: moves the queued reloads of `name`, which may be NULL, to `taken`. */
static void take_reloads(struct builder *builder, const char *name, struct build_queue *taken)
{
    struct build_queue rest = STAILQ_HEAD_INITIALIZER(rest);
    for (struct build_request *request; (request = STAILQ_FIRST(&builder->queue));) {
        STAILQ_REMOVE_HEAD(&builder->queue, link);
        const char *other = request->set;
        bool same = name && other ? strcmp(name, other) == 0 : name == other;
        struct build_queue *to = request->reload && same ? taken : &rest;
        STAILQ_INSERT_TAIL(to, request, link);
    }
    STAILQ_CONCAT(&builder->queue, &rest);
    if (!name)
        builder->reload_asked = false;
}

/* Serves one load, or one reload and every queued request that it satisfies. The lock is held on
 * entry and on return, but not during the build. */
static void serve_next(struct builder *builder)
{
    struct build_queue taken = STAILQ_HEAD_INITIALIZER(taken);
    /* Signals and requests take turns, so that a flood of either does not starve the other. */
    struct build_request *request =
        builder->reload_asked && builder->signals_turn ? NULL : STAILQ_FIRST(&builder->queue);
    builder->signals_turn = request != NULL;
    const char *name = request ? request->set : NULL;
    bool loads = request && !request->reload;
    if (loads) {
        STAILQ_REMOVE_HEAD(&builder->queue, link);
        STAILQ_INSERT_TAIL(&taken, request, link);
    } else {
        take_reloads(builder, name, &taken);
    }
    pthread_mutex_unlock(&builder->lock);
    if (loads)
        load(builder, request);
    else
        reload(builder, name, &taken);
    pthread_mutex_lock(&builder->lock);
    STAILQ_FOREACH(request, &taken, link)
    request->done = true;
    pthread_cond_broadcast(&builder->finished);
}

/* The builder's thread. When it has nothing to do after a build, it gives freed memory back to
 * the system. A daemon that does not watch files also does that once a minute, since a scan may
 * have been the last user of an old generation. */
static void *builder_main(void *argument)
{
    struct builder *builder = argument;
    const struct config *config = builder->config;
    uint64_t next_look = 0;
    thread_take_role(THREAD_BUILD);
    pthread_mutex_lock(&builder->lock);
    for (bool needs_trim = false; !builder->stopping;) {
        bool watches = config->watch && !builder->winding_down;
        builder->busy = true;
        if (watches && clock_now() >= next_look) {
            pthread_mutex_unlock(&builder->lock);
            needs_trim |= look_for_changes(builder);
            next_look = clock_now() + config->watch_interval_ms * MILLISECOND;
            pthread_mutex_lock(&builder->lock);
        } else if (builder->reload_asked || !STAILQ_EMPTY(&builder->queue)) {
            serve_next(builder);
            needs_trim = true;
        } else if (needs_trim) {
            pthread_mutex_unlock(&builder->lock);
            malloc_trim(0);
            needs_trim = false;
            pthread_mutex_lock(&builder->lock);
        } else {
            builder->busy = false;
            struct timespec until = clock_timespec(watches ? next_look : clock_now() + 60 * SECOND);
            needs_trim = pthread_cond_timedwait(&builder->work, &builder->lock, &until) && !watches;
        }
    }
    pthread_mutex_unlock(&builder->lock);
    return NULL;
}

struct builder *builder_new(const struct builder_options *options)
{
    struct builder *builder = calloc(1, sizeof *builder);
    if (!builder)
        return NULL;
    builder->options = *options;
    builder->config = options->registry->config;
    builder->tls_stamp_built = tls_stamp(builder->config);
    STAILQ_INIT(&builder->queue);
    pthread_mutex_init(&builder->lock, NULL);
    thread_cond_init(&builder->work);
    thread_cond_init(&builder->finished);
    builder->pool = thread_pool_new(options->workers, THREAD_BUILD);
    if (builder->pool && pthread_create(&builder->thread, NULL, builder_main, builder) == 0)
        return builder;
    riffle_pool_free(builder->pool);
    free(builder);
    return NULL;
}

void builder_run(struct builder *builder, struct build_request *request)
{
    assert(!request->done && !request->generation && !request->fault->code);
    assert(request->reload || request->set);
    pthread_mutex_lock(&builder->lock);
    STAILQ_INSERT_TAIL(&builder->queue, request, link);
    pthread_cond_signal(&builder->work);
    while (!request->done)
        pthread_cond_wait(&builder->finished, &builder->lock);
    pthread_mutex_unlock(&builder->lock);
}

void builder_ask_reload(struct builder *builder)
{
    pthread_mutex_lock(&builder->lock);
    builder->reload_asked = !builder->winding_down;
    pthread_cond_signal(&builder->work);
    pthread_mutex_unlock(&builder->lock);
}

bool builder_wind_down(struct builder *builder)
{
    pthread_mutex_lock(&builder->lock);
    builder->winding_down = true;
    builder->reload_asked = false;
    bool idle = !builder->busy;
    pthread_mutex_unlock(&builder->lock);
    return idle;
}

void builder_free(struct builder *builder)
{
    if (!builder)
        return;
    pthread_mutex_lock(&builder->lock);
    assert(STAILQ_EMPTY(&builder->queue));
    builder->stopping = true;
    pthread_cond_signal(&builder->work);
    pthread_mutex_unlock(&builder->lock);
    pthread_join(builder->thread, NULL);
    riffle_pool_free(builder->pool);
    pthread_cond_destroy(&builder->finished);
    pthread_cond_destroy(&builder->work);
    pthread_mutex_destroy(&builder->lock);
    free(builder);
}
