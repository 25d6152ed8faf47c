/* The table of flows: who the client is, when a flow ends, and which one makes room. */
#include "core/ids/net/flows.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "core/ids/app/protocol.h"
#include "core/ids/rule.h"

/* Suricata's default timeouts. */
enum {
    NEW_TCP_S = 60,
    NEW_OTHER_S = 30,
    ESTABLISHED_TCP_S = 600,
    ESTABLISHED_OTHER_S = 300,
    SECOND_US = 1000000,
    MALLOC_BYTES = 64, /* About what the allocator adds to a flow's few blocks. */
};

struct flow {
    struct ids_connection connection; /* Its flow's time_us is that of the last packet. */
    struct ids_tcp tcp;
    struct ids_lru_entry *entry;
    uint64_t first_us, last_number;
    uint64_t packets[2], wire_bytes[2];
    uint64_t flushes; /* The table's count at the last packet. */
    size_t bytes;     /* As counted in the table. */
    uint16_t vlans[IDS_MAX_VLANS];
    uint8_t vlan_count;
    bool lasting;
};

static bool is_tcp(const struct flow *flow)
{
    return flow->connection.flow.proto == IDS_TCP && !flow->connection.flow.portless;
}

static bool is_same(const struct ids_endpoint *a, const struct ids_endpoint *b)
{
    return a->port == b->port && a->address.low == b->address.low &&
           a->address.high == b->address.high;
}

struct ids_lru_key ids_flow_key(const struct ids_packet *packet, uint64_t seed)
{
    const struct ids_endpoint *a = &packet->src, *b = &packet->dest;
    if (ids_point_is_below(b->address, a->address) ||
        (!ids_point_is_below(a->address, b->address) && b->port < a->port)) {
        a = &packet->dest;
        b = &packet->src;
    }
    /* An echo and its reply are one flow, and each other type of ICMP is its own. */
    uint64_t type = ids_packet_is_icmp(packet) ? packet->header.data[0] : 0;
    type = type == 8 || type == 128 || type == 129 ? 0 : type;
    const uint64_t words[] = {
        a->address.high,
        a->address.low,
        b->address.high,
        b->address.low,
        (uint64_t)a->port << 48 | (uint64_t)b->port << 32 | type << 24 |
            (uint64_t)a->has_port << 16 | (uint64_t)packet->tunnels << 8 | packet->proto,
        (uint64_t)packet->vlans[0] << 32 | (uint64_t)packet->vlans[1] << 16 | packet->vlans[2],
    };
    XXH128_hash_t hash = XXH3_128bits_withSeed(words, sizeof words, seed);
    return (struct ids_lru_key){hash.low64, hash.high64};
}

static struct ids_tcp_call tcp_call(struct ids_flows *flows, struct flow *flow)
{
    return (struct ids_tcp_call){&flows->inspector, &flow->connection, &flow->tcp,
                                 flows->limits.stream_depth, flows->limits.midstream};
}

static void attend(struct ids_flows *flows, const struct flow *flow,
                   const struct ids_packet *packet)
{
    flows->packet = packet;
    flows->number = flow->last_number;
    flows->vlans = flow->vlans;
    flows->vlan_count = flow->vlan_count;
}

static void recount(struct ids_flows *flows, struct flow *flow)
{
    flows->bytes -= flow->bytes;
    flow->bytes = sizeof *flow + sizeof *flow->entry + MALLOC_BYTES +
                  ids_connection_bytes(&flow->connection) + ids_tcp_bytes(&flow->tcp);
    flows->bytes += flow->bytes;
}

/* ---- The end of a flow ---- */

static void end_flow(struct ids_flows *flows, struct flow *flow, bool inspects)
{
    struct ids_tcp_call call = tcp_call(flows, flow);
    attend(flows, flow, NULL);
    if (inspects && is_tcp(flow))
        ids_tcp_close(&call);
    else if (inspects)
        ids_connection_close(&flows->inspector, &flow->connection);
    flows->bytes -= flow->bytes;
    ids_lru_remove(flow->lasting ? &flows->lasting : &flows->brief, flow->entry);
    ids_tcp_fini(&flow->tcp);
    ids_connection_fini(&flow->connection);
    free(flow);
}

static bool has_expired(const struct flow *flow, uint64_t now_us)
{
    uint64_t seconds = is_tcp(flow) ? (flow->lasting ? ESTABLISHED_TCP_S : NEW_TCP_S)
                                    : (flow->lasting ? ESTABLISHED_OTHER_S : NEW_OTHER_S);
    return flow->connection.flow.time_us + seconds * SECOND_US < now_us;
}

