/* One thread's share of the flows, and the inspection of their packets. */
#ifndef RIFFLE_IDS_NET_FLOWS_H
#define RIFFLE_IDS_NET_FLOWS_H
#include "core/ids/net/sensor.h"
#include "core/ids/net/tcp.h"

/* Set `limits` and the inspector, and leave the rest zero. */
struct ids_flows {
    struct ids_inspector inspector; /* First, so that its hook finds the rest. */
    struct ids_sensor_limits limits;
    /* Flows that are starting or over expire sooner, and are the first to make room. A flood of
     * them therefore does not push out those that are established. */
    struct ids_lru brief, lasting;
    size_t bytes;
    uint64_t flushes;
    /* What is being inspected, for the hook. The packet is NULL when a flow is flushed or ended. */
    const struct ids_packet *packet;
    uint64_t number; /* Of that packet, or of the flow's last. */
    const uint16_t *vlans;
    size_t vlan_count;
};

/* The same for both directions of a packet's flow. */
struct ids_lru_key ids_flow_key(const struct ids_packet *packet, uint64_t seed);

void ids_flows_packet(struct ids_flows *flows, struct ids_lru_key key,
                      const struct ids_packet *packet);

/* Ends the flows that have been silent for too long at this time. */
void ids_flows_expire(struct ids_flows *flows, uint64_t now_us);

/* Inspects what waits in each flow that has had a packet since the last flush. */
void ids_flows_flush(struct ids_flows *flows);

/* Ends all flows. With `inspects`, what waits in them is inspected first. */
void ids_flows_clear(struct ids_flows *flows, bool inspects);
#endif
