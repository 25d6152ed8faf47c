/* Threads are started as tasks need them, and those beyond max_running end when they have
 * been idle for a while. A connection has one task at a time, which bounds their number. */
#include "daemon/runtime/workers.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "daemon/runtime/clock.h"
#include "daemon/runtime/thread.h"

#define LONG_TASK (10 * MILLISECOND)
#define IDLE_LIFE (10 * SECOND)

struct worker_thread {
    struct workers *workers;
    uint64_t started;
    _Atomic uint64_t heartbeat; /* Relaxed. 0 while idle or blocked. */
    size_t *counted_in; /* The workers' `counted` or `long_count`, or NULL while it is blocked. */
    LIST_ENTRY(worker_thread) link; /* Under the lock. */
};

struct workers {
    pthread_mutex_t lock; /* Guards all below. */
    pthread_cond_t work, ended;
    struct loop_task_queue queue;
    LIST_HEAD(, worker_thread) threads;
    size_t max_running, max_long, counted, long_count, queued, running, thread_count;
    pthread_t last_ended; /* Each thread that ends joins the one before it. */
    bool any_ended, stopping;
};

static _Thread_local struct worker_thread *self;

static void *work(void *argument);

static bool start_thread(struct workers *workers)
{
    pthread_t thread;
    bool started = pthread_create(&thread, NULL, work, workers) == 0;
    workers->thread_count += started;
    return started;
}

/* Under the lock. If no thread can be started, the task waits for one of those that there are. */
static void find_thread(struct workers *workers)
{
    size_t startable = workers->max_running - workers->counted;
    startable = workers->queued < startable ? workers->queued : startable;
    if (startable > workers->thread_count - workers->running)
        start_thread(workers);
}

static void run_next(struct workers *workers)
{
    struct loop_task *task = STAILQ_FIRST(&workers->queue);
    STAILQ_REMOVE_HEAD(&workers->queue, link);
    workers->queued--;
    workers->running++;
    workers->counted++;
    pthread_mutex_unlock(&workers->lock);

    self->counted_in = &workers->counted;
    self->started = clock_now();
    atomic_store_explicit(&self->heartbeat, self->started, memory_order_relaxed);
    bool returns = task->loop; /* Otherwise run() may free the task. */
    task->run(task);
    atomic_store_explicit(&self->heartbeat, 0, memory_order_relaxed);

    /* Count as idle first, or the client's next request would start another thread. */
    pthread_mutex_lock(&workers->lock);
    workers->running--;
    if (self->counted_in)
        --*self->counted_in;
    pthread_mutex_unlock(&workers->lock);
    if (returns)
        loop_post(task);
    pthread_mutex_lock(&workers->lock);
}

static void *work(void *argument)
{
    struct workers *workers = argument;
    struct worker_thread me = {.workers = workers};
    self = &me;
    thread_take_role(THREAD_SCAN);
    pthread_mutex_lock(&workers->lock);
    LIST_INSERT_HEAD(&workers->threads, &me, link);
    for (bool timed_out = false;;) {
        if (workers->queued && workers->counted < workers->max_running) {
            run_next(workers);
            timed_out = false;
        } else if (workers->stopping ||
                   (timed_out && workers->thread_count - workers->running > workers->max_running)) {
            break;
        } else {
            struct timespec until = clock_timespec(clock_now() + IDLE_LIFE);
            timed_out = pthread_cond_timedwait(&workers->work, &workers->lock, &until) != 0;
        }
    }
    LIST_REMOVE(&me, link);
    pthread_t before = workers->last_ended;
    bool join = workers->any_ended;
    workers->last_ended = pthread_self();
    workers->any_ended = true;
    workers->thread_count--;
    pthread_cond_signal(&workers->ended);
    pthread_mutex_unlock(&workers->lock);
    if (join)
        pthread_join(before, NULL);
    self = NULL;
    return NULL;
}

struct workers *workers_new(size_t max_running, size_t max_long)
{
    struct workers *workers = calloc(1, sizeof *workers);
    if (!workers)
        return NULL;
    workers->max_running = max_running;
    workers->max_long = max_long;
    STAILQ_INIT(&workers->queue);
    pthread_mutex_init(&workers->lock, NULL);
    thread_cond_init(&workers->work);
    thread_cond_init(&workers->ended);
    pthread_mutex_lock(&workers->lock);
    bool started = start_thread(workers);
    pthread_mutex_unlock(&workers->lock);
    if (started)
        return workers;
    workers_free(workers);
    return NULL;
}

void workers_free(struct workers *workers)
{
    if (!workers)
        return;
    pthread_mutex_lock(&workers->lock);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->work);
    while (workers->thread_count)
        pthread_cond_wait(&workers->ended, &workers->lock);
    pthread_mutex_unlock(&workers->lock);
    if (workers->any_ended)
        pthread_join(workers->last_ended, NULL);
    pthread_cond_destroy(&workers->ended);
    pthread_cond_destroy(&workers->work);
    pthread_mutex_destroy(&workers->lock);
    free(workers);
}

void workers_submit(struct workers *workers, struct loop_task *task)
{
    pthread_mutex_lock(&workers->lock);
    STAILQ_INSERT_TAIL(&workers->queue, task, link);
    workers->queued++;
    find_thread(workers);
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_signal(&workers->work);
}

/* Under the lock: moves the calling thread's task to another count, or with NULL to none. */
static void count_in(size_t *count)
{
    struct workers *workers = self->workers;
    if (self->counted_in)
        --*self->counted_in;
    if (count)
        ++*count;
    self->counted_in = count;
    find_thread(workers);
    if (workers->queued)
        pthread_cond_signal(&workers->work);
}

void workers_heartbeat(uint64_t now)
{
    if (!self)
        return;
    struct workers *workers = self->workers;
    atomic_store_explicit(&self->heartbeat, now, memory_order_relaxed);
    if (now - self->started <= LONG_TASK || self->counted_in != &workers->counted)
        return;
    pthread_mutex_lock(&workers->lock);
    if (workers->long_count < workers->max_long)
        count_in(&workers->long_count);
    pthread_mutex_unlock(&workers->lock);
}

void workers_blocking(void)
{
    if (!self)
        return;
    atomic_store_explicit(&self->heartbeat, 0, memory_order_relaxed);
    if (!self->counted_in)
        return;
    pthread_mutex_lock(&self->workers->lock);
    count_in(NULL);
    pthread_mutex_unlock(&self->workers->lock);
}

bool workers_resume(void)
{
    if (!self || self->counted_in)
        return true;
    struct workers *workers = self->workers;
    pthread_mutex_lock(&workers->lock);
    if (workers->long_count < workers->max_long)
        count_in(&workers->long_count);
    else if (workers->counted < workers->max_running)
        count_in(&workers->counted);
    pthread_mutex_unlock(&workers->lock);
    return self->counted_in;
}

struct workers_load workers_load(struct workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    struct workers_load load = {.queued = workers->queued, .running = workers->running};
    struct worker_thread *thread;
    LIST_FOREACH(thread, &workers->threads, link)
    {
        uint64_t beat = atomic_load_explicit(&thread->heartbeat, memory_order_relaxed);
        if (beat && (!load.oldest_heartbeat || beat < load.oldest_heartbeat))
            load.oldest_heartbeat = beat;
    }
    pthread_mutex_unlock(&workers->lock);
    return load;
}
