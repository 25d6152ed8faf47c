/* The `inspect` operation: a request's `flow` and `buffers` in, the reply's `alerts` out. */
#ifndef RIFFLE_PROTO_IDS_INSPECT_H
#define RIFFLE_PROTO_IDS_INSPECT_H
#include <jansson.h>

#include "core/ids/ids.h"

/* Set the first three fields; the third may stay zero. */
struct inspect_job {
    struct ids_set *set;
    struct ids_state *state; /* May be NULL. */
    struct ids_progress progress;
    size_t alert_count, incomplete_count; /* What was found. */
};

/* Reads `flow`, `buffers` and `http` from the request, and fails on any other field but those that
 * the caller handles: op, id, set, data, base64, size and fd. `bytes` is what the request carried
 * in one of those four ways, or NULL: raw HTTP/1, or the payload of another protocol. Parse the
 * request with JSON_ALLOW_NUL, since buffers may hold \u0000.
 *
 * Adds "alerts" to the object `reply`, and "incomplete" and "passed" where they apply.
 * RIFFLE_ERR_ARGUMENT is a bad_request. Any thread may call this. */
RIFFLE_MUST_USE enum riffle_code inspect_run(struct inspect_job *job, json_t *request,
                                             const uint8_t *bytes, size_t len, json_t *reply,
                                             struct riffle_error *err);

/* inspect_request.c. Fills the message. *carried is the request's bytes, whose data is NULL
 * if there are none, and becomes those of `http` if that is given. */
RIFFLE_MUST_USE enum riffle_code inspect_read_request(struct ids_message *message, json_t *request,
                                                      struct span *carried,
                                                      struct riffle_error *err);

/* Reads the `flow` of an `open` request, which has only addresses and ports. */
RIFFLE_MUST_USE enum riffle_code inspect_read_ends(struct ids_flow *out, json_t *flow,
                                                   struct riffle_error *err);
#endif
