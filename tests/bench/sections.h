/* The sections of bench_scan. Each prints its Markdown tables. */
#ifndef RIFFLE_BENCH_SECTIONS_H
#define RIFFLE_BENCH_SECTIONS_H
#include "tests/bench/measure.h"
#include "tests/bench/targets.h"

void section_workloads(struct bench *bench, const struct workloads *list);
void section_small(struct bench *bench, const struct workloads *list);
void section_noise(struct bench *bench, const struct workloads *list);
void section_hostile(struct bench *bench, const struct workloads *list);
void section_growth(struct bench *bench, const struct workloads *list);
void section_engines(struct bench *bench, const struct workloads *list);
#endif
