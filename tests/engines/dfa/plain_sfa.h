/* The plain SFA construction, which the paper sets out to beat: one successor at a time, and an
 * ordered set with full compares. It is the reference in tests and the baseline in benchmarks. */
#ifndef RIFFLE_TESTS_DFA_PLAIN_SFA_H
#define RIFFLE_TESTS_DFA_PLAIN_SFA_H
#include "core/engines/dfa/sfa.h"

struct plain_state {
    uint32_t number, bytes;
    uint16_t mapping[];
};

struct plain_sfa {
    void *tree;
    struct plain_state **states; /* In breadth-first order. */
    uint32_t *next;
    size_t count, state_capacity, next_capacity;
};

/* Aborts when out of memory. */
struct plain_sfa plain_sfa_build(const struct dfa *dfa);
void plain_sfa_fini(struct plain_sfa *plain);

/* They have the same mappings and transitions, whatever the numbers of their states. */
bool plain_sfa_equals(const struct plain_sfa *plain, const struct sfa *sfa);
#endif
