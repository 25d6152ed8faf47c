/* Starts and stops an I/O loop, and runs the timer that applies its timeouts. */
#include "daemon/frontend/io_loop.h"

#include "daemon/frontend/connection.h"

#define SWEEP_INTERVAL (100 * MILLISECOND)

static void sweep(evutil_socket_t fd, short events, void *argument)
{
    struct io_loop *io = argument;
    uint64_t now = clock_now();
    io->swept_at = now;
    struct connection *connection;
    LIST_FOREACH(connection, &io->connections, link)
    connection_sweep(connection, now);
}

bool io_loop_start(struct io_loop *io, struct context *context, size_t count)
{
    const struct timeval interval = clock_timeval(SWEEP_INTERVAL);
    *io = (struct io_loop){.context = context, .loop = loop_new(), .swept_at = clock_now()};
    TAILQ_INIT(&io->turned_away);
    /* The other half is for those that are on their way to a loop. */
    io->max_turned_away = MAX(context->max_turned_away / 2 / count, (size_t)1);
    if (io->loop)
        io->timer = event_new(loop_base(io->loop), -1, EV_PERSIST, sweep, io);
    return io->timer && event_add(io->timer, &interval) == 0 && loop_start(io->loop);
}

static void close_all(struct loop_task *task)
{
    struct connection *connection;
    LIST_FOREACH(connection, &((struct io_loop *)task)->connections, link)
    connection_fail(connection);
}

void io_loop_close_all(struct io_loop *io)
{
    io->closing = (struct loop_task){.done = close_all, .loop = io->loop};
    if (io->loop)
        loop_post(&io->closing);
}

void io_loop_stop(struct io_loop *io)
{
    if (io->loop)
        loop_stop(io->loop);
    if (io->timer)
        event_free(io->timer);
    loop_free(io->loop);
}

uint64_t io_loop_last_progress(const struct io_loop *io)
{
    uint64_t swept = io->swept_at, alone = loop_alone_since(io->loop);
    return alone ? MIN(alone, swept) : swept;
}
