/* What the daemon counts for its metrics. Any thread may add to them, and they order nothing. */
#ifndef RIFFLE_DAEMON_RUNTIME_COUNTERS_H
#define RIFFLE_DAEMON_RUNTIME_COUNTERS_H
#include <stdatomic.h>

#include "daemon/runtime/clock.h"
#include "proto/stats.h"

struct counters {
    _Atomic uint64_t requests[OP_KINDS], errors[FAULT_CODES];
    _Atomic uint64_t latencies[STATS_BUCKETS + 1], latency_total;
    _Atomic uint64_t accepted, refused, streams;
};

static inline void counter_add(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_fetch_add_explicit(counter, amount, memory_order_relaxed);
}

static inline void counters_add_request(struct counters *counters, enum op op, enum fault_code code,
                                        uint64_t latency)
{
    if (code)
        counter_add(&counters->errors[code], 1);
    if (op >= OP_KINDS)
        return;
    counter_add(&counters->requests[op], 1);
    size_t bucket = 0;
    while (bucket < STATS_BUCKETS && latency > stats_bucket_us[bucket] * MICROSECOND)
        bucket++;
    counter_add(&counters->latencies[bucket], 1);
    counter_add(&counters->latency_total, latency);
}
#endif
