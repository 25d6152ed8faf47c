/* Finds where a sleeping unit must start to read, so as to have every match in progress that can
 * cross its trigger. The rule's lead, its gate, its latch and its gap all bound that. */
#ifndef RIFFLE_HYBRID_START_H
#define RIFFLE_HYBRID_START_H
#include "core/engines/hybrid/scan/scratch.h"

enum hybrid_start_kind {
    START_NEVER,   /* The rule is anchored, and has failed. */
    START_NOT_NOW, /* No match in progress has passed the gate. */
    START_RESUMED, /* From its cursor. */
    START_AFRESH,  /* With no match in progress. */
    START_LATCHED  /* With one state alone: the latch or the gap. */
};

struct hybrid_start {
    enum hybrid_start_kind kind;
    uint64_t at;
    uint32_t state; /* For START_LATCHED. */
};

/* For triggers that fire in [at, until), where the unit's cursor is valid and not after `at`. With
 * `whole`, it is for matches in any state, and the unit must have a `whole` lead. It may move a
 * cursor on whose matches have all failed, and mark it as open. */
struct hybrid_start hybrid_find_start(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at,
                                      uint64_t until, bool whole);

static inline bool hybrid_latch_is_set(const struct hybrid_state *state,
                                       const struct hybrid_unit *unit)
{
    return unit->latch != NFA_NONE &&
           state->latched[unit->latch_index / 64] >> unit->latch_index % 64 & 1;
}

/* Whether the unit's plan uses its latch, and that is active at its cursor. */
bool hybrid_cursor_is_latched(const struct hybrid_scratch *scratch, uint32_t unit);
#endif
