/* A parallel for loop on a struct riffle_pool. Many threads may use one pool at once. */
#ifndef RIFFLE_BASE_POOL_H
#define RIFFLE_BASE_POOL_H
#include "core/riffle.h"

/* The body of the loop. `slot` is below pool_width(), and no two tasks of one pool_for() hold
 * the same slot at once, so it can index per-worker scratch. The calling thread has slot 0. */
typedef void pool_task(void *context, size_t index, unsigned slot);

/* How many workers a pool_for() with these arguments can use, counting the caller. A NULL pool
 * has the caller alone, and 0 threads means all that the pool has. */
unsigned pool_width(const struct riffle_pool *pool, unsigned threads);

/* Runs task for each index below count, handed out in rising order, and returns when all are done.
 * Idle workers join in, but none is promised: a task must never wait for one that has not begun.
 * Tasks may call pool_for() themselves. */
void pool_for(struct riffle_pool *pool, unsigned threads, size_t count, pool_task *task,
              void *context);
#endif