void ids_flows_expire(struct ids_flows *flows, uint64_t now_us)
{
    while (flows->brief.oldest && has_expired(flows->brief.oldest->value, now_us))
        end_flow(flows, flows->brief.oldest->value, true);
    while (flows->lasting.oldest && has_expired(flows->lasting.oldest->value, now_us))
        end_flow(flows, flows->lasting.oldest->value, true);
}

/* Brief flows keep a share of the table, or none could become established once it is full. */
static void make_room(struct ids_flows *flows)
{
    const struct ids_lru *brief = &flows->brief, *lasting = &flows->lasting;
    while (brief->count + lasting->count > flows->limits.max_flows ||
           flows->bytes > flows->limits.max_memory) {
        struct flow *flow = (brief->count > lasting->count / 8 ? brief : lasting)->oldest->value;
        flows->inspector.counts[IDS_COUNT_EVICTED_FLOWS] += !flow->tcp.closed && !flow->tcp.reset;
        end_flow(flows, flow, true);
    }
}

void ids_flows_clear(struct ids_flows *flows, bool inspects)
{
    struct ids_lru *tables[] = {&flows->brief, &flows->lasting};
    for (size_t i = 0; i < ARRAY_LEN(tables); i++) {
        while (tables[i]->oldest)
            end_flow(flows, tables[i]->oldest->value, inspects);
        ids_lru_fini(tables[i]);
        *tables[i] = (struct ids_lru){0};
    }
    assert(!flows->bytes);
}

void ids_flows_flush(struct ids_flows *flows)
{
    const struct ids_lru *tables[] = {&flows->brief, &flows->lasting};
    for (size_t i = 0; i < ARRAY_LEN(tables); i++) {
        for (const struct ids_lru_entry *entry = tables[i]->newest; entry; entry = entry->older) {
            struct flow *flow = entry->value;
            if (flow->flushes != flows->flushes)
                break;
            attend(flows, flow, NULL);
            for (enum ids_direction way = IDS_TO_SERVER; is_tcp(flow) && way <= IDS_TO_CLIENT;
                 way++)
                ids_connection_flush(&flows->inspector, &flow->connection, way);
            recount(flows, flow);
        }
    }
    flows->flushes++;
    make_room(flows);
}

/* ---- The start of a flow ---- */

/* Whether the first packet that is seen of a flow comes from its server. The handshake tells, or
 * else the payload, or for TCP the ports. */
static bool is_from_server(const struct ids_packet *packet, const struct ids_flow *flow)
{
    bool tcp = packet->proto == IDS_TCP;
    if (!packet->src.has_port)
        return false;
    if (tcp && (packet->header.data[13] & IDS_SYN))
        return packet->header.data[13] & IDS_ACK;
    enum ids_direction direction;
    if (ids_identify(packet->payload, flow, &direction) && direction)
        return direction == IDS_TO_CLIENT;
    unsigned src = packet->src.port, dest = packet->dest.port;
    return tcp && ((src < 1024 && dest >= 1024) || (src < 32768 && dest >= 32768));
}

/* A flow's id depends only on the capture, and fits the integers of JSON readers. */
static struct flow *begin_flow(struct ids_flows *flows, struct ids_lru_key key,
                               const struct ids_packet *packet)
{
    struct flow *flow = calloc(1, sizeof *flow);
    if (!flow || !(flow->entry = ids_lru_put(&flows->brief, key, flow))) {
        ids_inspector_allocated(&flows->inspector, false);
        free(flow);
        return NULL;
    }
    struct ids_flow *ends = &flow->connection.flow;
    *ends = (struct ids_flow){.id = ids_flow_key(packet, packet->time_us).low >> 13,
                              .src = packet->src,
                              .dest = packet->dest,
                              .proto = packet->proto,
                              .has_id = true,
                              .has_proto = true,
                              .portless = !packet->src.has_port};
    if (is_from_server(packet, ends))
        ids_flow_reverse(ends);
    flow->first_us = packet->time_us;
    flow->vlan_count = packet->vlan_count;
    memcpy(flow->vlans, packet->vlans, sizeof flow->vlans);
    flows->inspector.counts[IDS_COUNT_FLOWS] += !packet->fragment;
    return flow;
}

static enum ids_direction direction_of(const struct flow *flow, const struct ids_packet *packet)
{
    return is_same(&packet->src, &flow->connection.flow.src) ? IDS_TO_SERVER : IDS_TO_CLIENT;
}

