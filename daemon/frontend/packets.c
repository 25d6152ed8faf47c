/* Each connection has a sensor of its own, which spreads its flows over the pool. All share the set
 * and the file. The live rules are looked up for each piece of the feed, and flows outlast them.
 *
 * A sensor keeps within [packets] max_memory by ending flows, so it is not charged to max_buffered,
 * which could only refuse it. */
#include "daemon/frontend/packets.h"

#include <errno.h>

#include "core/base/pool.h"
#include "daemon/frontend/alert_file.h"
#include "daemon/frontend/eve.h"
#include "daemon/runtime/log.h"
#include "proto/ids/packets.h"

/* What waits in the flows of a busy feed is inspected this often. */
#define FLUSH_NS (2 * SECOND)

struct packets {
    const struct packets_config *config;
    struct named_set *set;
    struct alert_file file;
    _Atomic uint64_t counts[IDS_COUNTERS], feeds, flows, bytes, broken;
};

struct packets_peer {
    struct ingest ingest;
    struct packets *packets;
    struct packet_reader reader;
    struct ids_sensor_stats published;
    uint64_t flushed_at;
    bool admitted;
};

enum riffle_code packets_start(struct context *context, bool check_only, void **service,
                               struct riffle_error *err)
{
    const struct packets_config *config = &context->config->packets;
    struct named_set *set = NULL;
    if (!config->alerts)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "a socket named packets needs 'alerts' in [packets]");
    enum riffle_code rc = eve_choose_set(context, "packets", config->set, &set, err);
    if (rc != RIFFLE_OK || check_only)
        return rc;
    struct packets *packets = malloc(sizeof *packets);
    if (!packets)
        return error_nomem(err);
    *packets = (struct packets){.config = config, .set = set};
    if (!alert_file_open(&packets->file, config->alerts)) {
        error_set(err, RIFFLE_ERR_IO, "[packets] alerts: cannot open %s: %s", config->alerts,
                  strerror(errno));
        free(packets);
        return RIFFLE_ERR_IO;
    }
    *service = packets;
    return RIFFLE_OK;
}

void packets_stop(void *service)
{
    alert_file_close(&((struct packets *)service)->file);
    free(service);
}

void packets_reopen(void *service)
{
    alert_file_reopen(&((struct packets *)service)->file);
}

void packets_add_stats(void *service, struct stats_figures *figures)
{
    static const struct packets none;
    const struct packets *packets = service ? service : &none;
    const struct stats_figure own[] = {
        {"pcap_feeds", STATS_GAUGE, packets->feeds, "Feeds of packets that are connected."},
        {"pcap_broken_feeds", STATS_COUNTER, packets->broken,
         "Feeds that were damaged or cut short."},
        {"pcap_open_flows", STATS_GAUGE, packets->flows, "Flows that are being tracked."},
        {"pcap_flow_bytes", STATS_GAUGE, packets->bytes, "The memory of those flows."},
        {"pcap_lost_alerts", STATS_COUNTER, packets->file.lost, "Alerts that were not written."},
    };
    for (size_t i = 0; i < ARRAY_LEN(own); i++)
        stats_add(figures, own[i]);
    for (size_t i = 0; i < IDS_COUNTERS; i++)
        stats_add(figures, (struct stats_figure){ids_counters[i].name, STATS_COUNTER,
                                                 packets->counts[i], ids_counters[i].help});
}

static void complain(struct packet_reader *reader, const char *text)
{
    static log_ratelimit ratelimit;
    if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "a feed of packets: %s", text);
}

static void write_alerts(struct packet_reader *reader)
{
    struct packets_peer *peer =
        (struct packets_peer *)((char *)reader - offsetof(struct packets_peer, reader));
    alert_file_write(&peer->packets->file, &reader->alerts, reader->alert_count);
    reader->alert_count = 0;
    workers_heartbeat(clock_now());
}

