/* What kind of work a thread does, as told to the kernel's scheduler. */
#ifndef RIFFLE_DAEMON_RUNTIME_THREAD_H
#define RIFFLE_DAEMON_RUNTIME_THREAD_H
#include <pthread.h>

#include "core/riffle.h"

enum thread_role {
    THREAD_LOOP,  /* Runs in short bursts, and should run as soon as it wakes. */
    THREAD_SCAN,  /* Computes, and gives way to loops. */
    THREAD_BUILD, /* Computes, and gives way to scans. */
};

/* Applies to the calling thread and those that it starts. A refusal costs only latency. */
void thread_take_role(enum thread_role role);

/* A pool whose threads have the role. NULL when they cannot be started. */
struct riffle_pool *thread_pool_new(unsigned workers, enum thread_role role);

/* Makes a condition whose timeouts are on the clock of clock_now(). */
void thread_cond_init(pthread_cond_t *cond);
#endif
