/* Time for deadlines and durations, in nanoseconds. */
#ifndef RIFFLE_BASE_CLOCK_H
#define RIFFLE_BASE_CLOCK_H
#include <stdint.h>
#include <time.h>

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND UINT64_C(1000000)
#define SECOND UINT64_C(1000000000)

/* Reads any of the POSIX clocks, such as the one for a thread's CPU time. */
static inline uint64_t clock_read(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* The monotonic clock. Only differences between its readings have a meaning. */
static inline uint64_t clock_now(void)
{
    return clock_read(CLOCK_MONOTONIC);
}
#endif