/* Finds the packet's flow, or starts one. NULL when out of memory. */
static struct flow *flow_of(struct ids_flows *flows, struct ids_lru_key key,
                            const struct ids_packet *packet)
{
    struct ids_lru_entry *entry = ids_lru_find(&flows->lasting, key, 0);
    entry = entry ? entry : ids_lru_find(&flows->brief, key, 0);
    struct flow *flow = entry ? entry->value : NULL;
    if (!flow)
        return begin_flow(flows, key, packet);
    bool expired = has_expired(flow, packet->time_us);
    if (!expired &&
        !(is_tcp(flow) && ids_tcp_is_reused(&flow->tcp, direction_of(flow, packet), packet)))
        return flow;
    end_flow(flows, flow, true);
    flow = begin_flow(flows, key, packet);
    /* If the answer to a SYN ended the old flow, that SYN was the start of the new one. */
    if (flow && !expired && direction_of(flow, packet) == IDS_TO_CLIENT)
        flow->tcp.halves[0].has_syn = true;
    return flow;
}

/* ---- Packets ---- */

static void inspect_packet(struct ids_flows *flows, struct flow *flow, enum ids_direction direction,
                           const struct ids_packet *packet, enum ids_unit unit)
{
    struct ids_message *message = &flows->inspector.raw;
    ids_connection_describe(&flow->connection, direction, message);
    bool first = flow->packets[direction - 1] == 1 && !packet->fragment;
    message->units = unit | (first ? IDS_UNIT_FLOW : 0);
    ids_packet_describe(packet, message);
    if (!flow->connection.encrypted)
        ids_message_add(message, IDS_PAYLOAD, packet->payload);
    ids_message_add_fact(message, IDS_FACT_FLOW_AGE,
                         (packet->time_us - MIN(flow->first_us, packet->time_us)) / SECOND_US);
    for (unsigned i = 0; i < 2; i++) {
        ids_message_add_fact(message, IDS_FACT_FLOW_PKTS_TOSERVER + i, flow->packets[i]);
        ids_message_add_fact(message, IDS_FACT_FLOW_BYTES_TOSERVER + i, flow->wire_bytes[i]);
    }
    flows->inspector.decide(&flows->inspector, message);
}

/* Moves the flow to the table for its state. */
static void refile(struct ids_flows *flows, struct flow *flow)
{
    bool lasting = (flow->connection.established ||
                    (flow->packets[0] && flow->packets[1] && flow->tcp.has_data)) &&
                   !flow->tcp.closed && !flow->tcp.reset;
    if (lasting == flow->lasting)
        return;
    struct ids_lru_entry *entry =
        ids_lru_put(lasting ? &flows->lasting : &flows->brief, flow->entry->key, flow);
    if (!ids_inspector_allocated(&flows->inspector, entry != NULL))
        return;
    ids_lru_remove(flow->lasting ? &flows->lasting : &flows->brief, flow->entry);
    flow->entry = entry;
    flow->lasting = lasting;
}

void ids_flows_packet(struct ids_flows *flows, struct ids_lru_key key,
                      const struct ids_packet *packet)
{
    struct flow *flow = flow_of(flows, key, packet);
    if (!flow)
        return;
    struct ids_connection *connection = &flow->connection;
    enum ids_direction direction = direction_of(flow, packet);
    connection->flow.time_us = packet->time_us;
    flow->last_number = packet->number;
    flow->flushes = flows->flushes;
    flow->packets[direction - 1]++;
    flow->wire_bytes[direction - 1] += packet->wire_bytes;
    attend(flows, flow, packet);
    if (is_tcp(flow)) {
        struct ids_tcp_call call = tcp_call(flows, flow);
        bool in_stream = ids_tcp_receive(&call, direction, packet);
        inspect_packet(flows, flow, direction, packet,
                       in_stream ? IDS_UNIT_SEGMENT : IDS_UNIT_PACKET);
        ids_tcp_settle(&call, direction, packet);
    } else {
        connection->established = flow->packets[0] && flow->packets[1];
        if (packet->proto == IDS_UDP)
            ids_connection_identify(&flows->inspector, connection, direction, packet->payload);
        inspect_packet(flows, flow, direction, packet, IDS_UNIT_PACKET);
        ids_connection_datagram(&flows->inspector, connection, direction, packet->payload);
    }
    refile(flows, flow);
    recount(flows, flow);
    make_room(flows);
}
