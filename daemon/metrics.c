/* Each figure is listed once, with its name in `stats`; the metric's name is made from that. */
#include "daemon/metrics.h"

#include <inttypes.h>

#include "core/base/cpu.h"
#include "core/engines/opencl/opencl.h"
#include "daemon/frontend/eve.h"
#include "daemon/net/tls.h"
#include "daemon/runtime/clock.h"
#include "daemon/server.h"
#include "proto/native/reply.h"

static const uint64_t bucket_us[METRICS_BUCKETS] = {
    10,   25,    50,    100,    250,    500,     1000,     2000,
    5000, 10000, 25000, 100000, 250000, 1000000, 10000000, 60000000,
};

void metrics_count_request(struct metrics *metrics, enum op op, enum fault_code code,
                           uint64_t latency)
{
    metrics_add(&metrics->requests[op], 1);
    if (code)
        metrics_add(&metrics->errors[code], 1);
    size_t bucket = 0;
    while (bucket < METRICS_BUCKETS && latency > bucket_us[bucket] * MICROSECOND)
        bucket++;
    metrics_add(&metrics->latencies[bucket], 1);
    metrics_add(&metrics->latency_total, latency);
}

enum kind {
    GAUGE,
    COUNTER,
};

struct figure {
    const char *name;
    enum kind kind;
    uint64_t value;
    const char *help;
};

/* Ends at the first figure without a name. */
struct figures {
    struct figure items[24];
};

static struct figures server_figures(struct server *server)
{
    const struct metrics *metrics = &server->metrics;
    struct workers_load load = workers_load(server->workers);
    struct eve_figures eve = eve_figures(server->eve);
    uint64_t takeovers = 0;
    for (size_t i = 0; i < server->site_count; i++)
        takeovers += loop_takeovers(server->sites[i].loop);
    return (struct figures){{
        {"uptime_seconds", GAUGE, (clock_now() - metrics->started) / SECOND,
         "Time since the start."},
        {"workers", GAUGE, riffle_pool_workers(server->pool), "Threads that share a large scan."},
        {"connections", GAUGE, server->connections, "Connections that are open."},
        {"connections_accepted", COUNTER, metrics->accepted, "Connections that were served."},
        {"connections_refused", COUNTER, metrics->refused, "Connections that met a limit."},
        {"streams", GAUGE, metrics->streams, "Streams that are open."},
        {"buffered_bytes", GAUGE, budget_used(&server->budget), "Memory held for clients."},
        {"queued_requests", GAUGE, load.queued, "Requests that wait for a worker."},
        {"running_requests", GAUGE, load.running, "Requests that are on a worker."},
        {"slow_small_requests", COUNTER, takeovers, "Small requests that took over a millisecond."},
        {"device_errors", COUNTER, opencl_error_count(), "OpenCL errors that the CPU made good."},
        {"certificates_stale", GAUGE, server->tls && tls_is_stale(server->tls),
         "1 when the last reload of the certificates failed."},
        {"draining", GAUGE, server->draining_since != 0, "1 after SIGTERM."},
        {"eve_events", COUNTER, eve.totals.events, "EVE events that were read."},
        {"eve_broken_lines", COUNTER, eve.totals.broken, "EVE lines that were no event."},
        {"eve_alerts", COUNTER, eve.totals.alerts, "Alerts on EVE events."},
        {"eve_lost_alerts", COUNTER, eve.lost_alerts, "Of those, the ones that were not written."},
    }};
}

/* No figures while the entry has no generation. */
static struct figures set_figures(struct server *server, struct named_set *entry)
{
    struct generation *live = registry_live(&server->registry, entry);
    if (!live)
        return (struct figures){0};
    struct ruleset_state_stats ids = ruleset_state_stats(&entry->state, live->rules);
    struct figures figures = {{
        {"generation", GAUGE, live->number, "The number of the live generation."},
        {"generations_held", GAUGE, entry->generations, "Generations in memory, live or in use."},
        {"rules", GAUGE, live->rules->count, "Rules in the live generation."},
        {"skipped_rules", GAUGE, live->rules->skipped_count,
         "Rules that the live generation left out."},
        {"memory_bytes", GAUGE, ruleset_bytes(live->rules), "Memory of the live generation."},
        {"scans", COUNTER, entry->scans, "Scans, feeds, closes and inspections."},
        {"scanned_bytes", COUNTER, entry->bytes, "Bytes scanned."},
        {"matches", COUNTER, entry->matches, "Matches and alerts reported."},
        {"incomplete_scans", COUNTER, entry->incomplete, "Scans that could not decide a rule."},
        {"reloads", COUNTER, entry->reloads, "Generations that replaced another."},
        {"reload_failures", COUNTER, entry->reload_failures, "Reloads that kept the old rules."},
        {"stale", GAUGE, registry_failure(&server->registry, entry).code != RIFFLE_OK,
         "1 when the last reload failed."},
        {"flows", GAUGE, ids.flows, "Flows that an IDS set remembers."},
        {"state_evictions", COUNTER, ids.evicted, "Entries that an IDS set dropped for room."},
    }};
    generation_unref(live);
    return figures;
}

static void write_json_figures(struct buffer *out, const struct figures *figures)
{
    for (const struct figure *figure = figures->items; figure->name; figure++)
        reply_number(out, figure->name, figure->value);
}

