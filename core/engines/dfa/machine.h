/* A DFA ready to run, and the reading of input whose entry state is known. */
#ifndef RIFFLE_DFA_MACHINE_H
#define RIFFLE_DFA_MACHINE_H
#include "core/engines/dfa/dfa.h"
#include "core/engines/dfa/table.h"
#include "core/matcher/matcher.h"

enum machine_trait {
    TRAIT_REPORTS = 1 << 0, /* Passing through the state may report a match. Flags its row. */
    TRAIT_ABSORBS = 1 << 1,
    TRAIT_NOW_OPEN = 1 << 2,    /* What follows decides a match that ends here. */
    TRAIT_BEFORE_OPEN = 1 << 3, /* The same for one that ends a byte earlier. */
};

struct machine {
    struct dfa dfa; /* Its `next` is NULL: the table replaces it. */
    struct table table;
    uint8_t *traits;     /* By state. */
    unsigned any_trait;  /* Their union. */
    uint32_t *sole_rule; /* By state: its rule, if its only report is one WHEN_NOW. */
};

/* Takes the DFA when it succeeds. False when out of memory. */
RIFFLE_MUST_USE bool machine_init(struct machine *machine, struct dfa *dfa);
void machine_fini(struct machine *machine);
size_t machine_bytes(const struct machine *machine);

/* Nothing more happens from this state until the input ends. */
static inline bool machine_rests(const struct machine *machine, uint32_t state)
{
    return (machine->traits[state] & (TRAIT_ABSORBS | TRAIT_REPORTS)) == TRAIT_ABSORBS;
}

/* One worker's reading of one input. */
struct reader {
    const struct machine *machine;
    const struct view *view;
    struct sink *sink;
};

/* Pushes those of a state's reports that are in `when`, as reached at `offset`. */
void machine_report(const struct reader *reader, uint32_t state, uint64_t offset, unsigned when);

/* The reports that hold on reaching `offset`, as far as the view can tell. */
static inline unsigned machine_when_passing(const struct view *view, uint64_t offset)
{
    return offset < view->end ? WHEN_IN_PASSING : WHEN_NOW | WHEN_BEFORE;
}

/* Reads [from, to) in one lane, pushes what it passes, and returns the state at `to`. */
uint32_t machine_read(const struct reader *reader, uint32_t state, uint64_t from, uint64_t to);

/* The same for LANES ranges of `len` bytes that begin `stride` apart. Updates `states`. */
void machine_read_lanes(const struct reader *reader, uint32_t states[LANES], uint64_t from,
                        size_t stride, size_t len);
#endif
