/* What an EVE event says of its flow, and which of its two ends is the client. */
#include <time.h>

#include "core/base/strmap.h"
#include "proto/ids/eve_event.h"

/* Reads a time such as 2024-05-01T12:00:00.123456+0200 as microseconds since 1970, plus one so
 * that it is never 0. Returns 0 for anything else. */
static uint64_t read_time(const json_t *value)
{
    struct tm parts = {0}, zone = {0};
    const char *rest = json_is_string(value)
                           ? strptime(json_string_value(value), "%Y-%m-%dT%H:%M:%S", &parts)
                           : NULL;
    if (!rest)
        return 0;
    int64_t fraction = 0;
    if (*rest == '.')
        for (int64_t place = 100000; ascii_is_digit((uint8_t) * ++rest); place /= 10)
            fraction += (*rest - '0') * place;
    int64_t seconds = timegm(&parts) - (strptime(rest, "%z", &zone) ? zone.tm_gmtoff : 0);
    return seconds < 0 ? 0 : (uint64_t)(seconds * 1000000 + fraction) + 1;
}

/* The name of the event's application protocol, or NULL. */
static const char *find_app(json_t *root, const char *type)
{
    static const char *const objects[] = {"http", "dns", "tls", "ssh", "smtp", "quic"};
    const char *app = json_string_value(json_object_get(root, "app_proto"));
    json_t *http = json_object_get(root, "http");
    if (json_object_get(http, "http2") ||
        span_is(span_of_json(json_object_get(http, "version")), "2"))
        return "http2";
    if (app)
        return app;
    if (ids_app_of_flow(span_of(type)) != IDS_APP_OTHER)
        return type;
    for (size_t i = 0; i < ARRAY_LEN(objects); i++)
        if (json_object_get(root, objects[i]))
            return objects[i];
    return NULL;
}

/* A protocol's own events put the client first, except DNS answers in some releases. Alerts and
 * files put the sender first, and before Suricata 7 only the ports hint at who that is. */
static bool src_is_client(json_t *root, const char *type, const struct ids_flow *flow)
{
    json_t *opener = json_object_get(root, "flow");
    if (json_object_get(opener, "src_ip"))
        return json_equal(json_object_get(opener, "src_ip"), json_object_get(root, "src_ip")) &&
               (!flow->src.has_port ||
                json_equal(json_object_get(opener, "src_port"), json_object_get(root, "src_port")));
    if (strcmp(type, "dns") == 0)
        return flow->src.port != 53 || flow->dest.port == 53;
    if (ids_app_of_flow(span_of(type)) != IDS_APP_OTHER || strcmp(type, "flow") == 0)
        return true;
    enum ids_direction direction = direction_of_json(json_object_get(root, "direction"));
    if (direction)
        return direction == IDS_TO_SERVER;
    json_int_t port =
        json_integer_value(json_object_get(json_object_get(root, "http"), "http_port"));
    if (port && (port == flow->src.port || port == flow->dest.port))
        return port == flow->dest.port;
    return flow->src.port >= flow->dest.port;
}

/* A flow is established once both ends have spoken, and for TCP only after a handshake. Alerts and
 * flow events count the packets. Of DNS over UDP, the first two queries usually precede any answer.
 */
static void read_progress(struct eve_event *event)
{
    json_t *flow = json_object_get(event->root, "flow");
    json_t *counts[] = {json_object_get(flow, "pkts_toserver"),
                        json_object_get(flow, "pkts_toclient")};
    for (size_t i = 0; i < ARRAY_LEN(counts); i++)
        event->spoke[i] =
            counts[i] ? json_integer_value(counts[i]) > 0 : !i || event->sent == IDS_TO_CLIENT;
    event->established = -1;
    json_t *tcp = json_object_get(event->root, "tcp");
    if (counts[0] && counts[1] && !(event->spoke[0] && event->spoke[1]))
        event->established = 0;
    if (tcp &&
        !(json_is_true(json_object_get(tcp, "syn")) && json_is_true(json_object_get(tcp, "ack"))))
        event->established = 0;
    static const char *const asking[] = {"query", "request", NULL};
    json_t *dns = json_object_get(event->root, "dns");
    if (event->flow.proto == IDS_UDP && !counts[1] && json_is_integer(event->tx_id) &&
        json_integer_value(event->tx_id) < 2 &&
        span_choice(span_of_json(json_object_get(dns, "type")), asking) >= 0)
        event->established = 0;
}

struct eve_event eve_event_of(json_t *root)
{
    const char *type = json_string_value(json_object_get(root, "event_type"));
    assert(type);
    struct eve_event event = {.root = root,
                              .app = find_app(root, type),
                              .type = type,
                              .is_alert = strcmp(type, "alert") == 0};
    event.tx_id = json_object_get(root, "tx_id");
    if (!event.tx_id)
        event.tx_id = json_object_get(json_object_get(root, type), "tx_id");

    struct ids_flow *flow = &event.flow;
    json_t *id = json_object_get(root, "flow_id");
    flow->has_id = json_is_integer(id) || json_is_string(id);
    flow->id =
        json_is_string(id) ? strmap_hash(0, span_of_json(id)) : (uint64_t)json_integer_value(id);
    flow->app = event.app ? ids_app_of_flow(span_of(event.app)) : IDS_APP_UNKNOWN;
    flow->time_us = read_time(json_object_get(root, "timestamp"));
    flow->direction = IDS_TO_SERVER;
    flow_read_proto(flow, json_object_get(root, "proto"));
    endpoint_read_address(&flow->src, json_object_get(root, "src_ip"));
    endpoint_read_address(&flow->dest, json_object_get(root, "dest_ip"));
    endpoint_read_port(&flow->src, json_object_get(root, "src_port"));
    endpoint_read_port(&flow->dest, json_object_get(root, "dest_port"));
    event.sent = src_is_client(root, type, flow) ? IDS_TO_SERVER : IDS_TO_CLIENT;
    if (event.sent == IDS_TO_CLIENT)
        ids_flow_reverse(flow);
    read_progress(&event);
    return event;
}
