/* The cheapest set of edges whose removal parts two nodes, by Dinic's maximum flow. */
#ifndef RIFFLE_HYBRID_MINCUT_H
#define RIFFLE_HYBRID_MINCUT_H
#include "core/base/util.h"

struct mincut_edge {
    uint32_t from, to;
    uint64_t cost;
};

/* Sets cut[i] for the edges of the cheapest cut nearest to the source, and returns its cost.
 * Returns `limit` with no cut when that costs as much or more, or is too slow to find, or there is
 * no memory to look. */
uint64_t mincut_find(const struct mincut_edge *edges, uint32_t edge_count, uint32_t node_count,
                     uint32_t source, uint32_t sink, uint64_t limit, bool *cut);
#endif
