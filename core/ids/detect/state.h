/* Reading and changing a state on behalf of one message. Each call takes the state's lock and
 * releases it again, so a message that is slow to inspect holds up no other. */
#ifndef RIFFLE_IDS_DETECT_STATE_H
#define RIFFLE_IDS_DETECT_STATE_H
#include "core/ids/detect/lru.h"
#include "core/ids/rule.h"

/* One thread's access to a state. Start with all zero; it is reused from message to message. */
struct ids_state_handle {
    struct ids_state *state; /* May be NULL. */
    const struct ids_message *message;
    uint64_t now_us;
    struct ids_lru_key flow_key;
    bool flow_known;            /* The flow has an entry. */
    bool flow_passed;           /* A rule has passed the rest of the flow. */
    bool failed;                /* Memory ran out. */
    struct ids_flow_vars local; /* Bits that last for this message only. */
};

/* Starts a message, and renews the life of its flow. Both arguments are borrowed until the next
 * message. */
void ids_state_handle_begin(struct ids_state_handle *handle, struct ids_state *state,
                            const struct ids_message *message);
void ids_state_handle_fini(struct ids_state_handle *handle);

/* Reads a bit or a flowint. Returns false, and leaves *value alone, if it is not set. */
bool ids_state_get(struct ids_state_handle *handle, struct ids_name name, uint32_t *value);
void ids_state_apply(struct ids_state_handle *handle, const struct ids_effect *effect);
/* Marks the flow so that its later messages are not inspected. */
void ids_state_pass_flow(struct ids_state_handle *handle);

/* Whether the bytes are in a data set whose file does, or does not, have them. A command that adds
 * or removes them then does so. */
bool ids_state_member(struct ids_state_handle *handle, uint64_t dataset, struct span bytes,
                      bool in_file, enum ids_membership_command command);

/* For a message from a log: notes that the rule has matched, and returns whether it had already
 * matched the same flow, packet or transaction in another event. */
bool ids_state_is_repeat(struct ids_state_handle *handle, const struct ids_rule *rule);

/* Counts a match of the rule against its thresholds, and returns whether it should raise an
 * alert. */
bool ids_state_admit(struct ids_state_handle *handle, const struct ids_rule *rule);
#endif
