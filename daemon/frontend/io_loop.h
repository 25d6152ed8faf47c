/* A loop, and the connections that it owns. */
#ifndef RIFFLE_DAEMON_FRONTEND_IO_LOOP_H
#define RIFFLE_DAEMON_FRONTEND_IO_LOOP_H
#include <stdatomic.h>

#include "daemon/runtime/loop.h"

struct io_loop {
    struct context *context;
    struct loop *loop;
    struct event *timer;
    LIST_HEAD(, connection) connections;
    _Atomic uint64_t swept_at;
};

/* These three are for other threads than the loop's. After a failure, still call io_loop_stop(). */
bool io_loop_start(struct io_loop *io, struct context *context);
void io_loop_stop(struct io_loop *io);

/* The last time at which neither of its threads is known to have been stuck. */
uint64_t io_loop_last_progress(const struct io_loop *io);
#endif
