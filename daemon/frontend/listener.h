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
    struct http_listener *door; /* For HTTP, in place of `event`. */
};

struct listeners {
    struct context *context;
    struct loop *control;
    struct io_loop *io_loops; /* New connections go to each in turn. */
    size_t io_loop_count, next_io_loop;
    struct http *http; /* NULL without a listener for HTTP. */
    struct eve *eve;   /* NULL without a listener for EVE. */

    struct listener *items;
    size_t count, capacity;
    int spare_fd; /* Given up for a moment to answer a client when descriptors have run out. */
    bool has_spare;
};

/* Binds every address. With check_only it only resolves and checks them. */
RIFFLE_MUST_USE enum riffle_code listeners_open(struct listeners *listeners,
                                                struct context *context, struct loop *control,
                                                bool check_only, struct riffle_error *err);

/* Begins to accept. False when out of memory. */
bool listeners_start(struct listeners *listeners);

/* Stops accepting, except for the daemon's own HTTP sockets, which report the drain. */
void listeners_drain(struct listeners *listeners);

void listeners_close(struct listeners *listeners);

/* After accept() has failed with errno: turns one waiting client away if descriptors have run out.
 * False when that did not help, and the caller should pause. */
bool listener_shed(struct listener *listener);
#endif
