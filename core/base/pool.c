/* A job lives on its caller's stack and is listed while it has a free slot. Workers take a slot,
 * then claim indices from an atomic counter. The caller does the same, so a job finishes even
 * when every worker is busy elsewhere. Waking a thread takes as long as scanning 100 KB, so one
 * that runs out of work watches for a moment before it sleeps. */
#include "core/base/pool.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

#include "core/base/clock.h"
#include "core/base/cpu.h"
#include "core/base/util.h"

enum {
    WATCH_NS = 100 * 1000
};

struct job {
    pool_task *task;
    void *context;
    size_t count;
    atomic_size_t next_index; /* Relaxed; the pool's lock orders the tasks' effects. */
    unsigned width;
    unsigned slots_taken; /* Under the pool's lock, as is `next`. */
    atomic_uint helpers;  /* Changed under the lock, and watched without it. */
    struct job *next;
};

struct riffle_pool {
    pthread_mutex_t lock;
    pthread_cond_t work, finished;
    struct job *jobs; /* Under lock. Oldest first. */
    bool stopping;    /* Under lock. */
    atomic_uint news; /* Changed under lock, with each new job. Relaxed: only a hint. */
    bool watches; /* There is a CPU for each worker, so watching takes nothing from the others. */
    unsigned thread_count;
    pthread_t threads[];
};

static void run_tasks(struct job *job, unsigned slot)
{
    size_t index;
    while ((index = atomic_fetch_add_explicit(&job->next_index, 1, memory_order_relaxed)) <
           job->count)
        job->task(job->context, index, slot);
}

static void unlist(struct riffle_pool *pool, const struct job *job)
{
    for (struct job **link = &pool->jobs; *link; link = &(*link)->next) {
        if (*link == job) {
            *link = job->next;
            return;
        }
    }
}

/* Spins while the value stays the same, for a short time. True when it has changed. */
static bool watch(const struct riffle_pool *pool, const atomic_uint *value, unsigned seen)
{
    if (!pool->watches)
        return false;
    for (uint64_t start = clock_now(); clock_now() - start < WATCH_NS;) {
        if (atomic_load_explicit(value, memory_order_relaxed) != seen)
            return true;
#ifdef RIFFLE_X86
        __builtin_ia32_pause();
#endif
    }
    return false;
}

/* The lock is held for a few instructions, which is never worth a sleep. */
static void lock(struct riffle_pool *pool)
{
    for (int tries = 0; tries < 200; tries++)
        if (pthread_mutex_trylock(&pool->lock) == 0)
            return;
    pthread_mutex_lock(&pool->lock);
}

/* Called and returns with the lock. */
static void await_job(struct riffle_pool *pool)
{
    unsigned seen = pool->news;
    pthread_mutex_unlock(&pool->lock);
    watch(pool, &pool->news, seen);
    lock(pool);
    if (pool->news == seen && !pool->stopping)
        pthread_cond_wait(&pool->work, &pool->lock);
}

static void *work(void *argument)
{
    struct riffle_pool *pool = argument;
    pthread_mutex_lock(&pool->lock);
    while (!pool->stopping) {
        struct job *job = pool->jobs;
        if (!job) {
            await_job(pool);
            continue;
        }
        unsigned slot = job->slots_taken++;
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
    pool->watches = workers <= cpu_count();
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->work, NULL);
    pthread_cond_init(&pool->finished, NULL);

    /* Signals belong to the program's own threads. */
    sigset_t all, before;
    sigfillset(&all);
    sigdelset(&all, SIGBUS); /* A fault in a mapped input must reach its handler. */
    pthread_sigmask(SIG_SETMASK, &all, &before);
    while (pool->thread_count + 1 < workers &&
           pthread_create(&pool->threads[pool->thread_count], NULL, work, pool) == 0)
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
    struct job job = {.task = task, .context = context, .count = count, .slots_taken = 1};
    job.width = (unsigned)MIN(width, count);
    if (job.width <= 1) {
        run_tasks(&job, 0);
        return;
    }
    lock(pool);
    struct job **link = &pool->jobs;
    while (*link)
        link = &(*link)->next;
    *link = &job;
    pool->news++;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_broadcast(&pool->work);

    run_tasks(&job, 0);

    for (unsigned left = job.helpers; left && watch(pool, &job.helpers, left);)
        left = job.helpers;
    lock(pool);
    unlist(pool, &job);
    while (job.helpers)
        pthread_cond_wait(&pool->finished, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
}
