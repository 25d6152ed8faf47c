/* A loop, and the connections that it owns. */
#ifndef RIFFLE_DAEMON_FRONTEND_IO_LOOP_H
#define RIFFLE_DAEMON_FRONTEND_IO_LOOP_H
#include <stdatomic.h>

#include "daemon/runtime/loop.h"

struct site {
    struct server *server;
    struct loop *loop;
    struct event *timer;
    LIST_HEAD(, connection) connections;
    _Atomic uint64_t swept_at;
};

/* These three are for other threads than the site's. After a failure, still call site_stop(). */
bool site_start(struct site *site, struct server *server);
void site_stop(struct site *site);

/* The last time at which neither of its threads is known to have been stuck. */
uint64_t site_last_progress(const struct site *site);
#endif
