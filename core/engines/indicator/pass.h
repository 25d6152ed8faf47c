/* One pass of the indicator engine over a range of ends, and the tests for the edges of a match.
 *
 * Whether a name is whole depends on the bytes after it, which a stream may not have yet. So each
 * decision reads the input through a cursor, which notes how far it has reached. A decision that
 * reached past the bytes at hand is void, and its end is left pending. The next call goes back to
 * the earliest pending end, and repeats exactly the decisions that reach past the old bytes.
 *
 * For example, a write ends in "x.a8.net.". The decision for a8.net reads the dot and reaches for
 * the byte after it, so its end is pending. If the next write starts with a blank, the name is
 * reported then; if it starts with "example", it is not. */
#ifndef RIFFLE_INDICATOR_PASS_H
#define RIFFLE_INDICATOR_PASS_H
#include "core/matcher/matcher.h"

enum {
    EDGE_BYTES = 3 /* The most that a test of an edge reads beyond the match. */
};

struct indicator_pass {
    const struct view *view;
    struct sink *sink;
    uint64_t from, to; /* The pass decides the ends in (from, to]. */
    uint64_t repeated; /* Ends up to here have been looked at before, */
    uint64_t known;    /* when the input was known up to here. */
    uint64_t pending;  /* No end before it is undecided. UINT64_MAX when none is. */
    bool whole;
};

struct indicator_cursor {
    const struct view *view;
    uint64_t reach; /* Just past the furthest byte that was asked for. */
};

/* The byte at an offset, or 0 past the end of the view. */
static inline uint8_t cursor_peek(struct indicator_cursor *cursor, uint64_t at)
{
    cursor->reach = MAX(cursor->reach, at + 1);
    return at < cursor->view->end ? *view_at(cursor->view, at) : 0;
}

/* The byte `back` places before an offset, or 0 before the start of the input. */
static inline uint8_t cursor_back(const struct indicator_cursor *cursor, uint64_t at, unsigned back)
{
    assert(at <= cursor->view->end && (at < back || at - back >= cursor->view->base));
    return at < back ? 0 : *view_at(cursor->view, at - back);
}

/* Whether the decision needs bytes that are still to come. If so, `end` is left pending. */
static inline bool pass_postpones(struct indicator_pass *pass,
                                  const struct indicator_cursor *cursor, uint64_t end)
{
    if (LIKELY(cursor->reach <= pass->view->end) || pass->view->last)
        return false;
    pass->pending = MIN(pass->pending, end);
    return true;
}

/* Whether no earlier call has made this decision. */
static inline bool pass_is_first(const struct indicator_pass *pass,
                                 const struct indicator_cursor *cursor, uint64_t end)
{
    return end > pass->repeated || cursor->reach > pass->known;
}

/* Whether the match is the entire input, or need not be. */
static inline bool pass_spans_enough(const struct indicator_pass *pass,
                                     struct indicator_cursor *cursor, uint64_t start, uint64_t end)
{
    return !pass->whole || (!start && !cursor_peek(cursor, end) && end == pass->view->end);
}

static inline bool edge_is_alnum(uint8_t c)
{
    return ascii_is_letter(c) || ascii_is_digit(c);
}

/* Whether the byte can stand in a label of a host name. */
static inline bool edge_is_label(uint8_t c)
{
    return ascii_is_word(c) || c == '-';
}

/* Whether a percent escape of a delimiter ends at the offset. Logs hold URLs within URLs, and in
 * "%2F%2Fa8.net" the F before the name belongs to a slash. */
static inline bool edge_follows_escape(const struct indicator_cursor *cursor, uint64_t at)
{
    if (cursor_back(cursor, at, 3) != '%')
        return false;
    int high = ascii_hex_value(cursor_back(cursor, at, 2));
    int low = ascii_hex_value(cursor_back(cursor, at, 1));
    return high >= 0 && high < 8 && low >= 0 && !edge_is_label((uint8_t)(high << 4 | low));
}

/* Whether a letter or a digit comes right before the offset. */
static inline bool edge_follows_alnum(const struct indicator_cursor *cursor, uint64_t at)
{
    return edge_is_alnum(cursor_back(cursor, at, 1)) && !edge_follows_escape(cursor, at);
}
#endif
