/* The parts of the daemon that operations and front ends use. daemon/server.c fills it in. */
#ifndef RIFFLE_DAEMON_OPS_CONTEXT_H
#define RIFFLE_DAEMON_OPS_CONTEXT_H
#include "daemon/net/access.h"
#include "daemon/runtime/budget.h"
#include "daemon/runtime/counters.h"
#include "daemon/runtime/workers.h"
#include "daemon/sets/registry.h"

/* Any thread may use it. The pointers do not change while threads run. */
struct context {
    const struct config *config;
    struct access access;
    struct tls *tls; /* NULL without a certificate. */
    struct registry registry;
    struct riffle_pool *pool;
    struct workers *workers;
    struct builder *builder;

    struct budget budget;
    struct counters counters;
    atomic_size_t connections;       /* Open now, of every kind. */
    atomic_size_t turned_away;       /* Of those, the ones that are being told of a limit. */
    _Atomic uint64_t draining_since; /* 0 while serving. */

    /* These need the whole daemon, so the server supplies them. The caller frees the snapshot,
     * which is NULL when out of memory. */
    struct stats *(*take_stats)(struct context *context);
    bool (*is_healthy)(struct context *context);
};

enum admission {
    ADMIT,
    TURN_AWAY, /* Past max_connections: send the error, and close once it has been read. */
    DROP,      /* Far past it: close now. */
};

/* Counts a new connection, unless it is dropped. Unless it is admitted, *fault says why. */
enum admission context_admit(struct context *context, struct fault *fault);

/* Undoes context_admit() when the connection has closed. */
void context_release(struct context *context, enum admission admission);
#endif
