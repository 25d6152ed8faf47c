/* Holding measured ratios to their targets. */
#ifndef RIFFLE_BENCH_TARGETS_H
#define RIFFLE_BENCH_TARGETS_H
#include <stddef.h>

/* One ratio over several workloads. All zero is empty. */
struct series {
    size_t count;
    double log_sum, lowest, highest;
    char lowest_name[96], highest_name[96];
};

void series_add(struct series *series, const char *name, double ratio);

enum goal {
    MEAN_AT_LEAST,
    EACH_AT_LEAST,
    EACH_AT_MOST,
};

struct target {
    const char *what;
    const struct series *series;
    enum goal goal;
    double bound;
};

/* Prints a table of the targets that have measurements, each marked met or missed. */
void targets_print(const struct target *targets, size_t count);
#endif
