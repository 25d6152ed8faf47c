/* What each edge of a rule would cost as a trigger, in nanoseconds for each byte of input. */
#ifndef RIFFLE_HYBRID_PRICE_H
#define RIFFLE_HYBRID_PRICE_H
#include "core/engines/hybrid/plan.h"

#define PRICE_ALWAYS 0.6   /* A rule's part of a group that is always on. */
#define PRICE_CLASSES 0.03 /* The least for a TRIGGER_CLASSES. */

struct prices {
    struct graph graph;
    struct suffixes *suffixes;
    float *steps_before, *steps_after; /* By state: what a wake there is expected to run. */
};

/* False when out of memory. Either way the caller runs prices_fini(). */
RIFFLE_MUST_USE bool prices_init(struct prices *prices, const struct nfa *nfa,
                                 const struct model *model);
void prices_fini(struct prices *prices);

double price_trigger(struct prices *prices, const struct graph_edge *edge, enum trigger_kind kind);

/* The price of only noting where the edge's literals occur. */
double price_gate(const struct prices *prices, const struct graph_edge *edge);

/* For a run from one start: how many bytes it is expected to read, and its chance of a match, if
 * no loop lasts for more than `longest` bytes. */
struct outlook {
    double steps, chance;
};
struct outlook price_outlook(struct prices *prices, float longest);

/* The price of running an anchored rule for that many steps of each input. */
double price_anchored(double steps);
#endif
