/* A minimum cut, by Dinic's maximum flow. An edge's cost is its capacity. Each phase labels the
 * nodes with their distance from the source, and then saturates all shortest paths. When the
 * sink can no longer be reached, the edges from labelled to unlabelled nodes are the cut. A
 * phase costs O(nodes * edges) at worst, and about O(edges) on the nearly linear graphs of
 * regexes. */
#include "core/engines/hybrid/plan/mincut.h"

#define NONE UINT32_MAX

enum {
    /* Bounds the compile time of a rule with very many path lengths. */
    MAX_PHASES = 400
};

/* Edge i is the arcs 2i and, backwards, 2i + 1. */
struct flow_arc {
    uint32_t to, next;
    uint64_t room;
};

struct flow_network {
    struct flow_arc *arcs;
    uint32_t *first, *cursor, *level, *path; /* By node; `path` is also the search's queue. */
    uint32_t node_count, source, sink;
};

/* Labels each node with its distance over arcs that have room. Returns whether the sink is
 * reached. */
static bool find_levels(struct flow_network *n)
{
    memset(n->level, 0xff, n->node_count * sizeof *n->level);
    n->level[n->source] = 0;
    n->path[0] = n->source;
    for (uint32_t head = 0, tail = 1; head < tail; head++) {
        uint32_t node = n->path[head];
        for (uint32_t a = n->first[node]; a != NONE; a = n->arcs[a].next) {
            if (n->arcs[a].room && n->level[n->arcs[a].to] == NONE) {
                n->level[n->arcs[a].to] = n->level[node] + 1;
                n->path[tail++] = n->arcs[a].to;
            }
        }
    }
    return n->level[n->sink] != NONE;
}

/* Sends as much flow as fits along the path, and cuts the path back to before its first full
 * arc. */
static uint64_t augment(struct flow_network *n, uint32_t *depth)
{
    uint64_t flow = UINT64_MAX;
    for (uint32_t i = 0; i < *depth; i++)
        flow = MIN(flow, n->arcs[n->path[i]].room);
    for (uint32_t i = *depth; i-- > 0;) {
        n->arcs[n->path[i] ^ 1].room += flow;
        if ((n->arcs[n->path[i]].room -= flow) == 0)
            *depth = i;
    }
    return flow;
}

/* Saturates shortest paths by a depth-first search, until none is left or the flow reaches
 * `limit`. A dead end loses its level, so that it is not visited again. */
static uint64_t blocking_flow(struct flow_network *n, uint64_t limit)
{
    uint64_t total = 0;
    uint32_t depth = 0;
    memcpy(n->cursor, n->first, n->node_count * sizeof *n->first);
    while (total < limit) {
        uint32_t node = depth ? n->arcs[n->path[depth - 1]].to : n->source;
        if (node == n->sink) {
            total += augment(n, &depth);
            continue;
        }
        uint32_t a = n->cursor[node];
        while (a != NONE && !(n->arcs[a].room && n->level[n->arcs[a].to] == n->level[node] + 1))
            a = n->arcs[a].next;
        n->cursor[node] = a;
        if (a != NONE) {
            n->path[depth++] = a;
        } else if (depth-- == 0) {
            break;
        } else {
            n->level[node] = NONE;
        }
    }
    return total;
}

uint64_t mincut_find(const struct mincut_edge *edges, uint32_t edge_count, uint32_t node_count,
                     uint32_t source, uint32_t sink, uint64_t limit, bool *cut)
{
    assert(source < node_count && sink < node_count);
    struct flow_network n = {.node_count = node_count, .source = source, .sink = sink};
    uint64_t total = limit;
    n.arcs = calloc(2 * (size_t)edge_count + 1, sizeof *n.arcs);
    n.first = calloc(4 * (size_t)node_count, sizeof *n.first);
    if (!n.arcs || !n.first || source == sink)
        goto cleanup;
    n.cursor = n.first + node_count;
    n.level = n.cursor + node_count;
    n.path = n.level + node_count;
    memset(n.first, 0xff, node_count * sizeof *n.first);
    for (uint32_t i = 0; i < edge_count; i++) {
        const struct mincut_edge *edge = &edges[i];
        n.arcs[2 * i] = (struct flow_arc){edge->to, n.first[edge->from], MIN(edge->cost, limit)};
        n.first[edge->from] = 2 * i;
        n.arcs[2 * i + 1] = (struct flow_arc){edge->from, n.first[edge->to], 0};
        n.first[edge->to] = 2 * i + 1;
    }
    total = 0;
    for (unsigned phase = 0; total < limit && find_levels(&n); phase++)
        total += phase < MAX_PHASES ? blocking_flow(&n, limit - total) : limit;
    for (uint32_t i = 0; total < limit && i < edge_count; i++)
        cut[i] = n.level[edges[i].from] != NONE && n.level[edges[i].to] == NONE;
cleanup:
    free(n.first);
    free(n.arcs);
    return MIN(total, limit);
}
