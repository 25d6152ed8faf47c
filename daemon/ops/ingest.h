/* What takes the bytes of one feed (proto/feed.h). A front end makes one for each connection, as
 * the first member of its own state. Its calls run one at a time and in order, on workers. */
#ifndef RIFFLE_DAEMON_OPS_INGEST_H
#define RIFFLE_DAEMON_OPS_INGEST_H
#include "proto/fault.h"

struct call;

struct ingest {
    /* Takes call_bytes(), and heeds the request's `ends` and `paused`. Long work must call
     * workers_heartbeat(). False, with the call's fault, closes the connection. */
    bool (*take)(struct ingest *ingest, struct call *call);

    /* A line was dropped for this reason, and the feed goes on. May be NULL for a feed of bytes. */
    void (*dropped)(struct ingest *ingest, const struct fault *fault);

    /* On the loop, once nothing runs. Unless the connection failed, take() has seen `ends`. */
    void (*free)(struct ingest *ingest);
};
#endif
