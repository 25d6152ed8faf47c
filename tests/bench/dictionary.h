/* Workloads of literals as the automaton engines take them, and timing those engines. */
#ifndef RIFFLE_BENCH_DICTIONARY_H
#define RIFFLE_BENCH_DICTIONARY_H
#include "core/engines/aho/automaton.h"
#include "tests/bench/workload.h"

struct dictionary {
    const struct workload *workload;
    struct literal *literals;
    size_t count;
    uint8_t *bytes;
};

/* The folder's workloads, or generated ones when it is NULL. */
struct workloads dictionary_workloads(const char *folder);

/* False for a workload of regexes or of many items. */
bool dictionary_init(struct dictionary *dictionary, const struct workload *workload);
void dictionary_fini(struct dictionary *dictionary);

/* The tries, or the end of the run. */
struct aho_dictionary dictionary_tries(const struct dictionary *dictionary,
                                       const struct build *build);

struct timing {
    double seconds;  /* The fastest scan so far; 0 before the first. */
    uint64_t digest; /* Of the hits, in any order. */
};

/* Scans the input once more. */
void time_matcher(struct timing *timing, const struct matcher *matcher, void *scratch,
                  struct workload_input input);

static inline void keep_least(double *best, double seconds)
{
    *best = *best > 0 ? MIN(*best, seconds) : seconds;
}

/* Whether the links, outputs and complete rows are the same. */
bool automata_equal(const struct aho *a, const struct aho *b);
#endif
