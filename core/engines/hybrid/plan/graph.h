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
    uint8_t *kinds; /* For graph_context(). */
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

/* Whether the edge is an assertion that holds only at the start of the input. */
bool graph_needs_start(const struct graph *graph, const struct graph_edge *edge);

/* Whether the edge is an assertion that holds only at the end of the input, or one byte before. */
bool graph_needs_end(const struct graph *graph, const struct graph_edge *edge);

/* The bytes that are taken in loops of more than one state. */
struct byteset graph_cycle_bytes(const struct graph *graph);

/* The most bytes that an edge which closes a loop can add to a path. May be REGEX_UNBOUNDED. */
static inline uint32_t graph_loop_bound(const struct graph *graph, const struct graph_edge *edge)
{
    assert(edge->to <= edge->from);
    const struct nfa_counter *counter =
        edge->to == edge->from ? nfa_counter_of(graph->nfa, edge->from) : NULL;
    return counter ? counter->span : REGEX_UNBOUNDED;
}

/* Whether a state loops on every byte, without a bound. */
bool graph_has_endless_loop(const struct graph *graph);

/* The last such state that lies on every path and in no other loop, or NFA_NONE. Once it is
 * active it stays so, and the states before it no longer matter. */
uint32_t graph_latch(const struct graph *graph);

/* What can stand at one position. */
struct graph_neighbour {
    struct byteset bytes;
    bool or_outside; /* The position may also lie outside the input. */
};

/* Finds which bytes can stand next to an edge, after it if `forwards` and otherwise before it.
 * out[i] receives what any path through the edge can have at distance i. Returns how many of at
 * most `limit` distances are known: it stops one byte beyond where a match can begin or end, of
 * which an assertion such as \b may tell. */
unsigned graph_context(struct graph *graph, const struct graph_edge *edge, bool forwards,
                       struct graph_neighbour *out, unsigned limit);
#endif
