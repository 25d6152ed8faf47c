/* The engine's insides: its settings, what it has built, and what scans have done with it. */
#ifndef RIFFLE_OPENCL_ENGINE_H
#define RIFFLE_OPENCL_ENGINE_H
#include <stdatomic.h>

#include "core/engines/opencl/table.h"

enum {
    OPENCL_GOOD_RANGE = 1 << 20 /* Enough to fill a worker's pipeline. */
};

/* Zero means the default. Other values are for tests and benchmarks. */
struct opencl_options {
    uint32_t depth;      /* States above this depth go to the device; UINT32_MAX is plain PFAC. */
    size_t memory_bytes; /* Of the device's memory, use at most this. */
    size_t block_bytes;  /* Input for one launch. */
    size_t min_bytes;    /* Shorter ranges are not worth a trip to the device. */
};

/* Counted for each automaton of the dictionary. Relaxed. */
struct opencl_counts {
    _Atomic uint64_t device_starts; /* Positions walked on the device. */
    _Atomic uint64_t survivors;     /* Of those, the walks that the CPU finished. */
    _Atomic uint64_t linear_starts; /* Positions left to Aho-Corasick. */
    _Atomic uint64_t retries;       /* Launches repeated with more room for results. */
};

struct opencl_engine {
    struct matcher base;
    const struct opencl_device *device;
    struct opencl_options options; /* With the defaults filled in. */
    struct aho_dictionary dictionary;
    struct opencl_table tables[2]; /* For each part of the dictionary. */
    struct opencl_counts *counts;
};

/* opencl_matcher_new() with settings. Free the engine as a matcher. */
RIFFLE_MUST_USE enum riffle_code opencl_engine_new(const struct literal *literals, size_t count,
                                                   const struct build *build,
                                                   struct opencl_options options,
                                                   struct opencl_engine **out,
                                                   struct riffle_error *err);
#endif
