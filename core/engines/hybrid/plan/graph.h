/* One rule's NFA as a directed graph with adjacency lists, and the questions that planning asks
 * of it. States are numbered in the order of the regex, so only an edge that closes a loop leads
 * backwards. The queries that take a mutable graph use its work arrays. */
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
    /* By state, with one more at the end: where its edges begin in `edges`, and in `in`. */
    uint32_t *first_out, *first_in;
    uint32_t *in; /* The edges' indices, by `to`. */
    /* By state: the bytes that it accepts, and their expected share of the input. */
    struct byteset *takes;
    float *share;
    /* For searches: a state has been queued if its `seen` equals `visit`. */
    uint32_t *seen, *queue, visit;
};

/* Borrows the NFA and the model. Returns false when out of memory. Either way the caller calls
 * graph_fini(). */
RIFFLE_MUST_USE bool graph_init(struct graph *graph, const struct nfa *nfa,
                                const struct input_model *model);
void graph_fini(struct graph *graph);

/* The match state, which is the last one. */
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

/* Finds which bytes can stand next to a state, after it if `forwards` and otherwise before it.
 * out[i] receives the bytes that any path through the state can have at distance i. Returns how
 * many of at most `limit` distances are known: it stops where a match can begin or end. */
unsigned graph_context(struct graph *graph, uint32_t state, bool forwards, struct byteset *out,
                       unsigned limit);
#endif
