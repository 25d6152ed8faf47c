/* A snapshot of the daemon's figures. daemon/stats.c takes it, and each protocol renders it in its
 * own format, so a figure is listed only once. */
#ifndef RIFFLE_PROTO_STATS_H
#define RIFFLE_PROTO_STATS_H
#include "proto/fault.h"
#include "proto/op.h"

enum stats_type {
    STATS_GAUGE,
    STATS_COUNTER,
};

struct stats_figure {
    const char *name; /* As the reply to `stats` has it. The metric's name is made from this. */
    enum stats_type type;
    uint64_t value;
    const char *help;
};

/* A list that ends at the first figure without a name. */
struct stats_figures {
    struct stats_figure items[80];
};

enum {
    STATS_COSTLIEST_RULES = 10
};

/* What one rule has cost since it was compiled. */
struct stats_rule_cost {
    char *id; /* Owned. Any text of the user's. */
    uint64_t ns;
};

struct stats_set {
    const char *name;             /* Borrowed. A valid set name, which needs no escaping. */
    bool configured;              /* The configuration names it; otherwise a request loaded it. */
    struct stats_figures figures; /* Every set has the same figures in the same order. */
    struct riffle_error failure;  /* Why the last reload failed, or RIFFLE_OK. */
    struct stats_rule_cost costliest[STATS_COSTLIEST_RULES]; /* The costliest comes first. */
    size_t costliest_count;
};

/* The upper bounds of the latency histogram's buckets. One more bucket holds all that is slower. */
#define STATS_BUCKETS 16
extern const uint64_t stats_bucket_us[STATS_BUCKETS];

struct stats {
    const char *version, *isa;
    struct stats_figures figures;
    uint64_t requests[OP_KINDS], errors[FAULT_CODES];
    uint64_t latencies[STATS_BUCKETS + 1], latency_total_ns;
    struct stats_set *sets;
    size_t set_count, set_capacity;
};

/* Adds a figure after those that the list has. */
void stats_add(struct stats_figures *figures, struct stats_figure figure);

void stats_free(struct stats *stats);
#endif
