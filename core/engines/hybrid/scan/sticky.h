/* A state that loops on every byte is sticky: once it is active, it stays so. A chunk therefore
 * starts with the sticky states that earlier input is known to have entered. Without them, a
 * chunk's own scan of /(?s)rare.*word/ would never agree with the true one, and stitching would
 * be serial. */
#ifndef RIFFLE_HYBRID_STICKY_H
#define RIFFLE_HYBRID_STICKY_H
#include "core/engines/hybrid/scan/scratch.h"

/* Appends to *out a cursor with the hot sticky states of each awake unit that has any. Returns
 * false when out of memory. */
RIFFLE_MUST_USE bool sticky_find(const struct saved_cursors *saved, struct hybrid_scratch *scratch,
                                 struct saved_cursors *out);

/* Returns a copy of such a cursor that stands at the start of a chunk. */
static inline struct saved_cursor sticky_cursor_at(const struct saved_cursor *cursor,
                                                   const struct view *view, uint64_t at)
{
    assert(view->base < at && at <= view->end);
    struct saved_cursor sticky_cursor = *cursor;
    sticky_cursor.at = at;
    sticky_cursor.before = hybrid_before(view, at) & 3;
    return sticky_cursor;
}
#endif
