/* Orders queue, so one that arrives during a build is served by a later build, which reads the
 * files afresh. Reloads of the same sets that wait together share one build. */
#include "daemon/sets/builder.h"

#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>

#include "daemon/frontend/eve.h"
#include "daemon/net/tls.h"
#include "daemon/runtime/clock.h"
#include "daemon/runtime/log.h"
#include "daemon/runtime/thread.h"
#include "daemon/server.h"
#include "daemon/sets/compile.h"
#include "daemon/sets/watch.h"
#include "daemon/systemd.h"

enum {
    NOTICES_LOGGED = 10
};

STAILQ_HEAD(order_queue, order);

struct builder {
    struct server *server;
    struct riffle_pool *pool;
    pthread_t thread;
    uint64_t tls_stamp_built, tls_stamp_seen;

    pthread_mutex_t lock; /* Guards all below, and each order's `done`. */
    pthread_cond_t work, finished;
    struct order_queue queue;
    bool reload_asked, signals_turn, busy, winding_down, stopping;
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

static void log_published(const struct generation *generation, uint64_t started)
{
    const char *name = generation->entry->name;
    size_t skipped, warned, rules = generation_rules(generation);
    const struct riffle_notice *notices = generation_warnings(generation, &warned);
    log_notices(name, "rule", notices, warned);
    notices = generation_skipped(generation, &skipped);
    log_notices(name, "skipped rule", notices, skipped);
    log_write(rules ? LEVEL_INFO : LEVEL_WARNING,
              "set %s: generation %" PRIu64 " has %zu rules, %zu skipped, built in %.1f ms", name,
              generation->number, rules, skipped, (double)(clock_now() - started) / MILLISECOND);
}

/* Takes the generation, which may be NULL, and returns it if it is now live. */
static struct generation *publish(struct server *server, const char *name,
                                  struct generation *generation, uint64_t least, uint64_t started,
                                  struct fault *fault)
{
    if (generation && registry_publish(&server->registry, name, generation, least, fault)) {
        log_published(generation, started);
        return generation;
    }
    generation_unref(generation);
    return NULL;
}

static uint64_t stamp_of(const struct entry *entry)
{
    return watch_stamp(entry->config->paths.items, entry->config->paths.count);
}

static uint64_t tls_stamp(const struct config *config)
{
    const char *paths[] = {config->certificate, config->key, config->client_ca};
    return watch_stamp(paths, ARRAY_LEN(paths));
}

/* Builds the entry from its files. If that fails and *first has no fault, it gets this one. */
static void rebuild(struct server *server, struct riffle_pool *pool, struct entry *entry,
                    uint64_t least, struct fault *first)
{
    uint64_t started = clock_now();
    struct fault fault = {0};
    struct generation *previous = registry_live(&server->registry, entry);
    struct compile compile = {server->config, pool, 0, previous, &fault};
    if (server->config->watch)
        entry->stamp_built = entry->stamp_seen = stamp_of(entry);
    struct generation *generation = compile_files(&compile, entry->config);
    if (generation)
        generation->from_files = true;
    generation_unref(publish(server, entry->name, generation, least, started, &fault));
    if (fault.code) {
        char context[160];
        if (previous)
            snprintf(context, sizeof context, "set %s: reload failed, generation %" PRIu64 " stays",
                     entry->name, previous->number);
        else
            snprintf(context, sizeof context, "set %s", entry->name);
        log_error(LEVEL_ERROR, context, &fault.error);
        registry_note_failure(&server->registry, entry, &fault.error);
        if (!first->code)
            *first = fault;
    }
    generation_unref(previous);
}

bool builder_load_all(struct server *server)
{
    struct fault fault = {0};
    for (struct entry *entry = server->registry.first; entry; entry = entry->next)
        rebuild(server, server->pool, entry, 1, &fault);
    malloc_trim(0);
    return !fault.code;
}

static void reload_certificates(struct builder *builder, struct fault *fault)
{
    struct riffle_error err;
    builder->tls_stamp_built = builder->tls_stamp_seen = tls_stamp(builder->server->config);
    if (builder->server->tls && tls_reload(builder->server->tls, &err) != RIFFLE_OK) {
        log_error(LEVEL_ERROR, "reload failed, the old certificates stay", &err);
        fault_from_error(fault, &err);
    }
}

/* Every set that is read gets the same number, so that one number in the reply is true of all. */
static uint64_t reload_all(struct builder *builder, struct fault *fault)
{
    struct registry *registry = &builder->server->registry;
    uint64_t number = 0;
    eve_reopen(builder->server->eve);
    for (struct entry *entry = registry->first; entry && entry->config; entry = entry->next) {
        struct generation *live = registry_live(registry, entry);
        number = MAX(number, live->number + 1);
        generation_unref(live);
    }
    for (struct entry *entry = registry->first; entry && entry->config; entry = entry->next)
        rebuild(builder->server, builder->pool, entry, number, fault);
    reload_certificates(builder, fault);
    return number;
}

/* Serves orders that all name the same set, or none. */
static void reload(struct builder *builder, const char *name, struct order_queue *orders)
{
    struct registry *registry = &builder->server->registry;
    struct fault fault = {0};
    uint64_t number = 0;
    supervisor_reloading();
    struct entry *entry = name ? registry_find(registry, name) : NULL;
    if (!name)
        number = reload_all(builder, &fault);
    else if (entry && entry->config)
        rebuild(builder->server, builder->pool, entry, 0, &fault);
    supervisor_ready(&fault);

    struct order *order;
    STAILQ_FOREACH(order, orders, link)
    {
        *order->fault = fault;
        if (name && !fault.code)
            order->generation = registry_acquire(registry, name, order->fault);
        order->number = order->generation ? order->generation->number : number;
    }
}

static struct generation *compile_load(const struct compile *compile, const struct order *order)
{
    const struct request *request = order->request;
    const struct generation *previous = compile->previous;
    if (request->has_bytes) {
        struct set_options options = {
            .engine = request->engine,
            .whole = request->whole,
            .caseless = request->caseless,
            .iupac = request->iupac,
            .skip_invalid = request->skip_invalid,
        };
        if (set_options_choose_format(&options, request->format))
            return compile_bytes(compile, request->set, order->bytes, &options);
        fault_set(order->fault, FAULT_BAD_REQUEST, "'format' must be " SET_FORMAT_NAMES);
    } else if (!previous) {
        fault_set(order->fault, FAULT_UNKNOWN_SET, "no set is named '%s'", request->set);
    } else if (previous->ids) {
        fault_set(order->fault, FAULT_BAD_REQUEST, "an IDS set is loaded whole, not edited");
    } else {
        struct set_options options = previous->options;
        options.skip_invalid = request->skip_invalid;
        if (request_has(request, "engine"))
            options.engine = request->engine;
        if (request_has(request, "whole"))
            options.whole = request->whole;
        return compile_edit(compile, request->add, request->remove, &options);
    }
    return NULL;
}

static void load(struct builder *builder, struct order *order)
{
    struct server *server = builder->server;
    const struct request *request = order->request;
    uint64_t started = clock_now();
    struct entry *entry = registry_find(&server->registry, request->set);
    struct generation *previous = entry ? registry_live(&server->registry, entry) : NULL;
    struct compile compile = {server->config, builder->pool,
                              (unsigned)MIN(request->threads, UINT16_MAX), previous, order->fault};
    order->generation =
        publish(server, request->set, compile_load(&compile, order), 0, started, order->fault);
    if (order->generation)
        order->number = order->generation->number;
    else
        log_write(LEVEL_WARNING, "set %s: load refused: %s", request->set,
                  order->fault->error.message);
    generation_unref(previous);
}

/* A change is acted on once it has held for two looks, so that a file is not read half written. */
static bool has_settled(uint64_t stamp, uint64_t built, uint64_t *seen)
{
    bool settled = stamp != built && stamp == *seen;
    *seen = stamp;
    return settled;
}

static bool look_for_changes(struct builder *builder)
{
    struct server *server = builder->server;
    struct order_queue nobody = STAILQ_HEAD_INITIALIZER(nobody);
    struct fault fault = {0};
    bool changed = false;
    for (struct entry *entry = server->registry.first; entry && entry->config;
         entry = entry->next) {
        if (has_settled(stamp_of(entry), entry->stamp_built, &entry->stamp_seen)) {
            reload(builder, entry->name, &nobody);
            changed = true;
        }
    }
    if (has_settled(tls_stamp(server->config), builder->tls_stamp_built, &builder->tls_stamp_seen))
        reload_certificates(builder, &fault);
    return changed;
}

/* Under the lock: moves the queued reloads of `name`, which may be NULL, to `taken`. */
static void take_reloads(struct builder *builder, const char *name, struct order_queue *taken)
{
    struct order_queue rest = STAILQ_HEAD_INITIALIZER(rest);
    for (struct order *order; (order = STAILQ_FIRST(&builder->queue));) {
        STAILQ_REMOVE_HEAD(&builder->queue, link);
        const char *other = order->request->set;
        bool same = name && other ? strcmp(name, other) == 0 : name == other;
        struct order_queue *to = order->request->op == OP_RELOAD && same ? taken : &rest;
        STAILQ_INSERT_TAIL(to, order, link);
    }
    STAILQ_CONCAT(&builder->queue, &rest);
    if (!name)
        builder->reload_asked = false;
}

/* Entered and left with the lock. */
static void serve_next(struct builder *builder)
{
    struct order_queue taken = STAILQ_HEAD_INITIALIZER(taken);
    /* Signals and orders take turns, so that a flood of either does not starve the other. */
    struct order *order =
        builder->reload_asked && builder->signals_turn ? NULL : STAILQ_FIRST(&builder->queue);
    builder->signals_turn = order != NULL;
    const char *name = order ? order->request->set : NULL;
    bool loads = order && order->request->op == OP_LOAD;
    if (loads) {
        STAILQ_REMOVE_HEAD(&builder->queue, link);
        STAILQ_INSERT_TAIL(&taken, order, link);
    } else {
        take_reloads(builder, name, &taken);
    }
    pthread_mutex_unlock(&builder->lock);
    if (loads)
        load(builder, order);
    else
        reload(builder, name, &taken);
    pthread_mutex_lock(&builder->lock);
    STAILQ_FOREACH(order, &taken, link)
    order->done = true;
    pthread_cond_broadcast(&builder->finished);
}

static void *build(void *argument)
{
    struct builder *builder = argument;
    const struct config *config = builder->server->config;
    uint64_t next_look = 0;
    thread_take_role(THREAD_BUILD);
    pthread_mutex_lock(&builder->lock);
    for (bool untidy = false; !builder->stopping;) {
        bool watches = config->watch && !builder->winding_down;
        builder->busy = true;
        if (watches && clock_now() >= next_look) {
            pthread_mutex_unlock(&builder->lock);
            untidy |= look_for_changes(builder);
            next_look = clock_now() + config->watch_interval_ms * MILLISECOND;
            pthread_mutex_lock(&builder->lock);
        } else if (builder->reload_asked || !STAILQ_EMPTY(&builder->queue)) {
            serve_next(builder);
            untidy = true;
        } else if (untidy) {
            pthread_mutex_unlock(&builder->lock);
            malloc_trim(0);
            untidy = false;
            pthread_mutex_lock(&builder->lock);
        } else {
            builder->busy = false;
            struct timespec until = clock_timespec(watches ? next_look : clock_now() + 60 * SECOND);
            untidy = pthread_cond_timedwait(&builder->work, &builder->lock, &until) && !watches;
        }
    }
    pthread_mutex_unlock(&builder->lock);
    return NULL;
}

struct builder *builder_new(struct server *server)
{
    struct builder *builder = calloc(1, sizeof *builder);
    if (!builder)
        return NULL;
    builder->server = server;
    builder->tls_stamp_built = tls_stamp(server->config);
    STAILQ_INIT(&builder->queue);
    pthread_mutex_init(&builder->lock, NULL);
    thread_cond_init(&builder->work);
    thread_cond_init(&builder->finished);
    builder->pool = thread_pool_new(riffle_pool_workers(server->pool), THREAD_BUILD);
    if (builder->pool && pthread_create(&builder->thread, NULL, build, builder) == 0)
        return builder;
    riffle_pool_free(builder->pool);
    free(builder);
    return NULL;
}

void builder_run(struct builder *builder, struct order *order)
{
    pthread_mutex_lock(&builder->lock);
    STAILQ_INSERT_TAIL(&builder->queue, order, link);
    pthread_cond_signal(&builder->work);
    while (!order->done)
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
