/* Builds a rule's graph, and answers questions about it by breadth-first search. */
#include "core/engines/hybrid/plan/graph.h"

enum {
    /* The most edges that one graph_context() follows. It is called for each edge of a rule. */
    CONTEXT_WORK = 600
};

/* Lists the edges by their origin, and indexes them by their target with a counting sort. */
static void list_edges(struct graph *graph)
{
    const struct nfa *nfa = graph->nfa;
    for (uint32_t s = 0; s < nfa->state_count; s++) {
        struct nfa_state state = nfa_state(nfa, s);
        if (state.kind != NFA_MATCH)
            graph->edges[graph->edge_count++] =
                (struct graph_edge){s, state.next, state.kind == NFA_BYTE};
        if (state.kind == NFA_SPLIT || (state.kind == NFA_BYTE && state.other != NFA_NONE))
            graph->edges[graph->edge_count++] = (struct graph_edge){s, state.other, false};
        graph->first_out[s + 1] = graph->edge_count;
    }
    for (uint32_t e = 0; e < graph->edge_count; e++)
        graph->first_in[graph->edges[e].to]++;
    for (uint32_t s = 0; s < nfa->state_count; s++)
        graph->first_in[s + 1] += graph->first_in[s];
    for (uint32_t e = 0; e < graph->edge_count; e++)
        graph->in[--graph->first_in[graph->edges[e].to]] = e;
}

/* Recovers each state's set of bytes from the NFA's table by byte class. */
static void list_bytes(struct graph *graph)
{
    const struct nfa *nfa = graph->nfa;
    struct byteset members[256];
    float shares[256] = {0};
    memset(members, 0, nfa->class_count * sizeof *members);
    for (unsigned c = 0; c < 256; c++) {
        byteset_add(&members[nfa->class_of[c]], (uint8_t)c);
        shares[nfa->class_of[c]] += graph->model->share[c];
    }
    for (size_t class = 0; class < nfa->class_count; class ++) {
        for (size_t w = 0; w < nfa->word_count; w++) {
            for (uint64_t rest = nfa->accepts[class * nfa->word_count + w]; rest;
                 rest &= rest - 1) {
                size_t s = w * 64 + (size_t)__builtin_ctzll(rest);
                byteset_union(&graph->takes[s], &members[class]);
                graph->share[s] = MIN(graph->share[s] + shares[class], 1.0F);
            }
        }
    }
}

bool graph_init(struct graph *graph, const struct nfa *nfa, const struct input_model *model)
{
    assert(nfa->regex_count == 1 && nfa_state(nfa, nfa->state_count - 1).kind == NFA_MATCH);
    size_t count = nfa->state_count;
    *graph = (struct graph){
        .nfa = nfa,
        .model = model,
        .edges = calloc(2 * count, sizeof *graph->edges),
        .first_out = calloc(7 * count + 2, sizeof *graph->first_out),
        .takes = calloc(count, sizeof *graph->takes),
        .share = calloc(count, sizeof *graph->share),
    };
    if (!graph->edges || !graph->first_out || !graph->takes || !graph->share)
        return false;
    graph->first_in = graph->first_out + count + 1;
    graph->in = graph->first_in + count + 1;
    graph->seen = graph->in + 2 * count;
    graph->queue = graph->seen + count;
    list_edges(graph);
    list_bytes(graph);
    return true;
}

void graph_fini(struct graph *graph)
{
    free(graph->share);
    free(graph->takes);
    free(graph->first_out);
    free(graph->edges);
}

static void enqueue(struct graph *graph, uint32_t *tail, uint32_t state)
{
    if (graph->seen[state] != graph->visit) {
        graph->seen[state] = graph->visit;
        graph->queue[(*tail)++] = state;
    }
}

/* Follows the empty edges that can be taken at an offset other than 0. The rule is anchored if
 * they reach neither a byte nor the match. */
bool graph_is_anchored(struct graph *graph)
{
    const uint32_t at_start = REGEX_CONTEXT(BEFORE_START, AFTER_COUNT) - 1;
    uint32_t tail = 0;
    graph->visit++;
    enqueue(graph, &tail, graph->nfa->start);
    for (uint32_t head = 0; head < tail; head++) {
        struct nfa_state state = nfa_state(graph->nfa, graph->queue[head]);
        if (state.kind == NFA_BYTE || state.kind == NFA_MATCH)
            return false;
        if (state.kind == NFA_SPLIT)
            enqueue(graph, &tail, state.other);
        if (state.kind == NFA_SPLIT || state.other & ~at_start)
            enqueue(graph, &tail, state.next);
    }
    return true;
}

bool graph_needs_end(const struct graph *graph, const struct graph_edge *edge)
{
    struct nfa_state state = nfa_state(graph->nfa, edge->from);
    uint32_t at_end = 0;
    for (unsigned before = 0; before < BEFORE_COUNT; before++)
        at_end |= REGEX_CONTEXT(before, AFTER_END) | REGEX_CONTEXT(before, AFTER_LAST_NEWLINE);
    return state.kind == NFA_ASSERT && !(state.other & ~at_end);
}

/* Only a loop has an edge that does not lead to a later state, and that edge spans the loop. */
struct byteset graph_cycle_bytes(const struct graph *graph)
{
    struct byteset bytes = {0};
    uint32_t loop_start = UINT32_MAX;
    for (uint32_t e = graph->edge_count; e-- > 0;) {
        const struct graph_edge *edge = &graph->edges[e];
        if (edge->to < edge->from)
            loop_start = MIN(loop_start, edge->to);
        if (edge->from >= loop_start)
            byteset_union(&bytes, &graph->takes[edge->from]);
    }
    return bytes;
}

bool graph_has_endless_loop(const struct graph *graph)
{
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        if (edge->to == edge->from && byteset_count(&graph->takes[edge->from]) == 256)
            return true;
    }
    return false;
}

unsigned graph_context(struct graph *graph, uint32_t state, bool forwards, struct byteset *out,
                       unsigned limit)
{
    const uint32_t *first = forwards ? graph->first_out : graph->first_in;
    uint32_t boundary = forwards ? graph_match(graph) : graph->nfa->start;
    uint32_t front[CONTEXT_WORK] = {state}, front_len = 1, work = 0;
    for (unsigned depth = 0; depth < limit; depth++) {
        uint32_t tail = 0;
        graph->visit++;
        while (front_len)
            enqueue(graph, &tail, front[--front_len]);
        out[depth] = (struct byteset){0};
        for (uint32_t head = 0; head < tail; head++) {
            uint32_t s = graph->queue[head];
            if (s == boundary || (work += first[s + 1] - first[s]) >= CONTEXT_WORK)
                return depth;
            for (uint32_t i = first[s]; i < first[s + 1]; i++) {
                const struct graph_edge *edge = &graph->edges[forwards ? i : graph->in[i]];
                uint32_t beyond = forwards ? edge->to : edge->from;
                if (edge->takes_byte) {
                    byteset_union(&out[depth], &graph->takes[edge->from]);
                    front[front_len++] = beyond;
                } else {
                    enqueue(graph, &tail, beyond);
                }
            }
        }
    }
    return limit;
}
