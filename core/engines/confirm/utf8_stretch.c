/* A rule that reads only a little has just those bytes validated. For any other, validation runs on
 * to the next error, which in plain text is the end of the input; without the list of known
 * stretches, every such rule would cost a pass of its own. */
#include "core/engines/confirm/utf8_stretch.h"

#include "core/base/search.h"
#include "core/base/text.h"
#include "core/base/utf8.h"

enum {
    SHORT_BYTES = 256, /* So few are validated again faster than they are remembered. */
    MAX_KNOWN = 4096,
    FIRST_STEP_BACK = 64,
};

static int compare_with_end(const void *offset, const void *stretch)
{
    return SEARCH_ORDER(*(const uint64_t *)offset, ((const struct utf8_stretch *)stretch)->to);
}

/* Puts a stretch at index `at`. Failing to do so only costs time. */
static void remember(struct utf8_stretches *known, size_t at, struct utf8_stretch stretch)
{
    if (known->count == MAX_KNOWN) /* The input is verified from left to right. */
        known->count = at = 0;
    if (!ARRAY_RESERVE(known->items, known->capacity, known->count + 1))
        return;
    assert(known->items && at <= known->count);
    memmove(known->items + at + 1, known->items + at, (known->count++ - at) * sizeof stretch);
    known->items[at] = stretch;
}

/* The stretch that holds `from`, or that begins there. It ends at `limit` at the latest; `known` is
 * NULL unless that is the view's end. */
static struct utf8_stretch stretch_from(struct utf8_stretches *known, const struct view *view,
                                        uint64_t from, bool after_error, uint64_t limit)
{
    size_t at = known && known->count ? search_lower_bound(&from, known->items, known->count,
                                                           sizeof *known->items, compare_with_end)
                                      : 0;
    struct utf8_stretch *next = known && at < known->count ? &known->items[at] : NULL;
    if (next && next->from <= from) {
        next->after_error |= after_error && next->from == from;
        return *next;
    }
    size_t len = (size_t)((next ? next->from : limit) - from);
    struct utf8_stretch found = {
        from, from + (len ? text_utf8_prefix(view_at(view, from), len) : 0), after_error};
    if (next && found.to == next->from) {
        found.to = next->to;
        *next = found;
    } else if (known && found.to - from >= SHORT_BYTES) {
        remember(known, at, found);
    }
    return found;
}

/* Walks from `first`, which may lie inside a character, to the stretch that reaches `start`. */
static struct utf8_stretch walk_to(struct utf8_stretches *known, const struct view *view,
                                   uint64_t first, uint64_t start, uint64_t limit)
{
    struct utf8_stretch found = stretch_from(known, view, first, false, limit);
    while (found.to < start)
        found =
            stretch_from(known, view, found.to + 1, found.to + 1 >= first + UTF8_MAX_BYTES, limit);
    return found;
}

struct utf8_stretch utf8_stretch_around(struct utf8_stretches *known, const struct view *view,
                                        uint64_t start, uint64_t behind, uint64_t ahead)
{
    assert(view->base <= start && start <= view->end && ahead >= UTF8_MAX_BYTES);
    behind = MIN(behind, start - view->base);
    if (behind <= SHORT_BYTES && MIN(ahead, view->end - start) <= SHORT_BYTES)
        return walk_to(NULL, view, start - behind, start, start + MIN(ahead, view->end - start));
    /* Going back in growing steps keeps the cost to the stretch's own length. */
    for (uint64_t back = MIN(behind, (uint64_t)FIRST_STEP_BACK);; back = MIN(behind, 4 * back)) {
        struct utf8_stretch found = walk_to(known, view, start - back, start, view->end);
        if (found.after_error || found.from <= start - behind || back == behind)
            return found;
    }
}
