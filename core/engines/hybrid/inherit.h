/* A state that loops on every byte is never left. Chunks therefore inherit those that earlier input
 * has entered, or a rule such as `rare.*word` would never agree with the true run. */
#ifndef RIFFLE_HYBRID_INHERIT_H
#define RIFFLE_HYBRID_INHERIT_H
#include "core/engines/hybrid/run.h"

/* Adds a cursor for each awake unit that has such states. False when out of memory. */
RIFFLE_MUST_USE bool inherit_find(const struct saved *saved, struct run *run, struct saved *out);

/* Such a cursor, at the start of a chunk. */
static inline struct saved_cursor inherit_at(const struct saved_cursor *cursor,
                                             const struct view *view, uint64_t at)
{
    struct saved_cursor heir = *cursor;
    heir.at = at;
    heir.before = (uint8_t)nfa_before(*view_at(view, at - 1));
    return heir;
}
#endif
