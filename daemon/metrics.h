/* The daemon's counters, and their two renderings: `stats` and /metrics. For any thread. */
#ifndef RIFFLE_DAEMON_METRICS_H
#define RIFFLE_DAEMON_METRICS_H
#include <stdatomic.h>

#include "proto/native/request.h"

#define METRICS_BUCKETS 16

struct server;

/* Nothing is ordered by these. */
struct metrics {
    uint64_t started;
    _Atomic uint64_t requests[OP_KINDS], errors[FAULT_CODES];
    _Atomic uint64_t latencies[METRICS_BUCKETS + 1], latency_total;
    _Atomic uint64_t accepted, refused, streams;
};

static inline void metrics_add(_Atomic uint64_t *counter, uint64_t amount)
{
    atomic_fetch_add_explicit(counter, amount, memory_order_relaxed);
}

void metrics_count_request(struct metrics *metrics, enum op op, enum fault_code code,
                           uint64_t latency);

/* Adds the members of a reply to `stats`. */
void metrics_write_json(struct server *server, struct buffer *out);

/* Writes Prometheus's text format. */
void metrics_write_text(struct server *server, struct buffer *out);
#endif
