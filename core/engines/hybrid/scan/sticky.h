/* A state that loops on every byte is never left. Chunks therefore inherit those that earlier input
 * has entered, or a rule such as `rare.*word` would never agree with the true run. */
#ifndef RIFFLE_HYBRID_STICKY_H
#define RIFFLE_HYBRID_STICKY_H
#include "core/engines/hybrid/scan/scratch.h"

/* Adds a cursor for each awake unit that has such states. False when out of memory. */
RIFFLE_MUST_USE bool sticky_find(const struct saved_cursors *saved, struct hybrid_scratch *scratch,
                                 struct saved_cursors *out);

/* Such a cursor, at the start of a chunk. */
static inline struct saved_cursor sticky_cursor_at(const struct saved_cursor *cursor,
                                                   const struct view *view, uint64_t at)
{
    struct saved_cursor sticky_cursor = *cursor;
    sticky_cursor.at = at;
    sticky_cursor.before = (uint8_t)nfa_before(*view_at(view, at - 1));
    return sticky_cursor;
}
#endif
