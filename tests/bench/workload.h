/* Rules paired with an input: read from a folder, or generated from fixed seeds. */
#ifndef RIFFLE_BENCH_WORKLOAD_H
#define RIFFLE_BENCH_WORKLOAD_H
#include "core/riffle.h"
#include "tests/bench/patterns.h"

struct workload_input {
    uint8_t *data;
    size_t len;
};

/* What Hyperscan is compiled for. */
enum hyperscan_mode {
    HYPERSCAN_BLOCK,
    HYPERSCAN_STARTS,
    HYPERSCAN_STREAM
};

/* A variant is a copy of its workload with another name and other rules or another input. */
struct workload {
    char name[96];
    struct patterns rules;
    struct workload_input input;
    enum riffle_report report;
    enum hyperscan_mode peer_mode;
    size_t item_size; /* 0: the input is one item. */
    int64_t expected; /* The number of matches, or -1 when it is not known. */
    bool added;       /* The motifs or the DNA, which stand outside the geometric means. */
};

struct workloads {
    struct workload *items;
    size_t count, capacity;
};

/* Takes the workload's rules and input. */
void workloads_add(struct workloads *list, struct workload workload);
void workloads_read(struct workloads *list, const char *folder);
void workloads_fini(struct workloads *list);

/* Named NAME/suffix. It borrows the rules and the input until the caller replaces them. */
struct workload workload_variant(const struct workload *base, const char *suffix);

/* Reads a file that is not empty. It is terminated, so that it can serve as text. */
struct workload_input input_read(const char *folder, const char *name);

/* `times` copies of the input, for the caller to free. */
struct workload_input input_repeat(struct workload_input input, size_t times);

/* ---- generate.c ---- */

/* Dictionaries, host names and regexes on prose and a web log, for when there is no folder. */
void generate_stand_ins(struct workloads *list);
void generate_motifs_and_dna(struct workloads *list);

struct patterns generate_host_names(size_t count);

/* The literals in a seeded order, each with its last byte changed. */
struct workload_input generate_near_misses(const struct patterns *literals, size_t len);

/* a..aba..a for each length of the runs from `shortest` to `longest`. */
struct patterns generate_flood_rules(size_t shortest, size_t longest);
#endif
