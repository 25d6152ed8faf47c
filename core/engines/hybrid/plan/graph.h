/* One rule's NFA as a graph to ask questions of. */
#ifndef RIFFLE_HYBRID_GRAPH_H
#define RIFFLE_HYBRID_GRAPH_H
#include "core/engines/hybrid/plan/input_model.h"
#include "core/nfa/nfa.h"

struct graph_edge {
    uint32_t from, to;
    bool takes_byte; /* Otherwise it is empty. */
};

struct graph {
    const struct nfa *nfa;
    const struct input_model *model;
    struct graph_edge *edges; /* By `from`. */
    uint32_t edge_count;
    uint32_t *first_out, *first_in; /* By state, and one more. */
    uint32_t *in;                   /* The edges' indices, by `to`. */
    struct byteset *takes;          /* By state. */
    float *share;                   /* By state: how much of the input it takes. */
    uint32_t *seen, *queue, visit;  /* For walks. */
};

/* False when out of memory. Either way the caller runs graph_fini(). */
RIFFLE_MUST_USE bool graph_init(struct graph *graph, const struct nfa *nfa,
                                const struct input_model *model);
void graph_fini(struct graph *graph);

static inline uint32_t graph_match(const struct graph *graph)
{
    return graph->nfa->state_count - 1;
}

/* Whether every match starts at offset 0. */
bool graph_is_anchored(struct graph *graph);

/* Whether the edge is an assertion that holds only at the end of the input, or one byte before. */
bool graph_needs_end(const struct graph *graph, const struct graph_edge *edge);

/* The bytes that are taken in loops of more than one state. */
struct byteset graph_cycle_bytes(const struct graph *graph);

/* Whether a state loops on every byte. */
bool graph_has_endless_loop(const struct graph *graph);

/* What the bytes next to a state must be, nearest first, on every path through it: those that lead
 * to it, or those that follow. Returns how many of at most `limit` it could tell. */
unsigned graph_context(struct graph *graph, uint32_t state, bool forwards, struct byteset *out,
                       unsigned limit);
#endif
