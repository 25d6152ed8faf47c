/* Undoes the codings of a request's payload, such as an HTTP body's gzip. */
#ifndef RIFFLE_DAEMON_OPS_DECODE_H
#define RIFFLE_DAEMON_OPS_DECODE_H
#include "daemon/ops/call.h"

/* Fills call->decoded, within max_payload, max_buffered and the call's time. False after a fault.
 */
bool decode_payload(struct call *call);
#endif
