/* Scans a large payload while it is still arriving, so that a request takes about as long as the
 * slower of receiving and scanning, and not as long as both. */
#ifndef RIFFLE_DAEMON_OPS_EARLY_SCAN_H
#define RIFFLE_DAEMON_OPS_EARLY_SCAN_H
#include "daemon/ops/call.h"

/* For the loop, with a message that is parsable and not complete, and only once the requests before
 * it have ended. Returns a task if enough has arrived to be worth one, and says in *quick whether
 * the loop, if it `has_time`, should run it itself. The payload must not move until the task is
 * done.
 *
 * It may empty the payload of bytes that have been scanned. If the request turns out to be wrong,
 * it marks the call as refused. */
struct loop_task *early_scan_next(struct call *call, bool has_time, bool *quick);
struct call *early_scan_call(struct loop_task *task);

/* For the loop, after it has run a task itself: empties the payload, unless that must be kept. */
void early_scan_reuse_room(struct call *call);

/* For the loop, at any time: more of the payload has arrived. */
void early_scan_arrived(struct call *call);

/* The bytes that the call still has to scan, once no task is out. */
size_t early_scan_remaining(const struct call *call);

/* For the running call: scans the rest, and fills the response's result, bytes and hint, or else
 * the call's fault. It adds the time that all of it took to *time. False, with nothing filled, when
 * the payload is all there and the caller must scan it afresh. */
bool early_scan_finish(struct call *call, struct response *response, uint64_t *time);

/* For a call that unpacks: what has been done of that, without the matches. It stays the scan's. */
struct unpack_head_start *early_scan_head_start(struct call *call);

void early_scan_free(struct early_scan *scan); /* Accepts NULL. */
#endif
