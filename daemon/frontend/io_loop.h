/* A loop, and the connections that it owns. */
#ifndef RIFFLE_DAEMON_FRONTEND_IO_LOOP_H
#define RIFFLE_DAEMON_FRONTEND_IO_LOOP_H
#include "daemon/ops/context.h"

struct io_loop {
    struct loop_task closing; /* First, for io_loop_close_all(). */
    struct context *context;
    struct loop *loop;
    struct event *timer;
    LIST_HEAD(, connection) connections;
    TAILQ_HEAD(, connection) turned_away; /* The oldest is first. */
    size_t turned_away_count, max_turned_away;
    _Atomic uint64_t swept_at;
};

/* These functions are for other threads than the loop's. */

/* Starts one of `count` loops. After a failure, still call io_loop_stop(). */
bool io_loop_start(struct io_loop *io, struct context *context, size_t count);

/* Has the loop close every connection that it has been given so far. Call it at most once. */
void io_loop_close_all(struct io_loop *io);

/* It must have no connections left. */
void io_loop_stop(struct io_loop *io);

/* The last time at which neither of its threads is known to have been stuck. */
uint64_t io_loop_last_progress(const struct io_loop *io);
#endif
