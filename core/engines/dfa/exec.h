/* A DFA laid out for scanning, and the functions that read input from a known state. It is
 * immutable once built, so any number of workers may read with it. */
#ifndef RIFFLE_DFA_EXEC_H
#define RIFFLE_DFA_EXEC_H
#include "core/engines/dfa/dfa.h"
#include "core/engines/dfa/table.h"
#include "core/matcher/matcher.h"

enum dfa_trait {
    TRAIT_REPORTS = 1 << 0,     /* Passing through the state may report a match. Flags its row. */
    TRAIT_ABSORBS = 1 << 1,     /* No byte leaves the state. */
    TRAIT_NOW_OPEN = 1 << 2,    /* What follows decides a match that ends here. */
    TRAIT_BEFORE_OPEN = 1 << 3, /* The same for one that ends a byte earlier. */
};

struct dfa_exec {
    struct dfa dfa; /* Its `next` is NULL: the table replaces it. */
    struct dfa_table table;
    uint8_t *traits;     /* By state. */
    unsigned any_trait;  /* Their union. */
    uint32_t *sole_rule; /* By state: its rule, if its only report is one WHEN_NOW. */
};

/* Takes the DFA when it succeeds. False when out of memory. */
RIFFLE_MUST_USE bool dfa_exec_init(struct dfa_exec *exec, struct dfa *dfa);
void dfa_exec_fini(struct dfa_exec *exec);
size_t dfa_exec_bytes(const struct dfa_exec *exec);

/* Returns whether reading on from this state is pointless: it is never left, and reports nothing
 * before the input's end. */
static inline bool dfa_exec_is_dead(const struct dfa_exec *exec, uint32_t state)
{
    return (exec->traits[state] & (TRAIT_ABSORBS | TRAIT_REPORTS)) == TRAIT_ABSORBS;
}

/* One worker's reading of one input. */
struct dfa_reader {
    const struct dfa_exec *exec;
    const struct view *view;
    struct sink *sink;
};

/* Pushes those of a state's reports that are in `when`, as reached at `offset`. */
void dfa_report_state(const struct dfa_reader *reader, uint32_t state, uint64_t offset,
                      unsigned when);

/* The reports that hold on reaching `offset`, as far as the view can tell. */
static inline unsigned dfa_when_passing(const struct view *view, uint64_t offset)
{
    return offset < view->end ? WHEN_IN_PASSING : WHEN_NOW | WHEN_BEFORE;
}

/* Reads [from, to) in one lane, pushes what it passes, and returns the state at `to`. */
uint32_t dfa_read(const struct dfa_reader *reader, uint32_t state, uint64_t from, uint64_t to);

/* The same for DFA_LANES ranges of `len` bytes that begin `stride` apart. Updates `states`. */
void dfa_read_lanes(const struct dfa_reader *reader, uint32_t states[DFA_LANES], uint64_t from,
                    size_t stride, size_t len);
#endif
