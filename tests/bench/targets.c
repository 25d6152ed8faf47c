#include "tests/bench/targets.h"

#include <math.h>
#include <stdbool.h>
#include <stdio.h>

void series_add(struct series *series, const char *name, double ratio)
{
    if (!series->count || ratio < series->lowest) {
        series->lowest = ratio;
        snprintf(series->lowest_name, sizeof series->lowest_name, "%s", name);
    }
    if (!series->count || ratio > series->highest) {
        series->highest = ratio;
        snprintf(series->highest_name, sizeof series->highest_name, "%s", name);
    }
    series->log_sum += log(ratio);
    series->count++;
}

void targets_print(const struct target *targets, size_t count)
{
    static const char *const goals[] = {"mean at least", "each at least", "each at most"};
    puts("\n| Target | Goal | Geometric mean | Worst | Result |\n| --- | --- | ---: | --- | --- |");
    for (const struct target *target = targets; target < targets + count; target++) {
        const struct series *series = target->series;
        if (!series->count)
            continue;
        bool ceiling = target->goal == EACH_AT_MOST;
        double mean = exp(series->log_sum / (double)series->count);
        double worst = ceiling ? series->highest : series->lowest;
        double judged = target->goal == MEAN_AT_LEAST ? mean : worst;
        bool met = ceiling ? judged <= target->bound : judged >= target->bound;
        printf("| %s | %s %gx | %.2fx | %.2fx, %s | %s |\n", target->what, goals[target->goal],
               target->bound, mean, worst, ceiling ? series->highest_name : series->lowest_name,
               met ? "met" : "**missed**");
    }
}
