/* Sharing out packets among shards, and merging their alerts. sensor.h has the idea. */
#include <sys/random.h>

#include "core/base/pool.h"
#include "core/base/search.h"
#include "core/ids/net/flows.h"

enum {
    /* A batch ends at either size. It should stay in the cache, and outweigh waking the workers. */
    BATCH_PACKETS = 2048,
    BATCH_BYTES = 512 << 10,
    PARALLEL_PACKETS = 64, /* A smaller batch is inspected in order, on the calling thread. */
    MAX_DETAIL_BYTES = 2048,
};

const unsigned ids_alert_details[IDS_ALERT_DETAILS] = {
    IDS_HTTP_HOST,   IDS_HTTP_URI_RAW,     IDS_HTTP_USER_AGENT, IDS_HTTP_REFERER,
    IDS_HTTP_METHOD, IDS_HTTP_PROTOCOL,    IDS_HTTP_STAT_CODE,  IDS_DNS_QUERIES_RRNAME,
    IDS_TLS_SNI,     IDS_TLS_CERT_SUBJECT, IDS_TLS_CERT_ISSUER, IDS_TLS_CERT_FINGERPRINT,
    IDS_JA3_HASH,    IDS_JA3S_HASH,        IDS_SSH_SOFTWARE,    IDS_FILE_NAME,
};

struct shard {
    struct ids_flows flows; /* First, so that the inspector's hook finds the rest. */
    struct ids_alert *alerts;
    size_t alert_count, alert_capacity;
    struct arena details;
};

struct batch_entry {
    struct ids_packet packet;
    struct ids_lru_key key;
    struct shard *shard;
};

struct ids_sensor {
    struct ids_decoder decoder; /* First, so that its callback finds the rest. */
    uint64_t counts[IDS_COUNTERS];
    uint64_t time_us;
    struct batch_entry *batch;
    size_t batch_count, batch_capacity;
    size_t waiting_packets, waiting_bytes; /* Since alerts were last reported. */
    struct arena copies;                   /* The bytes of the batch. */
    enum ids_sensor_step step;
    const struct ids_alert **order;
    size_t order_capacity;
    size_t shard_count;
    struct shard shards[];
};

/* ---- In a shard ---- */

static struct ids_alert describe(struct shard *shard, const struct ids_message *message)
{
    const struct ids_flows *flows = &shard->flows;
    struct ids_alert alert = {
        .flow = message->flow,
        .packet = flows->number,
        .transaction = message->transaction,
        .has_transaction = message->units == IDS_UNIT_TRANSACTION,
        .has_icmp = flows->packet && ids_packet_is_icmp(flows->packet),
        .vlan_count = (uint8_t)flows->vlan_count,
    };
    memcpy(alert.vlans, flows->vlans, sizeof alert.vlans);
    if (alert.has_icmp) {
        alert.icmp_type = flows->packet->header.data[0];
        alert.icmp_code = flows->packet->header.data[1];
    }
    for (size_t i = 0; alert.has_transaction && i < IDS_ALERT_DETAILS; i++) {
        struct span bytes =
            span_head(ids_message_get(message, ids_alert_details[i]), MAX_DETAIL_BYTES);
        if (bytes.len)
            alert.details[i] =
                (struct span){arena_copy(&shard->details, bytes.data, bytes.len), bytes.len};
    }
    return alert;
}

static void decide(struct ids_inspector *inspector, struct ids_message *message)
{
    struct shard *shard = (struct shard *)inspector;
    const struct ids_verdict *verdict = &inspector->verdict;
    message->defers_thresholds = true;
    if (!ids_inspector_run(inspector, message))
        return;
    size_t count = verdict->alert_count + verdict->incomplete_count;
    if (!count ||
        !ids_inspector_allocated(inspector, ARRAY_RESERVE(shard->alerts, shard->alert_capacity,
                                                          shard->alert_count + count)))
        return;
    struct ids_alert alert = describe(shard, message);
    for (size_t i = 0; i < count; i++) {
        const struct riffle_incomplete *undecided =
            i < verdict->alert_count ? NULL : &verdict->incomplete[i - verdict->alert_count];
        alert.rule = undecided ? undecided->rule : verdict->alerts[i];
        alert.undecided = undecided ? undecided->reason : NULL;
        shard->alerts[shard->alert_count++] = alert;
    }
}

