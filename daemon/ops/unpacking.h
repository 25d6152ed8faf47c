/* Scans that look inside their input: which calls do, and what core/unpack is given for them. */
#ifndef RIFFLE_DAEMON_OPS_UNPACKING_H
#define RIFFLE_DAEMON_OPS_UNPACKING_H
#include "daemon/ops/descriptor.h"

/* Whether the prepared call is a scan that unpacks, by its own choice or else by its set's. */
bool unpacking_is_wanted(const struct call *call);

/* The same, but false too if the payload, which must be small, turns out to hold nothing to unpack.
 * That is remembered, and the call then runs as any other scan. */
bool unpacking_is_needed(struct call *call);

/* These scan bytes in memory, or what a descriptor gives, and fill the response's results. They
 * return false after a fault. */
bool unpacking_scan_bytes(struct call *call, const struct ruleset_scan_options *options,
                          struct span bytes, struct response *response);
/* For a payload whose own matches early_scan_finish() has put in the response. */
bool unpacking_finish_early_scan(struct call *call, const struct ruleset_scan_options *options,
                                 struct response *response);
bool unpacking_scan_descriptor(struct descriptor *descriptor,
                               const struct ruleset_scan_options *options,
                               struct response *response);

/* For an input that is not unpacked and begins with these bytes: gives the response its hint. On a
 * set that unpacks, a stream gets a gap too, since its client expects more than it gets. */
bool unpacking_hint(struct call *call, const struct ruleset_scan_options *options, struct span head,
                    struct response *response);
#endif
