/* The thread pool. Each pool_for() makes a job on its caller's stack, and keeps it on the pool's
 * list while it has a free slot. A worker takes a slot, and then claims indices from an atomic
 * counter until none is left. The caller does the same, so a job finishes even when every worker
 * is busy elsewhere, and nested calls cannot deadlock.
 *
 * Waking a thread takes as long as scanning 100 KB, so a thread that runs out of work spins for
 * a moment before it sleeps. */
#include "core/base/pool.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

#include "core/base/clock.h"
#include "core/base/cpu.h"
#include "core/base/util.h"

enum {
    SPIN_NS = 100 * 1000
};

struct pool_job {
    pool_task *task;
    void *context;
    size_t count;
    atomic_size_t next_index; /* Relaxed; the pool's lock orders the tasks' effects. */
    unsigned width;           /* The number of slots, counting the caller's. */
    unsigned slots_taken;     /* Under the pool's lock, as is `next`. */
    atomic_uint helpers;      /* Workers in the job. Changed under the lock, read without it. */
    struct pool_job *next;
};

struct riffle_pool {
    pthread_mutex_t lock;
    pthread_cond_t work, finished;
    struct pool_job *jobs;   /* Under lock. Oldest first. */
    bool stopping;           /* Under lock. */
    atomic_uint jobs_posted; /* Changed under lock, and polled without it as a hint. */
    bool may_spin;           /* Each worker has a CPU, so spinning takes no time from the others. */
    unsigned thread_count;
    pthread_t threads[];
};

static void run_tasks(struct pool_job *job, unsigned slot)
{
    size_t index;
    while ((index = atomic_fetch_add_explicit(&job->next_index, 1, memory_order_relaxed)) <
           job->count)
        job->task(job->context, index, slot);
}

/* Takes the job off the list, if it is still there. The caller holds the lock. */
static void unlist(struct riffle_pool *pool, const struct pool_job *job)
{
    for (struct pool_job **link = &pool->jobs; *link; link = &(*link)->next) {
        if (*link == job) {
            *link = job->next;
            return;
        }
    }
}

/* Spins for at most SPIN_NS while the value equals `seen`. Returns whether it has changed. */
static bool spin_until_changed(const struct riffle_pool *pool, const atomic_uint *value,
                               unsigned seen)
{
    if (!pool->may_spin)
        return false;
    for (uint64_t start = clock_now(); clock_now() - start < SPIN_NS;) {
        if (atomic_load_explicit(value, memory_order_relaxed) != seen)
            return true;
#ifdef RIFFLE_X86
        __builtin_ia32_pause();
#endif
    }
    return false;
}

/* Takes the lock, and tries for a while before it sleeps: the lock is only ever held for a few
 * instructions. */
static void lock(struct riffle_pool *pool)
{
    for (int tries = 0; tries < 200; tries++)
        if (pthread_mutex_trylock(&pool->lock) == 0)
            return;
    pthread_mutex_lock(&pool->lock);
}

/* Waits until a job may have been posted or the pool stops. The caller holds the lock, which is
 * released during the wait. */
static void await_job(struct riffle_pool *pool)
{
    unsigned seen = pool->jobs_posted;
    pthread_mutex_unlock(&pool->lock);
    spin_until_changed(pool, &pool->jobs_posted, seen);
    lock(pool);
    if (pool->jobs_posted == seen && !pool->stopping)
        pthread_cond_wait(&pool->work, &pool->lock);
}

static void *worker_main(void *argument)
{
    struct riffle_pool *pool = argument;
    pthread_mutex_lock(&pool->lock);
    while (!pool->stopping) {
        struct pool_job *job = pool->jobs;
        if (!job) {
            await_job(pool);
            continue;
        }
        unsigned slot = job->slots_taken++;
        assert(slot > 0 && slot < job->width);
        job->helpers++;
        if (job->slots_taken == job->width)
            unlist(pool, job);
        pthread_mutex_unlock(&pool->lock);
        run_tasks(job, slot);
        lock(pool);
        unlist(pool, job);
        if (--job->helpers == 0)
            pthread_cond_broadcast(&pool->finished);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

struct riffle_pool *riffle_pool_new(unsigned workers)
{
    workers = workers ? workers : cpu_count();
    struct riffle_pool *pool = calloc(1, sizeof *pool + workers * sizeof(pthread_t));
    if (!pool)
        return NULL;
    pool->may_spin = workers <= cpu_count();
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->work, NULL);
    pthread_cond_init(&pool->finished, NULL);

    /* Signals belong to the program's own threads. */
    sigset_t all, before;
    sigfillset(&all);
    sigdelset(&all, SIGBUS); /* A fault in a mapped input must reach its handler. */
    pthread_sigmask(SIG_SETMASK, &all, &before);
    while (pool->thread_count + 1 < workers &&
           pthread_create(&pool->threads[pool->thread_count], NULL, worker_main, pool) == 0)
        pool->thread_count++;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (pool->thread_count + 1 < workers) {
        riffle_pool_free(pool);
        return NULL;
    }
    return pool;
}

unsigned riffle_pool_workers(const struct riffle_pool *pool)
{
    return pool ? pool->thread_count + 1 : 1;
}

void riffle_pool_free(struct riffle_pool *pool)
{
    if (!pool)
        return;
    pthread_mutex_lock(&pool->lock);
    assert(!pool->jobs); /* No pool_for() may be under way. */
    pool->stopping = true;
    pthread_cond_broadcast(&pool->work);
    pthread_mutex_unlock(&pool->lock);
    for (unsigned i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->finished);
    pthread_cond_destroy(&pool->work);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}

unsigned pool_width(const struct riffle_pool *pool, unsigned threads)
{
    unsigned workers = riffle_pool_workers(pool);
    return threads && threads < workers ? threads : workers;
}

void pool_for(struct riffle_pool *pool, unsigned threads, size_t count, pool_task *task,
              void *context)
{
    size_t width = pool_width(pool, threads);
    struct pool_job job = {.task = task, .context = context, .count = count, .slots_taken = 1};
    job.width = (unsigned)MIN(width, count);
    if (job.width <= 1) {
        run_tasks(&job, 0);
        return;
    }
    lock(pool);
    struct pool_job **link = &pool->jobs;
    while (*link)
        link = &(*link)->next;
    *link = &job;
    pool->jobs_posted++;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_broadcast(&pool->work);

    run_tasks(&job, 0);

    /* The job is on this stack, so every worker must have left it before this returns. */
    for (unsigned left = job.helpers; left && spin_until_changed(pool, &job.helpers, left);)
        left = job.helpers;
    lock(pool);
    unlist(pool, &job);
    while (job.helpers)
        pthread_cond_wait(&pool->finished, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
}
