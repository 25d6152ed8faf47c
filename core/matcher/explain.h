/* The callbacks through which matchers describe how they match their rules, for `riffle explain`.
 *
 * A listener embeds struct explain as its first member. Strings and figures are borrowed for the
 * length of each call. */
#ifndef RIFFLE_MATCHER_EXPLAIN_H
#define RIFFLE_MATCHER_EXPLAIN_H
#include <stdio.h>

#include "core/riffle.h"

struct explain_figure {
    const char *name; /* Such as "dfa_states". */
    uint64_t value;
};

struct explain {
    /* Called once for each rule. method is one word, and reason a phrase of printable text. cost
     * is the estimated nanoseconds for each KiB of ordinary input, or 0 when it is too small to
     * matter. */
    void (*rule)(struct explain *out, uint32_t rule, const char *method, const char *reason,
                 double cost);
    /* Called once for each automaton or filter. */
    void (*automaton)(struct explain *out, const char *engine, const struct explain_figure *figures,
                      size_t count);
    FILE *dot; /* When not NULL, matchers that hold a whole automaton draw it here for Graphviz. */
};

/* Receives what an inner matcher says of one rule, under that matcher's own number for it. It may
 * pass it on to out->rule() with another number or in other words, or drop it. */
typedef void explain_remap_fn(const void *context, struct explain *out, uint32_t number,
                              const char *method, const char *reason, double cost);

/* A listener that stands between an inner matcher and the listener of the matcher's owner. */
struct explain_relay {
    struct explain explain; /* What the inner matcher is given. */
    struct explain *out;
    explain_remap_fn *remap;
    const void *context;
};

static inline void explain_relay_rule(struct explain *explain, uint32_t number, const char *method,
                                      const char *reason, double cost)
{
    const struct explain_relay *relay = (const struct explain_relay *)explain;
    if (relay->remap)
        relay->remap(relay->context, relay->out, number, method, reason, cost);
}

static inline void explain_relay_automaton(struct explain *explain, const char *engine,
                                           const struct explain_figure *figures, size_t count)
{
    struct explain *out = ((const struct explain_relay *)explain)->out;
    out->automaton(out, engine, figures, count);
}

/* Makes a relay that passes automata and drawings straight on to `out`, and rules through `remap`.
 * With a NULL `remap`, what is said of rules is dropped. */
static inline struct explain_relay explain_remap(struct explain *out, explain_remap_fn *remap,
                                                 const void *context)
{
    return (struct explain_relay){
        {explain_relay_rule, explain_relay_automaton, out->dot}, out, remap, context};
}

void explain_set(const struct riffle_set *set, struct explain *out);
#endif
