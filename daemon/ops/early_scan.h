/* Scans a large payload while it is still arriving, so that a request takes as long as the slower
 * of receiving and scanning, and not as long as both. */
#ifndef RIFFLE_DAEMON_OPS_EARLY_SCAN_H
#define RIFFLE_DAEMON_OPS_EARLY_SCAN_H
#include "daemon/ops/call.h"

/* For the loop, with a message that is parsable and not complete, and only once the requests before
 * it have ended. Returns a task for a worker if enough has arrived to be worth one. The payload
 * must not move until that task is done. If the request turns out to be wrong, the call is marked
 * as refused. */
struct loop_task *early_scan_next(struct call *call);
struct call *early_scan_call(struct loop_task *task);

/* For the loop, at any time: more of the payload has arrived. */
void early_scan_arrived(struct call *call);

/* For the running call: scans the rest, and gives the result of the whole payload and the time that
 * it took. False when the caller must scan the payload afresh. */
bool early_scan_finish(struct call *call, struct ruleset_result *result, uint64_t *time);

void early_scan_free(struct early_scan *scan); /* Accepts NULL. */
#endif
