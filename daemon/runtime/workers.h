/* Threads for requests that are too long for a loop. A few run at once and the rest queue, but one
 * that turns out to be long stops counting towards that number, so a short request does not wait
 * for it to finish. Long ones have a limit too, since each scan needs scratch memory of its own.
 * A task that waits for something else counts towards neither. */
#ifndef RIFFLE_DAEMON_RUNTIME_WORKERS_H
#define RIFFLE_DAEMON_RUNTIME_WORKERS_H
#include "daemon/runtime/loop.h"

struct workers;

struct workers *workers_new(size_t max_running, size_t max_long); /* NULL on failure. */

/* Finishes what is queued, and waits for the threads. */
void workers_free(struct workers *workers);

/* From any thread: has a worker call task->run(), and then post the task to its loop if it has one.
 */
void workers_submit(struct workers *workers, struct loop_task *task);

/* For a running task; on other threads they do nothing. workers_heartbeat() shows that it makes
 * progress. workers_blocking() says that it will wait for something else, until its next heartbeat.
 */
void workers_heartbeat(uint64_t now);
void workers_blocking(void);

/* After workers_blocking(), and before the task computes again. False when as many do so as may,
 * and the caller should wait and ask again. */
bool workers_resume(void);

struct workers_load {
    size_t queued, running;
    uint64_t oldest_heartbeat; /* Of the running tasks, or 0. */
};
struct workers_load workers_load(struct workers *workers);
#endif
