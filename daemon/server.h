/* The daemon as a whole.
 *
 *     control loop    signals and accepting; on the main thread
 *     I/O loops       own the connections, and answer their small requests
 *     workers         the other requests; a large scan spreads from its worker over `pool`
 *     closers         close the descriptors that clients have passed
 *     builder         loads and reloads
 *
 * No thread holds two of their locks at once. */
#ifndef RIFFLE_DAEMON_SERVER_H
#define RIFFLE_DAEMON_SERVER_H
#include "daemon/frontend/listener.h"

struct server {
    struct context context; /* First, for server_of(). */
    uint64_t started;

    /* The control loop's own. */
    struct loop *control;
    struct listeners listeners;
    struct event *signals, *watchdog, *drain_timer;
};

static inline struct server *server_of(struct context *context)
{
    return (struct server *)context;
}

/* Serves until SIGTERM, or with check_only just loads everything. Returns the exit status. */
int server_main(const struct config *config, bool check_only);
#endif
