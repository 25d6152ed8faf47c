/* Each figure is listed once, with its name in `stats`. The metric's name is made from that. */
#include "daemon/stats.h"

#include "core/base/cpu.h"
#include "core/engines/opencl/opencl.h"
#include "core/set/costs.h"
#include "daemon/net/tls.h"
#include "daemon/server.h"

static struct stats_figures server_figures(struct server *server)
{
    struct context *context = &server->context;
    const struct counters *counters = &context->counters;
    struct workers_load load = workers_load(context->workers);
    uint64_t takeovers = 0;
    for (size_t i = 0; i < server->listeners.io_loop_count; i++)
        takeovers += loop_takeovers(server->listeners.io_loops[i].loop);
    return (struct stats_figures){{
        {"uptime_seconds", STATS_GAUGE, (clock_now() - server->started) / SECOND,
         "Time since the start."},
        {"workers", STATS_GAUGE, riffle_pool_workers(context->pool),
         "Threads that share a large scan."},
        {"connections", STATS_GAUGE, context_connections(context), "Connections that are open."},
        {"connections_accepted", STATS_COUNTER, counters->accepted,
         "Connections that were served."},
        {"connections_refused", STATS_COUNTER, counters->refused, "Connections that met a limit."},
        {"streams", STATS_GAUGE, counters->streams, "Streams that are open."},
        {"buffered_bytes", STATS_GAUGE, budget_used(&context->budget), "Memory held for clients."},
        {"queued_requests", STATS_GAUGE, load.queued, "Requests that wait for a worker."},
        {"running_requests", STATS_GAUGE, load.running, "Requests that are on a worker."},
        {"slow_small_requests", STATS_COUNTER, takeovers,
         "Small requests that took over a millisecond."},
        {"device_errors", STATS_COUNTER, opencl_error_count(),
         "OpenCL errors that the CPU made good."},
        {"certificates_stale", STATS_GAUGE, context->tls && tls_is_stale(context->tls),
         "1 when the last reload of the certificates failed."},
        {"draining", STATS_GAUGE, context->draining_since != 0, "1 after SIGTERM."},
    }};
}

/* No figures while the set has no generation. */
static struct stats_figures set_figures(struct context *context, struct named_set *set)
{
    struct generation *live = registry_live(&context->registry, set);
    if (!live)
        return (struct stats_figures){0};
    struct ruleset_state_stats ids = ruleset_state_stats(&set->state, live->rules);
    struct stats_figures figures = {{
        {"generation", STATS_GAUGE, live->number, "The number of the live generation."},
        {"generations_held", STATS_GAUGE, set->generations,
         "Generations in memory, live or in use."},
        {"rules", STATS_GAUGE, live->rules->count, "Rules in the live generation."},
        {"skipped_rules", STATS_GAUGE, live->rules->skipped_count,
         "Rules that the live generation left out."},
        {"memory_bytes", STATS_GAUGE, ruleset_bytes(live->rules), "Memory of the live generation."},
        {"scans", STATS_COUNTER, set->scans, "Scans, feeds, closes and inspections."},
        {"scanned_bytes", STATS_COUNTER, set->bytes, "Bytes scanned."},
        {"matches", STATS_COUNTER, set->matches, "Matches and alerts reported."},
        {"incomplete_scans", STATS_COUNTER, set->incomplete, "Scans that could not decide a rule."},
        {"reloads", STATS_COUNTER, set->reloads, "Generations that replaced another."},
        {"reload_failures", STATS_COUNTER, set->reload_failures,
         "Reloads that kept the old rules."},
        {"stale", STATS_GAUGE, registry_failure(&context->registry, set).code != RIFFLE_OK,
         "1 when the last reload failed."},
        {"flows", STATS_GAUGE, ids.flows, "Flows that an IDS set remembers."},
        {"state_evictions", STATS_COUNTER, ids.evicted,
         "Entries that an IDS set dropped for room."},
    }};
    generation_unref(live);
    return figures;
}

/* Returns false when out of memory. */
static bool add_costliest(struct context *context, struct named_set *set, struct stats_set *row)
{
    struct generation *live = registry_live(&context->registry, set);
    if (!live)
        return true;
    const struct riffle_set *patterns = ruleset_patterns(live->rules);
    struct set_rule_cost costs[STATS_COSTLIEST_RULES];
    size_t count = patterns ? set_costliest(patterns, costs, ARRAY_LEN(costs)) : 0;
    for (const struct set_rule_cost *cost = costs; cost < costs + count; cost++) {
        char *id = strdup(ruleset_id(live->rules, cost->rule));
        if (id)
            row->costliest[row->costliest_count++] = (struct stats_rule_cost){id, cost->ns};
    }
    generation_unref(live);
    return row->costliest_count == count;
}

static bool add_sets(struct context *context, struct stats *stats)
{
    for (struct named_set *set = context->registry.first; set; set = set->next) {
        if (!ARRAY_RESERVE(stats->sets, stats->set_capacity, stats->set_count + 1))
            return false;
        struct stats_set *row = &stats->sets[stats->set_count];
        *row = (struct stats_set){.name = set->name,
                                  .configured = set->config,
                                  .figures = set_figures(context, set),
                                  .failure = registry_failure(&context->registry, set)};
        if (!row->figures.items[0].name)
            continue;
        stats->set_count++;
        if (!add_costliest(context, set, row))
            return false;
    }
    return true;
}

struct stats *server_take_stats(struct context *context)
{
    const struct counters *counters = &context->counters;
    struct stats *stats = calloc(1, sizeof *stats);
    if (!stats || !add_sets(context, stats)) {
        stats_free(stats);
        return NULL;
    }
    stats->version = riffle_version();
    stats->isa = cpu_isa_name(cpu_isa());
    stats->figures = server_figures(server_of(context));
    listeners_add_stats(&server_of(context)->listeners, &stats->figures);
    for (size_t i = 0; i < OP_KINDS; i++)
        stats->requests[i] = counters->requests[i];
    for (size_t i = 0; i < FAULT_CODES; i++)
        stats->errors[i] = counters->errors[i];
    for (size_t i = 0; i <= STATS_BUCKETS; i++)
        stats->latencies[i] = counters->latencies[i];
    stats->latency_total_ns = counters->latency_total;
    return stats;
}

bool server_is_healthy(struct context *context)
{
    const struct listeners *listeners = &server_of(context)->listeners;
    uint64_t now = clock_now(), heartbeat = workers_load(context->workers).oldest_heartbeat;
    uint64_t oldest = heartbeat ? heartbeat : now;
    for (size_t i = 0; i < listeners->io_loop_count; i++)
        oldest = MIN(oldest, io_loop_last_progress(&listeners->io_loops[i]));
    return !clock_passed(oldest, context->config->limits.stuck_timeout_ms, now);
}
