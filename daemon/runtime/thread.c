/* With every core scanning, a small request is only as quick as the scheduler lets its thread in.
 * Since Linux 6.12 a thread that wakes preempts one with a longer time slice, so the threads that
 * compute ask for long slices and the loops for short ones. Older kernels favour sleepers anyway.
 */
#include "daemon/runtime/thread.h"

#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "core/base/util.h"
#include "daemon/runtime/clock.h"

/* The kernel's struct sched_attr, which glibc declares only from 2.41. */
struct schedule {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t slice, deadline, period;
};

static const struct {
    const char *name;
    int niceness;
    uint64_t slice;
} roles[] = {
    [THREAD_LOOP] = {"riffled-loop", 0, 200 * MICROSECOND},
    [THREAD_SCAN] = {"riffled-scan", 0, 10 * MILLISECOND},
    [THREAD_BUILD] = {"riffled-build", 5, 10 * MILLISECOND},
};

void thread_take_role(enum thread_role role)
{
    prctl(PR_SET_NAME, roles[role].name);
    if (sched_getscheduler(0) != SCHED_OTHER)
        return; /* The operator has chosen. */
    struct schedule schedule = {
        .size = sizeof schedule,
        .policy = SCHED_OTHER,
        .nice = MIN(getpriority(PRIO_PROCESS, (id_t)getpid()) + roles[role].niceness, 19),
        .slice = roles[role].slice,
    };
    syscall(SYS_sched_setattr, 0, &schedule, 0);
}

struct pool_request {
    unsigned workers;
    enum thread_role role;
};

static void *start_pool(void *argument)
{
    const struct pool_request *order = argument;
    thread_take_role(order->role);
    return riffle_pool_new(order->workers);
}

struct riffle_pool *thread_pool_new(unsigned workers, enum thread_role role)
{
    struct pool_request order = {workers, role};
    pthread_t parent;
    void *pool = NULL;
    if (pthread_create(&parent, NULL, start_pool, &order) == 0)
        pthread_join(parent, &pool);
    return pool;
}

void thread_cond_init(pthread_cond_t *cond)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(cond, &attributes);
    pthread_condattr_destroy(&attributes);
}
