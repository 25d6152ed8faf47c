/* Fork and join on a struct riffle_pool. */
#ifndef RIFFLE_BASE_POOL_H
#define RIFFLE_BASE_POOL_H
#include "core/riffle.h"

/* `slot` is below pool_width(), and no two tasks of one pool_for() hold the same slot at once.
 * The caller has slot 0. */
typedef void pool_task(void *context, size_t index, unsigned slot);

/* How many workers a pool_for() with these arguments can use. pool may be NULL; 0 threads is all.
 */
unsigned pool_width(const struct riffle_pool *pool, unsigned threads);

/* Runs task for each index below count, handed out in rising order, and returns when all are done.
 * Idle workers join in, but none is promised: a task must never wait for one that has not begun.
 * Tasks may call pool_for() themselves. */
void pool_for(struct riffle_pool *pool, unsigned threads, size_t count, pool_task *task,
              void *context);
#endif
