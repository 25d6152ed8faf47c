#include "daemon/frontend/eve.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/error.h"
#include "daemon/frontend/listener.h"
#include "daemon/runtime/log.h"

enum {
    BATCH_BYTES = 64 << 10
};

/* While its task is out, only the worker touches `hunt`, `ended` and `held`. */
struct peer {
    struct eve_reader reader;
    struct eve *eve;
    int fd;
    struct event *readable;
    struct loop_task task;
    bool ended;
    size_t held; /* Its share of the budget. */
    LIST_ENTRY(peer) link;
};

struct eve {
    struct context *context;
    struct named_set *entry;
    LIST_HEAD(, peer) peers;

    pthread_mutex_t lock; /* Guards the rest. */
    int fd;
    bool torn; /* The file ends within a line. */
    struct eve_figures figures;
};

static int open_alerts(const struct context *context)
{
    return open(context->config->ids.eve_alerts, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640);
}

/* The named set, or else the only IDS set. */
static enum riffle_code choose_set(struct context *context, struct named_set **out,
                                   struct riffle_error *err)
{
    const char *name = context->config->ids.eve_set;
    size_t count = 0;
    for (struct named_set *entry = context->registry.first; entry; entry = entry->next) {
        struct generation *live = registry_live(&context->registry, entry);
        if (live && ruleset_ids(live->rules) && (!name || strcmp(name, entry->name) == 0)) {
            *out = entry;
            count++;
        }
        generation_unref(live);
    }
    if (count == 1)
        return RIFFLE_OK;
    if (name)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "[eve] set: no set of IDS rules is named '%s'",
                         name);
    return error_set(err, RIFFLE_ERR_ARGUMENT,
                     count ? "[eve] needs 'set', since there are several sets of IDS rules"
                           : "[eve] needs a set of IDS rules, such as --rules ids=FILE.rules");
}

enum riffle_code eve_new(struct listeners *listeners, bool check_only, struct riffle_error *err)
{
    struct context *context = listeners->context;
    struct eve **out = &listeners->eve;
    bool wanted = false;
    for (size_t i = 0; i < listeners->count; i++) {
        const struct listener *listener = &listeners->items[i];
        wanted |= listener->frontend == &frontends[FRONTEND_EVE];
        if (listener->frontend == &frontends[FRONTEND_EVE] && listener->tls)
            return error_set(err, RIFFLE_ERR_ARGUMENT, "[eve] address must be unix: or tcp:");
    }
    struct named_set *entry = NULL;
    if (!wanted)
        return RIFFLE_OK;
    if (!context->config->ids.eve_alerts)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "a socket named eve needs 'alerts' in [eve]");
    enum riffle_code rc = choose_set(context, &entry, err);
    if (rc != RIFFLE_OK || check_only)
        return rc;
    int fd = open_alerts(context);
    if (fd < 0)
        return error_set(err, RIFFLE_ERR_IO, "[eve] alerts: cannot open %s: %s",
                         context->config->ids.eve_alerts, strerror(errno));
    *out = malloc(sizeof **out);
    if (!*out) {
        close(fd);
        return error_nomem(err);
    }
    **out = (struct eve){
        .context = context, .entry = entry, .lock = PTHREAD_MUTEX_INITIALIZER, .fd = fd};
    return RIFFLE_OK;
}

void eve_reopen(struct eve *eve)
{
    if (!eve)
        return;
    /* Opening under the lock means that no alert goes to the old file once the new one exists. */
    pthread_mutex_lock(&eve->lock);
    int fd = open_alerts(eve->context), cause = errno;
    if (fd >= 0) {
        close(eve->fd);
        eve->fd = fd;
    }
    pthread_mutex_unlock(&eve->lock);
    if (fd < 0)
        log_write(LEVEL_ERROR, "cannot reopen %s, so alerts go to the old file: %s",
                  eve->context->config->ids.eve_alerts, strerror(cause));
}

/* The caller holds the lock. Returns errno, or 0. */
static int write_alerts(struct eve *eve, struct span rest)
{
    if (rest.len && eve->torn && write(eve->fd, "\n", 1) == 1)
        eve->torn = false;
    for (ssize_t done; rest.len; rest = span_from(rest, (size_t)done)) {
        done = write(eve->fd, rest.data, rest.len);
        if (done <= 0) {
            for (size_t i = 0; i < rest.len; i++)
                eve->figures.lost_alerts += rest.data[i] == '\n';
            return errno;
        }
        eve->torn = rest.data[done - 1] != '\n';
    }
    return 0;
}

static void publish(struct eve *eve, struct eve_reader *reader)
{
    static log_ratelimit ratelimit;
    struct eve_totals *totals = &eve->figures.totals;
    pthread_mutex_lock(&eve->lock);
    int cause =
        reader->alerts.failed
            ? ENOMEM
            : write_alerts(eve, (struct span){(uint8_t *)reader->alerts.data, reader->alerts.len});
    eve->figures.lost_alerts += reader->alerts.failed ? reader->totals.alerts : 0;
    totals->events += reader->totals.events;
    totals->broken += reader->totals.broken;
    totals->alerts += reader->totals.alerts;
    totals->incomplete += reader->totals.incomplete;
    pthread_mutex_unlock(&eve->lock);
    if (cause && log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_ERROR, "losing alerts: cannot write %s: %s",
                  eve->context->config->ids.eve_alerts, strerror(cause));
    buffer_fini(&reader->alerts);
    reader->totals = (struct eve_totals){0};
}

