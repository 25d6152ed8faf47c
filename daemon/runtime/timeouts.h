/* How long the daemon waits for its peers, where the configuration has no say. */
#ifndef RIFFLE_DAEMON_RUNTIME_TIMEOUTS_H
#define RIFFLE_DAEMON_RUNTIME_TIMEOUTS_H

enum {
    PROGRESS_BYTES = 4096,  /* A request that gains less within stall_timeout has stalled. */
    DISCARD_MS = 10000,     /* To finish an upload that was refused. */
    LINGER_QUIET_MS = 2000, /* To read the last reply, and close. */
    KEEPALIVE_AFTER_MS =
        500, /* Before finding out whether a peer that has finished sending is gone. */

    DRAIN_GRACE_MS = 1000, /* For this long into a drain, new requests are still welcome. */
    DRAIN_QUIET_MS = 200,  /* In a drain, to begin a request. */
    DRAIN_BEGUN_MS = 3000, /* In a drain, to go on with a request or a stream. */
    /* For this long into a drain, an HTTP listener serves a scan on a new connection. A load
     * balancer sends those until its probes of /readyz have failed a few times. */
    DRAIN_ADMIT_MS = 3000,
};
#endif
