/* A sensor turns captured frames into alerts.
 *
 *     frames --decode--> a batch of packets --by flow--> shards --merge--> thresholds --> alerts
 *
 * Each shard has its own flows, so the shards of a batch run at once without locks. Their alerts
 * are merged in the order of the packets before thresholds count them, so the number of shards does
 * not change which alerts are raised. Only xbits, which join flows, can be read out of order.
 *
 * One thread uses a sensor at a time. Its flows refer to no rule set, and outlive a reload. */
#ifndef RIFFLE_IDS_NET_SENSOR_H
#define RIFFLE_IDS_NET_SENSOR_H
#include "core/ids/net/packet.h"

#define IDS_DEFAULT_MAX_FLOWS 262144
#define IDS_DEFAULT_MAX_MEMORY ((size_t)256 << 20)
#define IDS_DEFAULT_STREAM_DEPTH ((size_t)1 << 20)
#define IDS_DEFAULT_BODY_LIMIT ((size_t)100 << 10)

/* A number that is 0 takes its default. */
struct ids_sensor_limits {
    size_t max_flows;
    size_t max_memory;   /* Of all flows, with their streams and parsers. */
    size_t stream_depth; /* The bytes that are reassembled in each direction of a flow. */
    size_t body_limit;   /* The bytes of a body or a mail that rules on files and bodies see. */
    bool midstream;      /* A TCP flow without a handshake counts as established. */
};

/* The buffers that an alert keeps of its transaction. */
#define IDS_ALERT_DETAILS 16
extern const unsigned ids_alert_details[IDS_ALERT_DETAILS];

struct ids_alert {
    uint32_t rule;
    const char *undecided; /* Not an alert: why the rule could not be decided. Otherwise NULL. */
    struct ids_flow flow;  /* With the sender as src. */
    uint64_t packet;       /* The number of the frame that brought it about. */
    uint64_t transaction;
    bool has_transaction, has_icmp;
    uint8_t icmp_type, icmp_code, vlan_count;
    uint16_t vlans[IDS_MAX_VLANS];
    struct span details[IDS_ALERT_DETAILS]; /* The data is NULL for a buffer that it lacks. */
};

/* What the sensor works with. The caller may change it between calls. */
struct ids_sensor_rules {
    struct ids_set *set;
    struct ids_state *state;
    struct riffle_pool *pool; /* NULL: the calling thread alone. */
    /* Runs on the calling thread. The alert lasts for the call. */
    void (*report)(void *context, const struct ids_alert *alert);
    void *context;
};

struct ids_sensor;

/* NULL when out of memory. The limits are shared out among the shards. */
struct ids_sensor *ids_sensor_new(const struct ids_sensor_limits *limits, unsigned shards);
void ids_sensor_free(struct ids_sensor *sensor);

struct ids_frame {
    int link; /* One of libpcap's DLT_ numbers. */
    uint64_t time_us;
    struct span bytes;
    uint32_t wire_bytes;
};

/* Takes a frame. Its alerts may wait for ids_sensor_run(), which must come before the rules change.
 */
void ids_sensor_add(struct ids_sensor *sensor, const struct ids_sensor_rules *rules,
                    const struct ids_frame *frame);

enum ids_sensor_step {
    IDS_SENSOR_PACKETS, /* Inspect the frames that wait. */
    IDS_SENSOR_FLUSH,   /* Also what flows hold for later. A live feed needs this now and then. */
    IDS_SENSOR_END,     /* Also end every flow. More frames may follow. */
};

/* Fails only when memory ran out, in this call or an earlier one. */
RIFFLE_MUST_USE enum riffle_code ids_sensor_run(struct ids_sensor *sensor,
                                                const struct ids_sensor_rules *rules,
                                                enum ids_sensor_step step,
                                                struct riffle_error *err);

struct ids_sensor_stats {
    uint64_t counts[IDS_COUNTERS];
    size_t flows, bytes; /* Held now. */
    uint64_t time_us;    /* Of the last frame, or 0. */
};
struct ids_sensor_stats ids_sensor_stats(const struct ids_sensor *sensor);
#endif