/* Adds what has changed since the last call to the daemon's figures. */
static void publish(struct packets_peer *peer, struct ids_sensor_stats now)
{
    struct packets *packets = peer->packets;
    uint64_t added[IDS_COUNTERS];
    for (size_t i = 0; i < IDS_COUNTERS; i++)
        packets->counts[i] += added[i] = now.counts[i] - peer->published.counts[i];
    packets->flows += now.flows - peer->published.flows;
    packets->bytes += now.bytes - peer->published.bytes;
    if (added[IDS_COUNT_BYTES] || added[IDS_COUNT_ALERTS] || added[IDS_COUNT_UNDECIDED])
        named_set_count(packets->set, added[IDS_COUNT_BYTES], added[IDS_COUNT_ALERTS],
                        added[IDS_COUNT_UNDECIDED]);
    peer->published = now;
}

static bool admit(struct packets_peer *peer, struct call *call)
{
    const struct packets_config *config = peer->packets->config;
    const struct ids_sensor_limits limits = {config->max_flows, config->max_memory,
                                             config->stream_depth, config->body_limit,
                                             config->midstream};
    peer->admitted = true;
    peer->flushed_at = clock_now();
    peer->reader.pool = call->context->pool;
    if (++peer->packets->feeds > config->max_feeds)
        return fault_set(call->fault, FAULT_OVERLOADED,
                         "there are more feeds of packets than [packets] max_feeds");
    return packet_reader_init(&peer->reader, &limits, pool_width(peer->reader.pool, 0)) ||
           fault_nomem(call->fault);
}

/* After damage the flows are ended too, so that all that came before it is inspected. */
static void take_bytes(struct packets_peer *peer, struct call *call)
{
    struct packet_reader *reader = &peer->reader;
    struct riffle_error err, later;
    enum riffle_code rc = RIFFLE_OK;
    if (call_len(call))
        rc = packet_reader_feed(reader, (struct span){call_bytes(call), call_len(call)}, &err);
    if (rc == RIFFLE_OK && call->request.ends)
        rc = packet_reader_finish(reader, &err);
    bool ends = rc != RIFFLE_OK || call->request.ends;
    if (ends || call->request.paused || clock_now() - peer->flushed_at > FLUSH_NS) {
        if (packet_reader_run(reader, ends ? IDS_SENSOR_END : IDS_SENSOR_FLUSH, &later))
            fault_from_error(call->fault, &later);
        peer->flushed_at = clock_now();
    }
    write_alerts(reader);
    publish(peer, ids_sensor_stats(reader->sensor));
    peer->packets->broken += rc == RIFFLE_ERR_SYNTAX;
    if (rc != RIFFLE_OK)
        fault_set(call->fault, FAULT_BAD_REQUEST, "%s", err.message);
}

static bool take(struct ingest *ingest, struct call *call)
{
    struct packets_peer *peer = (struct packets_peer *)ingest;
    struct named_set *set = peer->packets->set;
    /* A connection that sends nothing, such as a check of the port, is no feed. */
    if (!peer->admitted && !call_len(call))
        return true;
    struct generation *live = registry_live(&call->context->registry, set);
    struct meter *meter = meter_current;
    meter_current = NULL;
    peer->reader.set = ruleset_ids(live->rules);
    peer->reader.state = set->state.ids;
    if (!peer->reader.set)
        fault_set(call->fault, FAULT_UNKNOWN_SET, "set '%s' no longer holds IDS rules", set->name);
    else if (peer->reader.sensor || admit(peer, call))
        take_bytes(peer, call);
    meter_current = meter;
    generation_unref(live);
    return !call->fault->code;
}

static void free_peer(struct ingest *ingest)
{
    struct packets_peer *peer = (struct packets_peer *)ingest;
    peer->packets->flows -= peer->published.flows;
    peer->packets->bytes -= peer->published.bytes;
    peer->packets->feeds -= peer->admitted;
    packet_reader_fini(&peer->reader);
    free(peer);
}

struct ingest *packets_ingest_new(void *service)
{
    struct packets_peer *peer = malloc(sizeof *peer);
    if (!peer)
        return NULL;
    *peer = (struct packets_peer){.ingest = {.take = take, .free = free_peer},
                                  .packets = service,
                                  .reader = {.complain = complain, .drain = write_alerts}};
    return &peer->ingest;
}
