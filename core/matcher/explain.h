/* How a set is matched, as its matchers tell it. Strings are borrowed for each call. */
#ifndef RIFFLE_MATCHER_EXPLAIN_H
#define RIFFLE_MATCHER_EXPLAIN_H
#include <stdio.h>

#include "core/riffle.h"

struct explain_figure {
    const char *name; /* Such as "dfa_states". */
    uint64_t value;
};

struct explain {
    /* Once for each rule. method is one word, and reason a phrase of printable text. cost is the
     * estimated nanoseconds for each KiB of ordinary input, or 0 when it is too small to matter. */
    void (*rule)(struct explain *out, uint32_t rule, const char *method, const char *reason,
                 double cost);
    /* Once for each automaton or filter. */
    void (*automaton)(struct explain *out, const char *engine, const struct explain_figure *figures,
                      size_t count);
    FILE *dot; /* When not NULL, matchers that hold a whole automaton draw it here for Graphviz. */
};

void explain_set(const struct riffle_set *set, struct explain *out);
#endif
