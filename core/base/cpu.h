/* The one place that decides which instruction set the kernels use. */
#ifndef RIFFLE_BASE_CPU_H
#define RIFFLE_BASE_CPU_H

/* Each level includes those before it. A level's kernels live in files with its suffix. */
enum isa {
    ISA_SCALAR,
    ISA_AVX2,   /* _avx2.c: AVX2, BMI1, BMI2, POPCNT. */
    ISA_AVX512, /* _avx512.c: F, BW, DQ, VL. */
    ISA_VBMI,   /* _vbmi.c: VBMI. RIFFLE_ISA=avx512 allows it. */
};

/* The best level that this build can run here. */
enum isa cpu_best_isa(void);

/* The level for sets compiled from now on: the best, capped by RIFFLE_ISA or by cpu_cap_isa(). */
enum isa cpu_isa(void);

/* Replaces the cap, so that tests and benchmarks can try each level. Any thread may call it. */
void cpu_cap_isa(enum isa cap);

/* The level's name as users see it, such as "avx2". */
const char *cpu_isa_name(enum isa isa);

/* About how many cycles a shuffle of 64 bytes from a table of 128 takes, on a CPU with VBMI. */
double cpu_wide_shuffle_cycles(void);

/* The number of CPUs that this process may use, by its affinity and its quota. At least 1. */
unsigned cpu_count(void);
#endif
