/* One message's dealings with a state. Each call takes the state's lock for itself, so a slow
 * message holds up no other. */
#ifndef RIFFLE_IDS_DETECT_STATE_H
#define RIFFLE_IDS_DETECT_STATE_H
#include "core/ids/detect/lru.h"
#include "core/ids/rule.h"

/* Start with all zero. */
struct ids_session {
    struct ids_state *state; /* May be NULL. */
    const struct ids_message *message;
    uint64_t now_us;
    struct ids_key flow_key;
    bool flow_known;            /* The flow has an entry. */
    bool flow_passed;           /* A rule has passed the rest of the flow. */
    bool failed;                /* Memory ran out. */
    struct ids_variables local; /* What there is no flow, address or state to keep with. */
};

void ids_session_begin(struct ids_session *session, struct ids_state *state,
                       const struct ids_message *message);
void ids_session_fini(struct ids_session *session);

/* False when the name is not set. */
bool ids_session_get(struct ids_session *session, struct ids_name name, uint32_t *value);
void ids_session_apply(struct ids_session *session, const struct ids_effect *effect);
void ids_session_pass_flow(struct ids_session *session);

/* Counts a match of the rule, and says whether it is one to alert on. */
bool ids_session_admit(struct ids_session *session, const struct ids_rule *rule);
#endif
