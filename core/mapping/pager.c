/* Mapping and unmapping small pages takes about as long as a fast scan of them. For a large file a
 * thread does both beside the scan: it touches the pages just ahead, which also starts reads from
 * disk early, and drops those behind. */
#include "core/mapping/pager.h"

#include <sys/mman.h>

#include "core/base/clock.h"
#include "core/base/util.h"

#define SWEEP_INTERVAL (50 * MILLISECOND)

enum {
    STEP_BYTES = 2 << 20, /* A multiple of any page size. */
    AHEAD_BYTES = 6 * STEP_BYTES,
    LAG_BYTES = 8 * STEP_BYTES, /* With more to drop, the scan does not leave it to the thread. */
    SMALLEST_PAGED_BYTES = 2 * STEP_BYTES,
    FAULT_BYTES = 64 << 10, /* The kernel maps this much around a fault. */
};

/* Entered and left with the lock. */
static void release(struct pager *pager)
{
    size_t from = pager->released, to = pager->released = pager->done;
    pthread_mutex_unlock(&pager->lock);
    madvise(pager->start + from, to - from, MADV_DONTNEED);
    pthread_mutex_lock(&pager->lock);
}

/* Backwards, so as not to race the scan for each page when it is close behind. */
static void touch(const volatile uint8_t *bytes, size_t len)
{
    for (size_t at = len; at >= FAULT_BYTES; at -= FAULT_BYTES)
        (void)bytes[at - FAULT_BYTES];
}

static void *page(void *argument)
{
    struct pager *pager = argument;
    pthread_mutex_lock(&pager->lock);
    for (size_t touched = 0; !pager->stopping;) {
        touched = MAX(touched, pager->done + STEP_BYTES);
        size_t lead = touched - pager->done, lag = pager->done - pager->released;
        bool may_touch = touched < pager->len && lead < AHEAD_BYTES;
        if (lag && (!may_touch || lead > lag)) {
            release(pager);
        } else if (may_touch) {
            pthread_mutex_unlock(&pager->lock);
            touch(pager->start + touched, MIN(pager->len - touched, STEP_BYTES));
            touched += STEP_BYTES;
            pthread_mutex_lock(&pager->lock);
        } else {
            pthread_cond_wait(&pager->moved, &pager->lock);
        }
    }
    pthread_mutex_unlock(&pager->lock);
    return NULL;
}

void pager_init(struct pager *pager, uint8_t *start, size_t len)
{
    *pager = (struct pager){.start = start, .len = len, .next_sweep = clock_now() + SWEEP_INTERVAL};
    pthread_mutex_init(&pager->lock, NULL);
    pthread_cond_init(&pager->moved, NULL);
    pager->has_thread =
        len >= SMALLEST_PAGED_BYTES && pthread_create(&pager->thread, NULL, page, pager) == 0;
}

void pager_fini(struct pager *pager)
{
    pthread_mutex_lock(&pager->lock);
    pager->stopping = true;
    pthread_cond_signal(&pager->moved);
    pthread_mutex_unlock(&pager->lock);
    if (pager->has_thread)
        pthread_join(pager->thread, NULL);
    pthread_cond_destroy(&pager->moved);
    pthread_mutex_destroy(&pager->lock);
}

void pager_advance(struct pager *pager, uint64_t done)
{
    size_t until = (size_t)MIN(done, pager->len) / STEP_BYTES * STEP_BYTES;
    pthread_mutex_lock(&pager->lock);
    if (until > pager->done) {
        pager->done = until;
        pthread_cond_signal(&pager->moved);
    }
    if (pager->done - pager->released > LAG_BYTES)
        release(pager);
    size_t released = pager->released;
    pthread_mutex_unlock(&pager->lock);

    /* Drop what a look back has brought in again, in a small share of the time. */
    uint64_t now = clock_now();
    if (now >= pager->next_sweep) {
        uint64_t spent = clock_read(CLOCK_THREAD_CPUTIME_ID);
        madvise(pager->start, released, MADV_DONTNEED);
        spent = clock_read(CLOCK_THREAD_CPUTIME_ID) - spent;
        pager->next_sweep = now + MAX(SWEEP_INTERVAL, 50 * spent);
    }
}
