/* What the parts of bench_scan share: its settings, clocks and ways to fail. */
#ifndef RIFFLE_BENCH_HARNESS_H
#define RIFFLE_BENCH_HARNESS_H
#include <stdio.h>

#include "core/base/util.h"
#include "core/riffle.h"

struct bench {
    const char *only;  /* Comma-separated globs of workload names, or NULL for all. */
    const char *cache; /* A folder of compiled Hyperscan databases, or NULL. */
    bool quick;        /* Fewer rounds, and CPU time for work on one thread. */
    bool one_worker;   /* Leave out the figures for two threads. */
    struct riffle_pool *pair;
    unsigned failures;
};

/* "NAME/VARIANT" is also selected by NAME. */
bool bench_selects(const struct bench *bench, const char *name);

/* Reports a wrong result. The run goes on, and fails at its end. */
void bench_fail(struct bench *bench, const char *format, ...) PRINTF_LIKE(2, 3);

_Noreturn void die(const char *format, ...) PRINTF_LIKE(1, 2);
void *must(void *allocated) __attribute__((returns_nonnull));

double wall_seconds(void);
double cpu_seconds(void); /* Of all threads. */
double bench_seconds(const struct bench *bench, unsigned threads);

/* Runs task in a child process that is killed after `seconds` of CPU time. What it has written to
 * the `size` bytes of `result` by then is copied back. False when it did not finish. */
bool run_time_boxed(void (*task)(const void *context, void *result), const void *context,
                    void *result, size_t size, unsigned seconds);
#endif
