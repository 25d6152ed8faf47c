/* The daemon as a whole.
 *
 *     control loop    signals, listeners, HTTP; on the main thread
 *     sites           loops that own connections, and answer their small requests
 *     workers         the other requests; a large scan spreads from its worker over `pool`
 *     builder         loads and reloads
 *
 * No thread holds two of their locks at once. */
#ifndef RIFFLE_DAEMON_SERVER_H
#define RIFFLE_DAEMON_SERVER_H
#include "daemon/frontend/io_loop.h"
#include "daemon/frontend/listener.h"
#include "daemon/metrics.h"
#include "daemon/net/access.h"
#include "daemon/runtime/budget.h"
#include "daemon/runtime/workers.h"
#include "daemon/sets/registry.h"

/* The pointers do not change while threads run. */
struct server {
    const struct config *config;
    struct access access;
    struct tls *tls; /* NULL without a certificate. */
    struct registry registry;
    struct riffle_pool *pool;
    struct workers *workers;
    struct builder *builder;
    struct eve *eve; /* NULL without a listener for EVE. */
    struct site *sites;
    size_t site_count;

    struct budget budget;
    struct metrics metrics;
    atomic_size_t connections;       /* Open now, of every kind. */
    atomic_size_t turned_away;       /* Of those, the ones that are being told of a limit. */
    _Atomic uint64_t draining_since; /* 0 while serving. */

    /* The control loop's own. */
    struct loop *control;
    struct listeners listeners;
    struct http *http;
    struct event *signals, *watchdog, *drain_timer;
    size_t next_site;
};

/* Serves until SIGTERM, or with check_only just loads everything. Returns the exit status. */
int server_main(const struct config *config, bool check_only);

enum admission {
    ADMIT,
    TURN_AWAY, /* Past max_connections: send the error, and close once it has been read. */
    DROP,      /* Far past it: close now. */
};

/* Counts a new connection, unless it is dropped. From any thread, as is server_dismiss(). */
enum admission server_admit(struct server *server, struct fault *fault);
void server_dismiss(struct server *server, enum admission admission);
#endif
