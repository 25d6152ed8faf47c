#include "core/engines/aho/share.h"

#include <stdatomic.h>

#include "core/base/huge.h"

struct two_ended_job {
    pool_task *task;
    void *context;
    size_t count;
    /* How many tasks each end has given out. The sum never passes `count`, so they do not meet. */
    struct {
        _Alignas(64) atomic_size_t taken;
    } ends[2];
};

static void run_from_own_end(void *context, size_t index, unsigned slot)
{
    struct two_ended_job *job = context;
    size_t taken = atomic_fetch_add_explicit(&job->ends[slot % 2].taken, 1, memory_order_relaxed);
    job->task(job->context, slot % 2 ? job->count - 1 - taken : taken, slot);
}

void aho_share(const struct build *build, size_t count, pool_task *task, void *context)
{
    struct two_ended_job job = {.task = task, .context = context, .count = count};
    pool_for(build->pool, build->threads, count, run_from_own_end, &job);
}

static size_t slices_of(const struct aho_array *array)
{
    return (array->bytes + HUGE_PAGE_BYTES - 1) / HUGE_PAGE_BYTES;
}

static void touch_slice(void *context, size_t slice, unsigned slot)
{
    const struct aho_array *array = context;
    for (; slice >= slices_of(array); array++)
        slice -= slices_of(array);
    /* The end of an array is in small pages, which the workers can fault in as they come to them.
     */
    size_t end = (slice + 1) * HUGE_PAGE_BYTES;
    if (end <= array->bytes)
        ((volatile uint8_t *)array->memory)[end - 1] = 0;
}

void aho_share_page_faults(const struct build *build, const struct aho_array *arrays, size_t count)
{
    size_t slices = 0;
    for (size_t i = 0; i < count; i++)
        slices += slices_of(&arrays[i]);
    if (slices > count && pool_width(build->pool, build->threads) > 1)
        aho_share(build, slices, touch_slice, (void *)arrays);
}
