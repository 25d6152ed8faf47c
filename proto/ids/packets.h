/* Applying rules to a capture: its bytes go in, and lines of EVE alerts come out. */
#ifndef RIFFLE_PROTO_IDS_PACKETS_H
#define RIFFLE_PROTO_IDS_PACKETS_H
#include "core/ids/net/capture.h"
#include "proto/json/buffer.h"

/* One feed of captures, read by one thread at a time. Set the first group of fields, leave the rest
 * zero, and call packet_reader_init(). */
struct packet_reader {
    struct ids_set *set; /* These three are borrowed, and may change between calls. */
    struct ids_state *state;
    struct riffle_pool *pool;
    /* Told of each rule that could not be decided. The text quotes nothing from the traffic. */
    void (*complain)(struct packet_reader *reader, const char *text);
    /* If not NULL, this is called when `alerts` has grown large, and may empty it. */
    void (*drain)(struct packet_reader *reader);
    /* If not NULL, this is called when a capture starts well before the last one ended. All flows
     * have then been ended, and it may replace `state`. */
    void (*rewound)(struct packet_reader *reader);

    struct buffer alerts; /* The caller empties it. */
    uint64_t alert_count; /* The caller may reset it. */
    struct ids_sensor *sensor;
    struct ids_capture *capture; /* NULL between captures. */
    bool has_packets;            /* The current capture has had one. */
};

/* False when out of memory. Either way the caller calls packet_reader_fini(). */
bool packet_reader_init(struct packet_reader *reader, const struct ids_sensor_limits *limits,
                        unsigned shards);
void packet_reader_fini(struct packet_reader *reader);

/* Takes the next bytes of a capture, cut anywhere. RIFFLE_ERR_SYNTAX ends a damaged capture, whose
 * packets up to the damage have been inspected. */
RIFFLE_MUST_USE enum riffle_code packet_reader_feed(struct packet_reader *reader, struct span bytes,
                                                    struct riffle_error *err);

/* Ends a capture, with RIFFLE_ERR_SYNTAX if it is cut short. Another may follow, and go on with its
 * flows. */
RIFFLE_MUST_USE enum riffle_code packet_reader_finish(struct packet_reader *reader,
                                                      struct riffle_error *err);

/* Flushes or ends the flows. */
RIFFLE_MUST_USE enum riffle_code packet_reader_run(struct packet_reader *reader,
                                                   enum ids_sensor_step step,
                                                   struct riffle_error *err);
#endif
