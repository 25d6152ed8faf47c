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
    size_t max_connections, max_turned_away; /* What the limit on open files allows. */
    atomic_size_t admitted, turned_away;     /* The connections that are open now. */
    atomic_size_t without_rights;            /* Of the admitted ones. */
    _Atomic uint64_t draining_since;         /* 0 while serving. */

    /* These need the whole daemon, so the server supplies them. The caller frees the snapshot,
     * which is NULL when out of memory. */
    struct stats *(*take_stats)(struct context *context);
    bool (*is_healthy)(struct context *context);
};

/* Sets the limits on connections, from the configuration and the limit on open files. */
void context_fit_connections(struct context *context);

static inline size_t context_connections(const struct context *context)
{
    return context->admitted + context->turned_away;
}

enum admission {
    ADMIT,
    ADMIT_WITHOUT_RIGHTS,
    TURN_AWAY, /* Past max_connections, or late in a drain: answer a probe, or send the error. */
    DROP,      /* Far past it: close now. */
};

/* Counts a new connection, unless it is dropped. Unless it is admitted, *fault says why. Only one
 * thread calls this. */
enum admission context_admit(struct context *context, struct fault *fault);

/* An admitted peer has turned out to have no rights. Such peers get only a share of the
 * connections, so this returns its new admission. */
enum admission context_admit_without_rights(struct context *context, struct fault *fault);

/* Undoes context_admit() when the connection has closed. */
void context_release(struct context *context, enum admission admission);
#endif
