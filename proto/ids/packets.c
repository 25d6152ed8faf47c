/* Passing a capture's frames to a sensor, and writing its alerts as Suricata's EVE log has them. */
#include "proto/ids/packets.h"

#include <inttypes.h>
#include <time.h>

#include "core/base/error.h"
#include "proto/ids/eve_event.h"

enum {
    DRAIN_BYTES = 256 << 10,
    /* A capture that starts this long before the last packet does not go on from it. */
    REWIND_US = 1000,
};

/* The members that an alert's details become, in the order of ids_alert_details. */
static const char *const detail_names[IDS_ALERT_DETAILS][2] = {
    {"http", "hostname"},   {"http", "url"},         {"http", "http_user_agent"},
    {"http", "http_refer"}, {"http", "http_method"}, {"http", "protocol"},
    {"http", "status"},     {"dns", "rrname"},       {"tls", "sni"},
    {"tls", "subject"},     {"tls", "issuerdn"},     {"tls", "fingerprint"},
    {"tls", "ja3"},         {"tls", "ja3s"},         {"ssh", "software_version"},
    {"files", "filename"},
};

static void write_detail(struct buffer *out, unsigned buffer, const char *name, struct span value,
                         enum ids_direction direction)
{
    uint64_t number;
    if (buffer == IDS_HTTP_STAT_CODE && span_number(value, &number) && number < 1000) {
        buffer_format(out, "\"%s\":%u,", name, (unsigned)number);
        return;
    }
    bool nested = true;
    if (buffer == IDS_JA3_HASH || buffer == IDS_JA3S_HASH)
        buffer_format(out, "\"%s\":{\"hash\":", name);
    else if (buffer == IDS_SSH_SOFTWARE)
        buffer_format(out, "\"%s\":{\"%s\":", direction == IDS_TO_SERVER ? "client" : "server",
                      name);
    else if (buffer == IDS_DNS_QUERIES_RRNAME)
        buffer_format(out, "\"query\":[{\"%s\":", name);
    else
        nested = false;
    if (!nested)
        buffer_format(out, "\"%s%s\":", name, buffer == IDS_HTTP_STAT_CODE ? "_string" : "");
    buffer_string_bytes(out, value.data, value.len);
    buffer_text(out, !nested ? "," : buffer == IDS_DNS_QUERIES_RRNAME ? "}]," : "},");
}

static void write_details(struct buffer *out, const struct ids_alert *alert)
{
    for (size_t i = 0; i < IDS_ALERT_DETAILS;) {
        const char *object = detail_names[i][0];
        bool list = strcmp(object, "files") == 0, opened = false;
        for (; i < IDS_ALERT_DETAILS && strcmp(detail_names[i][0], object) == 0; i++) {
            if (!alert->details[i].data)
                continue;
            if (!opened)
                buffer_format(out, "\"%s\":%s{", object, list ? "[" : "");
            opened = true;
            write_detail(out, ids_alert_details[i], detail_names[i][1], alert->details[i],
                         alert->flow.direction);
        }
        if (opened)
            eve_close_object(out, list ? "]," : ",");
    }
}

static void write_proto(struct buffer *out, uint8_t proto)
{
    static const char *const names[] = {
        [IDS_ICMP] = "ICMP",        [2] = "IGMP",  [4] = "IP-in-IP", [IDS_TCP] = "TCP",
        [IDS_UDP] = "UDP",          [41] = "IPv6", [47] = "GRE",     [50] = "ESP",
        [IDS_ICMPV6] = "IPv6-ICMP", [103] = "PIM", [112] = "VRRP",   [IDS_SCTP] = "SCTP",
    };
    if (proto < ARRAY_LEN(names) && names[proto])
        buffer_format(out, "\"proto\":\"%s\",", names[proto]);
    else
        buffer_format(out, "\"proto\":\"%03u\",", proto);
}