static void run_shard(void *context, size_t index, unsigned slot)
{
    struct ids_sensor *sensor = context;
    struct shard *shard = &sensor->shards[index];
    for (size_t i = 0; i < sensor->batch_count; i++)
        if (sensor->batch[i].shard == shard)
            ids_flows_packet(&shard->flows, sensor->batch[i].key, &sensor->batch[i].packet);
    ids_flows_expire(&shard->flows, sensor->time_us);
    if (sensor->step == IDS_SENSOR_FLUSH)
        ids_flows_flush(&shard->flows);
    if (sensor->step == IDS_SENSOR_END)
        ids_flows_clear(&shard->flows, true);
}

/* ---- On the calling thread ---- */

static void deliver(struct ids_decoder *decoder, const struct ids_packet *packet)
{
    struct ids_sensor *sensor = (struct ids_sensor *)decoder;
    struct ids_lru_key key = ids_flow_key(packet, decoder->seed);
    size_t len = packet->ip_header.len + packet->header.len + packet->payload.len;
    sensor->waiting_packets++;
    sensor->waiting_bytes += len;
    if (sensor->shard_count == 1) {
        ids_flows_packet(&sensor->shards[0].flows, key, packet);
        return;
    }
    struct shard *shard = &sensor->shards[key.high % sensor->shard_count];
    const uint8_t *copy = arena_copy(&sensor->copies, packet->ip_header.data, len);
    if (!ids_inspector_allocated(
            &shard->flows.inspector,
            copy && ARRAY_RESERVE(sensor->batch, sensor->batch_capacity, sensor->batch_count + 1)))
        return;
    struct batch_entry *entry = &sensor->batch[sensor->batch_count++];
    *entry = (struct batch_entry){*packet, key, shard};
    entry->packet.ip_header.data = copy;
    entry->packet.header.data = copy + packet->ip_header.len;
    entry->packet.payload.data = copy + packet->ip_header.len + packet->header.len;
}

/* By packet. The alerts of one flow lie in one array, in the order in which they were found. */
static int compare_alerts(const void *a, const void *b)
{
    const struct ids_alert *x = *(const struct ids_alert *const *)a,
                           *y = *(const struct ids_alert *const *)b;
    if (x->packet != y->packet)
        return SEARCH_ORDER(x->packet, y->packet);
    return x->flow.id != y->flow.id ? SEARCH_ORDER(x->flow.id, y->flow.id)
                                    : SEARCH_ORDER((uintptr_t)x, (uintptr_t)y);
}

static void report(struct ids_sensor *sensor, const struct ids_sensor_rules *rules)
{
    size_t count = 0;
    for (struct shard *shard = sensor->shards; shard < sensor->shards + sensor->shard_count;
         shard++) {
        if (ids_inspector_allocated(&shard->flows.inspector,
                                    !shard->details.failed &&
                                        ARRAY_RESERVE(sensor->order, sensor->order_capacity,
                                                      count + shard->alert_count)))
            for (size_t i = 0; i < shard->alert_count; i++)
                sensor->order[count++] = &shard->alerts[i];
        shard->alert_count = 0;
    }
    if (count > 1)
        qsort(sensor->order, count, sizeof *sensor->order, compare_alerts);
    for (size_t i = 0; i < count; i++) {
        const struct ids_alert *alert = sensor->order[i];
        if (!alert->undecided && !ids_admit(rules->set, rules->state, alert->rule, &alert->flow))
            continue;
        sensor->counts[IDS_COUNT_ALERTS] += !alert->undecided;
        rules->report(rules->context, alert);
    }
    for (size_t i = 0; i < sensor->shard_count; i++)
        arena_reset(&sensor->shards[i].details);
}

static void use_rules(struct ids_sensor *sensor, const struct ids_sensor_rules *rules)
{
    for (size_t i = 0; i < sensor->shard_count; i++) {
        sensor->shards[i].flows.inspector.set = rules->set;
        sensor->shards[i].flows.inspector.state = rules->state;
    }
}

static void run_batch(struct ids_sensor *sensor, const struct ids_sensor_rules *rules,
                      enum ids_sensor_step step)
{
    use_rules(sensor, rules);
    sensor->step = step;
    bool parallel = sensor->batch_count >= PARALLEL_PACKETS;
    if (!parallel) {
        for (size_t i = 0; i < sensor->batch_count; i++)
            ids_flows_packet(&sensor->batch[i].shard->flows, sensor->batch[i].key,
                             &sensor->batch[i].packet);
        sensor->batch_count = 0;
    }
    pool_for(parallel || step != IDS_SENSOR_PACKETS ? rules->pool : NULL, 0, sensor->shard_count,
             run_shard, sensor);
    sensor->batch_count = sensor->waiting_packets = sensor->waiting_bytes = 0;
    arena_reset(&sensor->copies);
    report(sensor, rules);
}

