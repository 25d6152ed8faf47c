/* Hyperscan, as the peer and as the oracle for counts. */
#ifndef RIFFLE_BENCH_PEER_HYPERSCAN_H
#define RIFFLE_BENCH_PEER_HYPERSCAN_H
#include "tests/bench/harness.h"
#include "tests/bench/workload.h"

struct hyperscan {
    struct hs_database *database;
    struct hs_scratch *scratch;
    double compile_seconds;
    size_t database_bytes;
    uint64_t key;
    struct hyperscan *next;
};

/* Compiles the workload's rules, once in a process for each set of rules and report mode. */
const struct hyperscan *hyperscan_get(const struct bench *bench, const struct workload *workload);

/* Takes the rules that Hyperscan refuses out of the workload. The bench must have a cache. */
void hyperscan_drop_refused(const struct bench *bench, struct workload *workload);
void hyperscan_free_all(void);

/* Sets counts[rule] to the rule's number of matches. */
void hyperscan_scan(const struct hyperscan *peer, const struct workload *workload,
                    uint64_t *counts);

/* The number of (item, rule) pairs with a match. */
uint64_t hyperscan_count_pairs(const struct hyperscan *peer, const struct workload *workload);
const char *hyperscan_version(void);
#endif