struct eve_figures eve_figures(struct eve *eve)
{
    if (!eve)
        return (struct eve_figures){0};
    pthread_mutex_lock(&eve->lock);
    struct eve_figures figures = eve->figures;
    pthread_mutex_unlock(&eve->lock);
    return figures;
}

static void complain(struct eve_reader *reader, const char *text)
{
    static log_ratelimit ratelimit;
    if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "EVE line %" PRIu64 ": %s", reader->line, text);
}

static struct peer *peer_of(struct loop_task *task)
{
    return (struct peer *)((char *)task - offsetof(struct peer, task));
}

/* False, with a fault, when the peer must go. No bytes means that it has closed. */
static bool hunt_batch(struct peer *peer, struct span bytes, struct fault *fault)
{
    struct eve *eve = peer->eve;
    struct eve_reader *reader = &peer->reader;
    struct generation *live = registry_live(&eve->context->registry, eve->entry);
    bool ok =
        ruleset_ids(live->rules) ||
        fault_set(fault, FAULT_UNKNOWN_SET, "set '%s' no longer holds IDS rules", eve->entry->name);
    if (ok) {
        reader->set = ruleset_ids(live->rules);
        reader->state = eve->entry->state.ids;
        ok = (bytes.len ? eve_reader_feed(reader, bytes) : eve_reader_finish(reader)) ||
             fault_nomem(fault);
        named_set_count(eve->entry, bytes.len, reader->totals.alerts, reader->totals.incomplete);
        publish(eve, reader);
    }
    generation_unref(live);
    return ok && budget_claim(&eve->context->budget, &peer->held, reader->pending.capacity, fault);
}

static void serve(struct loop_task *task)
{
    static log_ratelimit ratelimit;
    struct peer *peer = peer_of(task);
    struct fault fault = {0};
    uint8_t batch[BATCH_BYTES];
    ssize_t got = read(peer->fd, batch, sizeof batch);
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    bool ok = hunt_batch(peer, (struct span){batch, (size_t)MAX(got, 0)}, &fault);
    if (!ok && log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_ERROR, "closing an EVE connection: %s", fault.error.message);
    peer->ended = !ok || got <= 0;
}

static void peer_free(struct peer *peer)
{
    struct context *context = peer->eve->context;
    LIST_REMOVE(peer, link);
    if (peer->readable)
        event_free(peer->readable);
    close(peer->fd);
    eve_reader_fini(&peer->reader);
    budget_hold(&context->budget, &peer->held, 0);
    context_release(context, ADMIT);
    free(peer);
}

static void on_readable(evutil_socket_t fd, short events, void *argument)
{
    struct peer *peer = argument;
    workers_submit(peer->eve->context->workers, &peer->task);
}

static void on_served(struct loop_task *task)
{
    struct peer *peer = peer_of(task);
    if (peer->ended || event_add(peer->readable, NULL) != 0)
        peer_free(peer);
}

void eve_accept(struct listener *listener, int fd)
{
    struct eve *eve = listener->all->eve;
    static log_ratelimit ratelimit;
    struct context *context = eve->context;
    struct fault fault = {0};
    bool allowed = access_rights(&context->access, fd, NULL) & RIGHT_SCAN;
    if (!allowed && log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "refusing an EVE connection: the peer has no right to scan");
    enum admission admission = allowed ? context_admit(context, &fault) : DROP;
    struct peer *peer = admission == ADMIT ? malloc(sizeof *peer) : NULL;
    if (!peer) {
        context_release(context, admission);
        close(fd);
        return;
    }
    *peer = (struct peer){
        .reader.complain = complain,
        .eve = eve,
        .fd = fd,
        .readable = event_new(loop_base(listener->all->control), fd, EV_READ, on_readable, peer),
        .task = {.run = serve, .done = on_served, .loop = listener->all->control},
    };
    LIST_INSERT_HEAD(&eve->peers, peer, link);
    if (!peer->readable || event_add(peer->readable, NULL) != 0)
        peer_free(peer);
}

/* What a socket already holds can still be read after this, and then it ends. */
void eve_drain(struct eve *eve)
{
    for (struct peer *peer = eve ? LIST_FIRST(&eve->peers) : NULL; peer;
         peer = LIST_NEXT(peer, link))
        shutdown(peer->fd, SHUT_RD);
}

void eve_free(struct eve *eve)
{
    if (!eve)
        return;
    for (struct peer *peer = LIST_FIRST(&eve->peers), *next; peer; peer = next) {
        next = LIST_NEXT(peer, link);
        peer_free(peer);
    }
    close(eve->fd);
    pthread_mutex_destroy(&eve->lock);
    free(eve);
}
