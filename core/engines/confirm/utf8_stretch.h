/* PCRE2 must not see ill-formed UTF-8, so an attempt of a UTF-8 rule is shown only the well-formed
 * stretch around its start. Long stretches are remembered, and serve all rules. */
#ifndef RIFFLE_CONFIRM_UTF8_STRETCH_H
#define RIFFLE_CONFIRM_UTF8_STRETCH_H
#include "core/matcher/matcher.h"

/* The well-formed bytes [from, to) of an input. */
struct utf8_stretch {
    uint64_t from, to;
    bool after_error; /* An ill-formed byte precedes it. */
};

/* One thread's known stretches of one view, rising, each up to an error or the view's end. All zero
 * is empty. Set `count` to 0 for another view. The owner frees `items`. */
struct utf8_stretches {
    struct utf8_stretch *items;
    size_t count, capacity;
};

/* Returns a stretch with from <= start <= to. Unless an error or the view's edge comes first, it
 * holds every character within `behind` bytes before `start` and `ahead` bytes after it, but for
 * three bytes at each side. Either may be UINT64_MAX. */
struct utf8_stretch utf8_stretch_around(struct utf8_stretches *known, const struct view *view,
                                        uint64_t start, uint64_t behind, uint64_t ahead);
#endif
