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
    const char *type;
    bool is_alert;
    struct ids_flow flow;    /* With the client as src. */
    bool spoke[2];           /* The client, and the server, are known to have sent a packet. */
    int established;         /* 0 or 1, or -1 if the event does not tell. */
    enum ids_direction sent; /* The way from the event's src_ip to its dest_ip. */
};

/* eve_flow.c. Reads the event's flow. `root` must have a string as its event_type. */
struct eve_event eve_event_of(json_t *root);

/* eve_buffers.c. Refills the message with what the event holds of one direction. False if it
 * tells nothing of that direction. */
bool eve_event_message(const struct eve_event *event, enum ids_direction direction,
                       struct ids_message *message);

/* The bytes that a logged string stands for, which may be in the message's arena. Empty for a
 * value that is no string, and for libhtp's stand-in for a request that was not seen. */
struct span eve_text(struct ids_message *message, const json_t *value);

/* eve_http.c. Adds the first line and the header of the message's direction, to an empty message.
 */
void eve_add_http(struct ids_message *message, json_t *http);

/* eve_alert.c. Appends one line. */
void eve_write_alert(struct buffer *out, const struct eve_event *event,
                     enum ids_direction direction, const struct ids_signature *rule,
                     struct ids_doubts doubts);

/* The parts of an alert, each with a comma after it: an address and a port under these names, and
 * the `alert` object. In `flow`, src is the sender. */
void eve_write_endpoint(struct buffer *out, const struct ids_endpoint *end, const char *ip,
                        const char *port);
void eve_write_signature(struct buffer *out, const struct ids_signature *rule,
                         const struct ids_flow *flow);

/* Takes back the comma after an object's last member, and ends the object. */
void eve_close_object(struct buffer *out, const char *after);
#endif
