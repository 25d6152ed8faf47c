/* Finds the loops of a region, and the longest path to each that takes no loop. A path meets the
 * loops in the order of those depths, and between two of them it reads at most the difference. */
#include "core/engines/hybrid/plan/lead.h"

#include "core/base/search.h"

enum {
    MAX_LOOPS = 8 /* With more, all the stages become one. */
};

struct lead_loop {
    struct lead_stage stage;
    uint32_t head, depth;
};

static bool is_inside(const struct graph *graph, struct lead_region region, uint32_t e)
{
    uint32_t from = graph->edges[e].from;
    return from >= region.first && !(region.cut && region.cut[e]) &&
           (!region.states || region.states[from / 64] >> from % 64 & 1);
}

static uint32_t add_bounds(uint32_t a, uint32_t b)
{
    return (uint32_t)MIN((uint64_t)a + b, (uint64_t)REGEX_UNBOUNDED);
}

/* Leaves the longest path to each state in graph->queue, and returns the longest of all. */
static uint32_t measure_depths(struct graph *graph, struct lead_region region, bool with_loops)
{
    uint32_t *depth = graph->queue, longest = 0;
    memset(depth, 0, graph->nfa->state_count * sizeof *depth);
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        if (!is_inside(graph, region, e) || (edge->to <= edge->from && !with_loops))
            continue;
        uint32_t bytes = edge->to > edge->from ? edge->takes_byte : graph_loop_bound(graph, edge);
        depth[edge->to] = MAX(depth[edge->to], add_bounds(depth[edge->from], bytes));
        longest = MAX(longest, depth[edge->to]);
    }
    return longest;
}

uint32_t lead_reach(struct graph *graph, struct lead_region region)
{
    return measure_depths(graph, region, true);
}

/* Lists the loops, and adds the bytes outside them to *plain. Loops that overlap are one. Returns
 * MAX_LOOPS + 1 if there are too many. */
static unsigned find_loops(const struct graph *graph, struct lead_region region,
                           struct lead_loop *loops, struct byteset *plain)
{
    unsigned count = 0;
    for (uint32_t e = graph->edge_count; e-- > 0;) {
        const struct graph_edge *edge = &graph->edges[e];
        if (!is_inside(graph, region, e))
            continue;
        struct lead_loop *loop =
            count && edge->from >= loops[count - 1].head ? &loops[count - 1] : NULL;
        if (edge->to <= edge->from) {
            if (!loop && count == MAX_LOOPS)
                return count + 1;
            if (!loop) {
                loop = &loops[count++];
                *loop = (struct lead_loop){.head = edge->to};
            }
            loop->head = MIN(loop->head, edge->to);
            loop->stage.max = add_bounds(loop->stage.max, graph_loop_bound(graph, edge));
        }
        if (loop || edge->takes_byte)
            byteset_union(loop ? &loop->stage.bytes : plain, &graph->takes[edge->from]);
    }
    return count;
}

static int compare_loops(const void *left, const void *right)
{
    const struct lead_loop *a = left, *b = right;
    return a->depth != b->depth ? SEARCH_ORDER(b->depth, a->depth) : SEARCH_ORDER(b->head, a->head);
}

bool lead_measure(struct graph *graph, struct lead_region region, struct lead *out)
{
    *out = (struct lead){.reach = lead_reach(graph, region)};
    if (out->reach <= LEAD_SHORT)
        return true;
    struct lead_loop loops[MAX_LOOPS];
    struct lead_stage stages[2 * MAX_LOOPS + 1], plain = {.max = out->reach};
    unsigned count = find_loops(graph, region, loops, &plain.bytes);
    uint32_t depth = measure_depths(graph, region, false);
    if (count > MAX_LOOPS) {
        for (uint32_t e = 0; e < graph->edge_count; e++) {
            if (is_inside(graph, region, e))
                byteset_union(&plain.bytes, &graph->takes[graph->edges[e].from]);
        }
        count = 0;
        depth = out->reach;
    }
    for (unsigned i = 0; i < count; i++)
        loops[i].depth = graph->queue[loops[i].head];
    qsort(loops, count, sizeof *loops, compare_loops);
    for (unsigned i = 0; i <= count; i++) {
        plain.max = depth - (i < count ? loops[i].depth : 0);
        depth -= plain.max;
        if (plain.max)
            stages[out->stage_count++] = plain;
        if (i < count)
            stages[out->stage_count++] = loops[i].stage;
    }
    out->stages = malloc((out->stage_count + 1) * sizeof *stages);
    if (out->stages)
        memcpy(out->stages, stages, out->stage_count * sizeof *stages);
    return out->stages;
}
