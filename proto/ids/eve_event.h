/* One parsed EVE event: the messages that it tells of, and the alerts that come of them. */
#ifndef RIFFLE_PROTO_IDS_EVE_EVENT_H
#define RIFFLE_PROTO_IDS_EVE_EVENT_H
#include "core/ids/ids.h"
#include "proto/ids/inspect_json.h"
#include "proto/json/buffer.h"

struct eve_event {
    json_t *root; /* Borrowed, as are the next two, which may be NULL. */
    json_t *tx_id;
    const char *app;
    struct ids_flow flow;    /* With the client as src. */
    enum ids_direction sent; /* The way from the event's src_ip to its dest_ip. */
};

/* eve_flow.c. Reads the event's flow. `root` must have a string as its event_type. */
struct eve_event eve_event_of(json_t *root);

/* eve_buffers.c. Refills the message with what the event holds of one direction. */
void eve_event_message(const struct eve_event *event, enum ids_direction direction,
                       struct ids_message *message);

/* eve_alert.c. Appends one line. */
void eve_write_alert(struct buffer *out, const struct eve_event *event,
                     enum ids_direction direction, const struct ids_signature *rule);

/* The parts of an alert, each with a comma after it: an address and a port under these names, and
 * the `alert` object. In `flow`, src is the sender. */
void eve_write_endpoint(struct buffer *out, const struct ids_endpoint *end, const char *ip,
                        const char *port);
void eve_write_signature(struct buffer *out, const struct ids_signature *rule,
                         const struct ids_flow *flow);

/* Takes back the comma after an object's last member, and ends the object. */
void eve_close_object(struct buffer *out, const char *after);
#endif