void ids_sensor_add(struct ids_sensor *sensor, const struct ids_sensor_rules *rules,
                    const struct ids_frame *frame)
{
    if (!sensor->waiting_packets)
        use_rules(sensor, rules);
    /* To rules a time of 0 means now. */
    sensor->time_us = MAX(frame->time_us, 1);
    sensor->counts[IDS_COUNT_BYTES] += frame->bytes.len;
    sensor->counts[IDS_COUNT_TRUNCATED_PACKETS] += frame->bytes.len < frame->wire_bytes;
    ids_decode(&sensor->decoder, frame->link, frame->bytes,
               &(struct ids_packet){.time_us = sensor->time_us,
                                    .number = ++sensor->counts[IDS_COUNT_PACKETS],
                                    .wire_bytes = frame->wire_bytes});
    if (sensor->waiting_packets >= BATCH_PACKETS || sensor->waiting_bytes >= BATCH_BYTES)
        run_batch(sensor, rules, IDS_SENSOR_PACKETS);
}

enum riffle_code ids_sensor_run(struct ids_sensor *sensor, const struct ids_sensor_rules *rules,
                                enum ids_sensor_step step, struct riffle_error *err)
{
    run_batch(sensor, rules, step);
    if (step == IDS_SENSOR_END)
        sensor->counts[IDS_COUNT_LOST_FRAGMENTS] += ids_fragments_clear(&sensor->decoder.fragments);
    enum riffle_code rc = RIFFLE_OK;
    for (size_t i = 0; rc == RIFFLE_OK && i < sensor->shard_count; i++)
        rc = ids_inspector_result(&sensor->shards[i].flows.inspector, err);
    return rc;
}

struct ids_sensor *ids_sensor_new(const struct ids_sensor_limits *limits, unsigned shards)
{
    assert(shards > 0);
    struct ids_sensor *sensor = calloc(1, sizeof *sensor + shards * sizeof *sensor->shards);
    if (!sensor)
        return NULL;
    sensor->decoder = (struct ids_decoder){.deliver = deliver, .counts = sensor->counts};
    if (getrandom(&sensor->decoder.seed, sizeof sensor->decoder.seed, GRND_NONBLOCK) < 0)
        sensor->decoder.seed = (uintptr_t)sensor;
    sensor->shard_count = shards;
    struct ids_sensor_limits own = {
        .max_flows =
            MAX((limits->max_flows ? limits->max_flows : IDS_DEFAULT_MAX_FLOWS) / shards, 1),
        .max_memory = (limits->max_memory ? limits->max_memory : IDS_DEFAULT_MAX_MEMORY) / shards,
        .stream_depth = limits->stream_depth ? limits->stream_depth : IDS_DEFAULT_STREAM_DEPTH,
        .body_limit = limits->body_limit ? limits->body_limit : IDS_DEFAULT_BODY_LIMIT,
        .midstream = limits->midstream,
    };
    for (size_t i = 0; i < shards; i++)
        sensor->shards[i].flows = (struct ids_flows){
            .inspector = {.decide = decide, .body_limit = own.body_limit}, .limits = own};
    return sensor;
}

void ids_sensor_free(struct ids_sensor *sensor)
{
    if (!sensor)
        return;
    for (struct shard *shard = sensor->shards; shard < sensor->shards + sensor->shard_count;
         shard++) {
        ids_flows_clear(&shard->flows, false);
        ids_inspector_fini(&shard->flows.inspector);
        arena_fini(&shard->details);
        free(shard->alerts);
    }
    ids_fragments_clear(&sensor->decoder.fragments);
    arena_fini(&sensor->copies);
    free(sensor->batch);
    free(sensor->order);
    free(sensor);
}

struct ids_sensor_stats ids_sensor_stats(const struct ids_sensor *sensor)
{
    struct ids_sensor_stats stats = {.bytes = sensor->decoder.fragments.bytes,
                                     .time_us = sensor->time_us};
    memcpy(stats.counts, sensor->counts, sizeof stats.counts);
    for (size_t i = 0; i < sensor->shard_count; i++) {
        const struct ids_flows *flows = &sensor->shards[i].flows;
        stats.flows += flows->brief.count + flows->lasting.count;
        stats.bytes += flows->bytes;
        for (size_t j = 0; j < IDS_COUNTERS; j++)
            stats.counts[j] += flows->inspector.counts[j];
    }
    return stats;
}
