/* The sockets that the daemon accepts on: those configured, and those that systemd passes.
 * All of it belongs to the control loop. */
#ifndef RIFFLE_DAEMON_FRONTEND_LISTENER_H
#define RIFFLE_DAEMON_FRONTEND_LISTENER_H
#include <event2/event.h>

#include "daemon/frontend/frontend.h"
#include "daemon/frontend/io_loop.h"
#include "daemon/net/endpoint.h"

struct listener {
    struct listeners *all;
    struct endpoint endpoint;
    const struct frontend_ops *frontend;
    bool tls;
    bool inherited;       /* systemd keeps it open after us. */
    bool has_alternative; /* Its host has another address. */
    int fd;
    struct event *event;
};

struct listeners {
    struct context *context;
    struct loop *control;
    struct io_loop *io_loops; /* New connections go to each in turn. */
    size_t io_loop_count, next_io_loop;
    void *services[FRONTEND_COUNT]; /* What each front end's start() has made, or NULL. */

    struct listener *items;
    size_t count, capacity;
    int spare_fd; /* Given up for a moment to answer a client when descriptors have run out. */
    bool has_spare;
};

/* Binds every address. With check_only it only resolves and checks them. */
RIFFLE_MUST_USE enum riffle_code listeners_open(struct listeners *listeners,
                                                struct context *context, struct loop *control,
                                                bool check_only, struct riffle_error *err);

/* Starts each front end that has a listener, once the sets are live. */
RIFFLE_MUST_USE enum riffle_code
listeners_start_services(struct listeners *listeners, bool check_only, struct riffle_error *err);

/* Starts the I/O loops, and begins to accept. False when out of memory or threads. */
bool listeners_start(struct listeners *listeners, size_t io_loop_count);

/* From any thread: has the front ends open their files again, and add their figures. */
void listeners_reopen(const struct listeners *listeners);
void listeners_add_stats(const struct listeners *listeners, struct stats_figures *figures);

/* Stops accepting, except on the daemon's own sockets for probes, which report the drain. */
void listeners_drain(struct listeners *listeners);

/* Closes every socket and connection, and waits for those to end. The loops then stand idle. */
void listeners_close(struct listeners *listeners);

/* Stops the loops and the front ends, once no worker can post to a loop. */
void listeners_fini(struct listeners *listeners);
#endif
