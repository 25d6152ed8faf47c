/* Timing riffle and Hyperscan on one workload. */
#ifndef RIFFLE_BENCH_MEASURE_H
#define RIFFLE_BENCH_MEASURE_H
#include "tests/bench/peer_hyperscan.h"

/* One way to scan one workload. */
struct runner {
    const struct workload *workload;
    const struct hyperscan *peer; /* Hyperscan when it is set, and otherwise riffle with `set`. */
    struct riffle_set *set;
    unsigned threads;
    double best; /* Seconds for the fastest scan so far. */
    uint64_t *counts;
    struct riffle_result result;
    size_t *sizes, item_count;
};

struct runner runner_for_peer(const struct workload *workload, const struct hyperscan *peer);

/* Borrows set. threads is 1 or 2. */
struct runner runner_for_set(const struct workload *workload, struct riffle_set *set,
                             unsigned threads);
void runner_fini(struct runner *runner);

/* Scans once, and returns the seconds that it took. */
double runner_scan(const struct bench *bench, struct runner *runner);

/* Reports a failure unless each rule has the same count in both runners' last scans. */
void runner_check(struct bench *bench, struct runner *runner, const struct runner *reference);

/* Lets the runners scan in turn, round after round, for about `seconds` in all. */
void race(const struct bench *bench, struct runner *runners, size_t count, double seconds);

/* The time for ten copies of the input in a row, as a multiple of the time for one. One copy is
 * timed as a tenth of the same bytes cut into ten items, so that the caches favour neither. */
double time_ten_copies(const struct bench *bench, const struct workload *workload,
                       struct riffle_set *set);

static inline double megabytes_per_second(const struct workload *workload, double seconds)
{
    return (double)workload->input.len / seconds / 1e6;
}

/* Reads the rules and compiles them. On failure, fills *err and returns NULL. */
struct riffle_set *build_set(const struct bench *bench, const struct patterns *rules,
                             enum riffle_engine engine, unsigned threads, struct riffle_error *err);

/* The same on one thread with `auto`, where a failure ends the run. */
struct riffle_set *build_or_die(const struct bench *bench, const struct workload *workload);

/* Seconds to read and compile the rules, plus what the first scan takes beyond later ones: the
 * best of about `seconds` of trying. */
double time_compile(const struct bench *bench, const struct workload *workload, unsigned threads,
                    double seconds);
#endif