static void write_json_sets(struct server *server, struct buffer *out)
{
    const char *separator = "";
    buffer_text(out, ",\"sets\":{");
    for (struct named_set *entry = server->registry.first; entry; entry = entry->next) {
        struct figures figures = set_figures(server, entry);
        if (!figures.items[0].name)
            continue;
        buffer_format(out, "%s\"%s\":{\"source\":\"%s\"", separator, entry->name,
                      entry->config ? "configuration" : "request");
        write_json_figures(out, &figures);
        struct riffle_error failure = registry_failure(&server->registry, entry);
        char text[sizeof failure];
        if (failure.code)
            reply_string(out, "reload_error",
                         riffle_error_format(&failure, false, text, sizeof text));
        buffer_text(out, "}");
        separator = ",";
    }
    buffer_text(out, "}");
}

void metrics_write_json(struct server *server, struct buffer *out)
{
    const struct metrics *metrics = &server->metrics;
    struct figures figures = server_figures(server);
    reply_string(out, "version", riffle_version());
    reply_string(out, "isa", cpu_isa_name(cpu_isa()));
    write_json_figures(out, &figures);
    for (enum op op = 0; op < OP_KINDS; op++)
        buffer_format(out, "%s\"%s\":%" PRIu64, op ? "," : ",\"requests\":{", op_name(op),
                      (uint64_t)metrics->requests[op]);
    for (enum fault_code code = 1; code < FAULT_CODES; code++)
        buffer_format(out, "%s\"%s\":%" PRIu64, code > 1 ? "," : "},\"errors\":{", fault_name(code),
                      (uint64_t)metrics->errors[code]);
    buffer_text(out, "}");
    write_json_sets(server, out);
}

static void write_name(struct buffer *out, const char *prefix, const struct figure *figure)
{
    buffer_format(out, "riffle_%s%s%s", prefix, figure->name,
                  figure->kind == COUNTER ? "_total" : "");
}

static void write_heading(struct buffer *out, const char *prefix, const struct figure *figure)
{
    buffer_text(out, "# HELP ");
    write_name(out, prefix, figure);
    buffer_format(out, " %s\n# TYPE ", figure->help);
    write_name(out, prefix, figure);
    buffer_text(out, figure->kind == COUNTER ? " counter\n" : " gauge\n");
}

/* Labels' values are the daemon's own words or sets' names, and need no escaping. */
static void write_sample(struct buffer *out, const char *prefix, const struct figure *figure,
                         const char *label, const char *value)
{
    write_name(out, prefix, figure);
    if (label)
        buffer_format(out, "{%s=\"%s\"}", label, value);
    buffer_format(out, " %" PRIu64 "\n", figure->value);
}

static void write_text_requests(const struct metrics *metrics, struct buffer *out)
{
    struct figure requests = {"requests", COUNTER, 0, "Requests answered."};
    write_heading(out, "", &requests);
    for (enum op op = 0; op < OP_KINDS; op++) {
        requests.value = metrics->requests[op];
        write_sample(out, "", &requests, "op", op_name(op));
    }
    struct figure errors = {"errors", COUNTER, 0, "Requests that failed."};
    write_heading(out, "", &errors);
    for (enum fault_code code = 1; code < FAULT_CODES; code++) {
        errors.value = metrics->errors[code];
        write_sample(out, "", &errors, "code", fault_name(code));
    }
}

static void write_text_latencies(const struct metrics *metrics, struct buffer *out)
{
#define NAME "riffle_request_duration_seconds"
    uint64_t count = 0;
    buffer_text(out, "# HELP " NAME " Time from a request's last byte to its reply.\n"
                     "# TYPE " NAME " histogram\n");
    for (size_t i = 0; i < METRICS_BUCKETS; i++) {
        count += metrics->latencies[i];
        buffer_format(out, NAME "_bucket{le=\"%g\"} %" PRIu64 "\n", (double)bucket_us[i] / 1e6,
                      count);
    }
    count += metrics->latencies[METRICS_BUCKETS];
    buffer_format(out,
                  NAME "_bucket{le=\"+Inf\"} %" PRIu64 "\n" NAME "_sum %.9f\n" NAME
                       "_count %" PRIu64 "\n",
                  count, (double)metrics->latency_total / SECOND, count);
#undef NAME
}

/* A metric's samples must be together, so the figures of all sets are gathered first. */
static void write_text_sets(struct server *server, struct buffer *out)
{
    struct row {
        const char *name;
        struct figures figures;
    } *rows = NULL;
    size_t count = 0, capacity = 0;
    for (struct named_set *entry = server->registry.first; entry; entry = entry->next) {
        if (!ARRAY_RESERVE(rows, capacity, count + 1)) {
            out->failed = true;
            break;
        }
        rows[count] = (struct row){entry->name, set_figures(server, entry)};
        count += rows[count].figures.items[0].name != NULL;
    }
    for (size_t i = 0; count && rows[0].figures.items[i].name; i++) {
        write_heading(out, "set_", &rows[0].figures.items[i]);
        for (size_t row = 0; row < count; row++)
            write_sample(out, "set_", &rows[row].figures.items[i], "set", rows[row].name);
    }
    free(rows);
}

void metrics_write_text(struct server *server, struct buffer *out)
{
    const struct figure build = {"build_info", GAUGE, 1, "The version, as a label."};
    write_heading(out, "", &build);
    write_sample(out, "", &build, "version", riffle_version());
    struct figures figures = server_figures(server);
    for (const struct figure *figure = figures.items; figure->name; figure++) {
        write_heading(out, "", figure);
        write_sample(out, "", figure, NULL, NULL);
    }
    write_text_requests(&server->metrics, out);
    write_text_latencies(&server->metrics, out);
    write_text_sets(server, out);
}
