/* Finds the loops of a region, and the longest path to each that takes no loop. A path meets the
 * loops in the order of those depths, and between two of them it reads at most the difference. */
#include "core/engines/hybrid/plan/lead.h"

#include "core/base/search.h"

enum {
    MAX_LOOPS = 8,  /* With more, all the stages become one. */
    GAP_CLASS = 128 /* A gap takes at least so many bytes. */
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

/* The most bytes, since the start or since the gap, with which a match can cross the cut or read a
 * byte that ends the gap. An older match must go through the gap to get anywhere. */
static uint32_t reach_around_gap(struct graph *graph, struct lead_region region, uint32_t gap)
{
    uint32_t *age = graph->queue, reach = 0;
    memset(age, 0, graph->nfa->state_count * sizeof *age);
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (is_inside(graph, region, e) && graph->edges[e].to < graph->edges[e].from)
            age[graph->edges[e].to] = REGEX_UNBOUNDED;
    }
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        uint32_t *here = &age[edge->from];
        if (!(region.states[edge->from / 64] >> edge->from % 64 & 1))
            continue;
        if (edge->from == gap)
            *here = 0;
        else if (edge->to == edge->from)
            *here = add_bounds(*here, graph_loop_bound(graph, edge));
        uint64_t outlives_gap = 0;
        for (int w = 0; w < 4 && edge->takes_byte; w++)
            outlives_gap |= graph->takes[edge->from].words[w] & ~graph->takes[gap].words[w];
        if (region.cut[e] || outlives_gap)
            reach = MAX(reach, *here);
        if (!region.cut[e] && edge->to > edge->from)
            age[edge->to] = MAX(age[edge->to], add_bounds(*here, edge->takes_byte));
    }
    return reach;
}

bool lead_find_gap(struct graph *graph, struct lead_region region, const uint64_t *hot,
                   uint32_t most, struct lead_gap *out)
{
    assert(region.states && region.cut && region.first == 0);
    *out = (struct lead_gap){.state = NFA_NONE};
    uint32_t gap = NFA_NONE;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        if (edge->to == edge->from && is_inside(graph, region, e) &&
            !(hot[edge->from / 64] >> edge->from % 64 & 1) &&
            byteset_count(&graph->takes[edge->from]) >= GAP_CLASS &&
            graph_loop_bound(graph, edge) == REGEX_UNBOUNDED)
            gap = edge->from;
    }
    uint32_t reach = gap == NFA_NONE ? REGEX_UNBOUNDED : reach_around_gap(graph, region, gap);
    if (reach > most)
        return true;
    struct lead_stage *stage = malloc(sizeof *stage);
    if (!stage)
        return false;
    *stage = (struct lead_stage){graph->takes[gap], REGEX_UNBOUNDED};
    *out = (struct lead_gap){gap, reach, {REGEX_UNBOUNDED, 1, stage}};
    return true;
}
