/* Chooses the repeats of a regex that nfa_build_counted() gives counters. */
#ifndef RIFFLE_NFA_NFA_COUNTERS_H
#define RIFFLE_NFA_NFA_COUNTERS_H
#include "core/nfa/nfa.h"

enum {
    /* A group with at least this many optional copies gets repeat peers. */
    NFA_MANY_COPIES = 8,
    /* A counted repeat keeps this many copies as states, so that a short stay in it does not start
     * the counter. With the entry and the loop, it has NFA_COUNTED_STATES. */
    NFA_UNCOUNTED_COPIES = 4,
    NFA_COUNTED_STATES = NFA_UNCOUNTED_COPIES + 2,
    /* Which parts of x{m,n} have a counter: x{m}, and x{0,n-m}. */
    NFA_COUNT_REQUIRED = 1,
    NFA_COUNT_OPTIONAL = 2
};

/* Sets counted[i] to those flags for node i, for as long as *spare has counters, and takes them
 * from it. `copies` is work space by node. Both arrays come zeroed. */
void nfa_counters_choose(const struct regex *regex, uint32_t *copies, uint8_t *counted,
                         uint32_t *spare);
#endif