static void write_alert(struct buffer *out, const struct ids_alert *alert,
                        const struct ids_signature *rule)
{
    struct ids_flow flow = alert->flow;
    struct tm parts;
    char date[32];
    strftime(date, sizeof date, "%Y-%m-%dT%H:%M:%S",
             gmtime_r(&(time_t){(time_t)(flow.time_us / 1000000)}, &parts));
    buffer_format(out,
                  "{\"timestamp\":\"%s.%06u+0000\",\"flow_id\":%" PRIu64 ",\"pcap_cnt\":%" PRIu64
                  ",\"event_type\":\"alert\",",
                  date, flow.time_us > 1 ? (unsigned)(flow.time_us % 1000000) : 0, flow.id,
                  alert->packet);
    for (size_t i = 0; i < alert->vlan_count; i++)
        buffer_format(out, "%s%u%s", i ? "" : "\"vlan\":[", alert->vlans[i],
                      i + 1 < alert->vlan_count ? "," : "],");
    eve_write_endpoint(out, &flow.src, "src_ip", "src_port");
    eve_write_endpoint(out, &flow.dest, "dest_ip", "dest_port");
    write_proto(out, flow.proto);
    if (alert->has_icmp)
        buffer_format(out, "\"icmp_type\":%u,\"icmp_code\":%u,", alert->icmp_type,
                      alert->icmp_code);
    if (alert->has_transaction)
        buffer_format(out, "\"tx_id\":%" PRIu64 ",", alert->transaction);
    eve_write_signature(out, rule, &flow);
    write_details(out, alert);
    if (flow.app != IDS_APP_UNKNOWN)
        buffer_format(out, "\"app_proto\":\"%.*s\",", SPAN_ARGS(ids_app_name(flow.app)));
    buffer_format(out, "\"direction\":\"%s\",\"flow\":{",
                  flow.direction == IDS_TO_SERVER ? "to_server" : "to_client");
    if (flow.direction == IDS_TO_CLIENT)
        ids_flow_reverse(&flow);
    eve_write_endpoint(out, &flow.src, "src_ip", "src_port");
    eve_write_endpoint(out, &flow.dest, "dest_ip", "dest_port");
    eve_close_object(out, "}\n");
}

static void report(void *context, const struct ids_alert *alert)
{
    struct packet_reader *reader = context;
    const struct ids_signature *rule = ids_set_signature(reader->set, alert->rule);
    if (alert->undecided) {
        char text[128];
        snprintf(text, sizeof text, "packet %" PRIu64 ": sid %" PRIu32 " could not be decided: %s",
                 alert->packet, rule->sid, alert->undecided);
        reader->complain(reader, text);
        return;
    }
    write_alert(&reader->alerts, alert, rule);
    reader->alert_count++;
    if (reader->drain && reader->alerts.len >= DRAIN_BYTES)
        reader->drain(reader);
}

static struct ids_sensor_rules rules_of(struct packet_reader *reader)
{
    return (struct ids_sensor_rules){reader->set, reader->state, reader->pool, report, reader};
}

enum riffle_code packet_reader_run(struct packet_reader *reader, enum ids_sensor_step step,
                                   struct riffle_error *err)
{
    struct ids_sensor_rules rules = rules_of(reader);
    enum riffle_code rc = ids_sensor_run(reader->sensor, &rules, step, err);
    return rc == RIFFLE_OK && reader->alerts.failed ? error_nomem(err) : rc;
}

static void take_frame(void *context, const struct ids_frame *frame)
{
    struct packet_reader *reader = context;
    struct riffle_error err;
    /* A failure here is reported by the next run. */
    if (!reader->has_packets &&
        frame->time_us + REWIND_US < ids_sensor_stats(reader->sensor).time_us &&
        packet_reader_run(reader, IDS_SENSOR_END, &err) == RIFFLE_OK && reader->rewound)
        reader->rewound(reader);
    reader->has_packets = true;
    struct ids_sensor_rules rules = rules_of(reader);
    ids_sensor_add(reader->sensor, &rules, frame);
}

static void end_capture(struct packet_reader *reader)
{
    ids_capture_free(reader->capture);
    reader->capture = NULL;
    reader->has_packets = false;
}

enum riffle_code packet_reader_feed(struct packet_reader *reader, struct span bytes,
                                    struct riffle_error *err)
{
    if (!reader->capture && !(reader->capture = ids_capture_new(take_frame, reader)))
        return error_nomem(err);
    enum riffle_code rc = ids_capture_feed(reader->capture, bytes, err);
    if (rc != RIFFLE_OK)
        end_capture(reader);
    struct riffle_error own;
    if (packet_reader_run(reader, IDS_SENSOR_PACKETS, &own) == RIFFLE_OK)
        return rc;
    *err = own;
    return own.code;
}

enum riffle_code packet_reader_finish(struct packet_reader *reader, struct riffle_error *err)
{
    enum riffle_code rc = reader->capture
                              ? ids_capture_finish(reader->capture, err)
                              : error_set(err, RIFFLE_ERR_SYNTAX, "the capture is empty");
    end_capture(reader);
    return rc;
}

bool packet_reader_init(struct packet_reader *reader, const struct ids_sensor_limits *limits,
                        unsigned shards)
{
    reader->sensor = ids_sensor_new(limits, shards);
    return reader->sensor != NULL;
}

void packet_reader_fini(struct packet_reader *reader)
{
    end_capture(reader);
    ids_sensor_free(reader->sensor);
    buffer_fini(&reader->alerts);
}
