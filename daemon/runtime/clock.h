/* Times and durations in the daemon are nanoseconds, unless a name gives another unit. */
#ifndef RIFFLE_DAEMON_RUNTIME_CLOCK_H
#define RIFFLE_DAEMON_RUNTIME_CLOCK_H
#include <stdbool.h>
#include <sys/time.h>

#include "core/base/clock.h"

/* A timeout of 0 never passes. */
static inline bool clock_passed(uint64_t since, uint64_t timeout_ms, uint64_t now)
{
    return timeout_ms && now > since && (now - since) / MILLISECOND >= timeout_ms;
}

static inline struct timespec clock_timespec(uint64_t time)
{
    return (struct timespec){(time_t)(time / SECOND), (long)(time % SECOND)};
}

static inline struct timeval clock_timeval(uint64_t time)
{
    return (struct timeval){(time_t)(time / SECOND), (suseconds_t)(time % SECOND / MICROSECOND)};
}
#endif
