/* Finds the cheapest set of edges whose removal separates two nodes of a directed graph. */
#ifndef RIFFLE_HYBRID_MINCUT_H
#define RIFFLE_HYBRID_MINCUT_H
#include "core/base/util.h"

struct mincut_edge {
    uint32_t from, to;
    uint64_t cost;
};

/* Sets cut[i] for the edges of the cheapest cut, and returns its cost. Of equally cheap cuts it
 * takes the one nearest to the source. If the cut costs `limit` or more, takes too long to find,
 * or needs memory that is not there, it returns `limit` and leaves `cut` unchanged. */
uint64_t mincut_find(const struct mincut_edge *edges, uint32_t edge_count, uint32_t node_count,
                     uint32_t source, uint32_t sink, uint64_t limit, bool *cut);
#endif
