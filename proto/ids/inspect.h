/* The `inspect` operation: a request's `flow` and `buffers` in, the reply's `alerts` out. */
#ifndef RIFFLE_PROTO_IDS_INSPECT_H
#define RIFFLE_PROTO_IDS_INSPECT_H
#include <jansson.h>

#include "core/ids/ids.h"

/* Reads `flow`, `buffers` and `http` from the request, and fails on any other field but those that
 * the caller handles: op, id, set, data, base64, size and fd. `bytes` is what the request carried
 * in one of those four ways, or NULL: a raw HTTP/1 message, or the payload of another protocol.
 * Parse the request with JSON_ALLOW_NUL, since buffers may hold \u0000.
 *
 * Adds "alerts" to the object `reply`, and "incomplete" and "passed" where they apply. `verdict` is
 * working memory that the caller may keep between calls, and tells it what was found.
 * RIFFLE_ERR_ARGUMENT is a bad_request; the others are RIFFLE_ERR_TOO_LARGE and RIFFLE_ERR_NOMEM.
 * Any thread may call this. */
RIFFLE_MUST_USE enum riffle_code inspect_run(struct ids_set *set, struct ids_state *state,
                                             json_t *request, const uint8_t *bytes, size_t len,
                                             struct ids_verdict *verdict, json_t *reply,
                                             struct riffle_error *err);
#endif
