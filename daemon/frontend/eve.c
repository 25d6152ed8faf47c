/* Each connection has a reader of its own, and all share the set and the file. The reader is given
 * one line at a time, so that a line which needs too much memory is lost alone. */
#include "daemon/frontend/eve.h"

#include <errno.h>
#include <inttypes.h>

#include "daemon/frontend/alert_file.h"
#include "daemon/runtime/log.h"
#include "proto/ids/eve.h"

enum {
    ALERT_BATCH_BYTES = 64 << 10, /* Alerts are written once this many bytes of them wait. */
    LARGE_LINE_BYTES = 64 << 10,  /* After such a line the reader's memory is given back. */
};

struct eve {
    struct named_set *set;
    struct alert_file file;
    _Atomic uint64_t events, broken, alerts;
};

struct eve_peer {
    struct ingest ingest;
    struct eve *eve;
    struct eve_reader reader;
};

enum riffle_code eve_choose_set(struct context *context, const char *section, const char *name,
                                struct named_set **out, struct riffle_error *err)
{
    size_t count = 0;
    for (struct named_set *set = context->registry.first; set; set = set->next) {
        struct generation *live = registry_live(&context->registry, set);
        if (live && ruleset_ids(live->rules) && (!name || strcmp(name, set->name) == 0)) {
            *out = set;
            count++;
        }
        generation_unref(live);
    }
    if (count == 1)
        return RIFFLE_OK;
    if (name)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "[%s] set: no set of IDS rules is named '%s'",
                         section, name);
    return error_set(err, RIFFLE_ERR_ARGUMENT,
                     count ? "[%s] needs 'set', since there are several sets of IDS rules"
                           : "[%s] needs a set of IDS rules, such as --rules ids=FILE.rules",
                     section);
}

enum riffle_code eve_start(struct context *context, bool check_only, void **service,
                           struct riffle_error *err)
{
    const char *path = context->config->ids.eve_alerts;
    struct named_set *set = NULL;
    if (!path)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "a socket named eve needs 'alerts' in [eve]");
    enum riffle_code rc = eve_choose_set(context, "eve", context->config->ids.eve_set, &set, err);
    if (rc != RIFFLE_OK || check_only)
        return rc;
    struct eve *eve = malloc(sizeof *eve);
    if (!eve)
        return error_nomem(err);
    *eve = (struct eve){.set = set};
    if (!alert_file_open(&eve->file, path)) {
        error_set(err, RIFFLE_ERR_IO, "[eve] alerts: cannot open %s: %s", path, strerror(errno));
        free(eve);
        return RIFFLE_ERR_IO;
    }
    *service = eve;
    return RIFFLE_OK;
}

void eve_stop(void *service)
{
    alert_file_close(&((struct eve *)service)->file);
    free(service);
}

void eve_reopen(void *service)
{
    alert_file_reopen(&((struct eve *)service)->file);
}

void eve_add_stats(void *service, struct stats_figures *figures)
{
    static const struct eve none;
    const struct eve *eve = service ? service : &none;
    const struct stats_figure own[] = {
        {"eve_events", STATS_COUNTER, eve->events, "EVE events that were read."},
        {"eve_broken_lines", STATS_COUNTER, eve->broken, "EVE lines that were no event."},
        {"eve_alerts", STATS_COUNTER, eve->alerts, "Alerts on EVE events."},
        {"eve_lost_alerts", STATS_COUNTER, eve->file.lost,
         "Of those, the ones that were not written."},
    };
    for (size_t i = 0; i < ARRAY_LEN(own); i++)
        stats_add(figures, own[i]);
}

static void complain(struct eve_reader *reader, const char *text)
{
    static log_ratelimit ratelimit;
    if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "EVE line %" PRIu64 ": %s", reader->line, text);
}

/* Writes the alerts so far, and then counts them and the `bytes` that they came from. */
static void publish(struct eve_peer *peer, size_t bytes)
{
    struct eve *eve = peer->eve;
    struct eve_totals *totals = &peer->reader.totals;
    alert_file_write(&eve->file, &peer->reader.alerts, totals->alerts);
    named_set_count(eve->set, bytes, totals->alerts, totals->incomplete);
    eve->alerts += totals->alerts;
    eve->broken += totals->broken;
    eve->events += totals->events;
    *totals = (struct eve_totals){0};
}

/* Frees the working memory that a large line has left with the reader. */
static void renew_reader(struct eve_reader *reader)
{
    struct eve_reader fresh = {
        .set = reader->set, .state = reader->state, .complain = complain, .line = reader->line};
    eve_reader_fini(reader);
    *reader = fresh;
}

static void take_lines(struct eve_peer *peer, struct call *call)
{
    struct eve_reader *reader = &peer->reader;
    size_t unpublished = 0;
    for (struct span rest = {call_bytes(call), call_len(call)}; rest.len;) {
        struct span line = span_head(rest, span_find(rest, '\n') + 1);
        rest = span_from(rest, line.len);
        unpublished += line.len;
        reader->alerts.metered = true;
        bool ok = eve_reader_feed(reader, line) && eve_reader_finish(reader);
        if (!ok || call->meter.refused) {
            struct fault fault = {0};
            call_explain_nomem(call, &fault);
            reader->totals.broken += !ok;
            counter_add(&call->context->counters.errors[fault.code], 1);
            complain(reader, fault.error.message);
        }
        bool renews = !ok || line.len > LARGE_LINE_BYTES;
        if (renews || !rest.len || reader->alerts.len > ALERT_BATCH_BYTES) {
            publish(peer, unpublished);
            unpublished = 0;
        }
        if (renews)
            renew_reader(reader);
        budget_meter_reset(&call->meter);
        workers_heartbeat(clock_now());
    }
}

static bool take(struct ingest *ingest, struct call *call)
{
    struct eve_peer *peer = (struct eve_peer *)ingest;
    struct named_set *set = peer->eve->set;
    struct generation *live = registry_live(&call->context->registry, set);
    peer->reader.set = ruleset_ids(live->rules);
    peer->reader.state = set->state.ids;
    if (peer->reader.set)
        take_lines(peer, call);
    else
        fault_set(call->fault, FAULT_UNKNOWN_SET, "set '%s' no longer holds IDS rules", set->name);
    generation_unref(live);
    return !call->fault->code;
}

static void dropped(struct ingest *ingest, const struct fault *fault)
{
    struct eve_peer *peer = (struct eve_peer *)ingest;
    peer->reader.line++;
    complain(&peer->reader, fault->error.message);
    peer->eve->broken++;
}

static void free_peer(struct ingest *ingest)
{
    eve_reader_fini(&((struct eve_peer *)ingest)->reader);
    free(ingest);
}

struct ingest *eve_ingest_new(void *service)
{
    struct eve_peer *peer = malloc(sizeof *peer);
    if (!peer)
        return NULL;
    *peer = (struct eve_peer){{take, dropped, free_peer}, service, {.complain = complain}};
    return &peer->ingest;
}
