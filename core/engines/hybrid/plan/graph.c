/* Builds a rule's graph, and answers questions about it by breadth-first search. */
#include "core/engines/hybrid/plan/graph.h"

enum {
    /* The most edges that one graph_context() follows. It is called for each edge of a rule. */
    CONTEXT_WORK = 600,
    /* A set of kinds of byte has a bit for each enum regex_before. */
    OUTSIDE = 1 << BEFORE_START,
    ALL_KINDS = (1 << BEFORE_COUNT) - 1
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
        .kinds = malloc(count),
    };
    if (!graph->edges || !graph->first_out || !graph->takes || !graph->share || !graph->kinds)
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
    free(graph->kinds);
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

bool graph_needs_start(const struct graph *graph, const struct graph_edge *edge)
{
    struct nfa_state state = nfa_state(graph->nfa, edge->from);
    return state.kind == NFA_ASSERT && state.other < REGEX_CONTEXT(BEFORE_START, AFTER_COUNT);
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

static bool is_endless_loop(const struct graph *graph, const struct graph_edge *edge)
{
    return edge->to == edge->from && byteset_count(&graph->takes[edge->from]) == 256 &&
           graph_loop_bound(graph, edge) == REGEX_UNBOUNDED;
}

bool graph_has_endless_loop(const struct graph *graph)
{
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        if (is_endless_loop(graph, &graph->edges[e]))
            return true;
    }
    return false;
}

uint32_t graph_latch(const struct graph *graph)
{
    uint32_t latch = NFA_NONE, furthest = 0;
    for (uint32_t e = 0; e < graph->edge_count; e++) {
        const struct graph_edge *edge = &graph->edges[e];
        if (furthest <= edge->from && is_endless_loop(graph, edge))
            latch = edge->from;
        else if (edge->to < edge->from && edge->to <= latch)
            latch = NFA_NONE;
        furthest = MAX(furthest, edge->to);
    }
    return latch;
}

/* By enum regex_before. */
static const struct byteset bytes_of_kind[BEFORE_COUNT] = {
    [BEFORE_NEWLINE] = {{1 << '\n'}},
    [BEFORE_WORD] = {{0x03ff000000000000, 0x07fffffe87fffffe}},
    [BEFORE_OTHER] = {{0xfc00fffffffffbff, 0xf800000178000001, UINT64_MAX, UINT64_MAX}},
};

static unsigned kinds_of(const struct byteset *set)
{
    unsigned kinds = 0;
    for (unsigned kind = BEFORE_NEWLINE; kind < BEFORE_COUNT; kind++) {
        for (int w = 0; w < 4; w++)
            kinds |= (unsigned)((set->words[w] & bytes_of_kind[kind].words[w]) != 0) << kind;
    }
    return kinds;
}

/* Adds those bytes of a set that are of the given kinds. */
static void add_of_kinds(struct byteset *out, const struct byteset *set, unsigned kinds)
{
    for (unsigned kind = BEFORE_NEWLINE; kinds != ALL_KINDS && kind < BEFORE_COUNT; kind++) {
        for (int w = 0; w < 4 && kinds >> kind & 1; w++)
            out->words[w] |= set->words[w] & bytes_of_kind[kind].words[w];
    }
    if (kinds == ALL_KINDS)
        byteset_union(out, set);
}

/* The kinds that an assertion allows on its far side, given those on its near side. */
static unsigned far_kinds(uint32_t contexts, unsigned near, bool forwards)
{
    static const uint8_t kind_of_after[AFTER_COUNT] = {BEFORE_START, BEFORE_NEWLINE, BEFORE_NEWLINE,
                                                       BEFORE_WORD, BEFORE_OTHER};
    unsigned far = 0;
    for (; contexts; contexts &= contexts - 1) {
        unsigned context = (unsigned)__builtin_ctz(contexts);
        unsigned before = context / AFTER_COUNT, after = kind_of_after[context % AFTER_COUNT];
        far |= (near >> (forwards ? before : after) & 1) << (forwards ? after : before);
    }
    return far;
}

/* The states that one distance of graph_context() has still to follow. */
struct context_search {
    struct graph *graph;
    uint32_t stack[2 * CONTEXT_WORK], depth;
};

/* Notes that a state is reached with the far byte being of these kinds. */
static void reach_with(struct context_search *search, uint32_t state, unsigned kinds)
{
    struct graph *graph = search->graph;
    unsigned known = graph->seen[state] == graph->visit ? graph->kinds[state] : 0;
    if (!(kinds & ~known))
        return;
    graph->seen[state] = graph->visit;
    graph->kinds[state] = (uint8_t)(known | kinds);
    search->stack[search->depth++] = state;
}

unsigned graph_context(struct graph *graph, const struct graph_edge *edge, bool forwards,
                       struct graph_neighbour *out, unsigned limit)
{
    static const struct byteset all = {{UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX}};
    const uint32_t *first = forwards ? graph->first_out : graph->first_in;
    uint32_t boundary = forwards ? graph_match(graph) : graph->nfa->start;
    uint32_t front[CONTEXT_WORK], front_len = 1, work = 0;
    const struct byteset *near = edge->takes_byte ? &graph->takes[edge->from] : NULL;
    struct context_search search;
    search.graph = graph;
    search.depth = 0;
    front[0] = forwards ? edge->to : edge->from;
    for (unsigned distance = 0; distance < limit; near = &out[distance++].bytes) {
        graph->visit++;
        while (front_len)
            reach_with(&search, front[--front_len], ALL_KINDS);
        out[distance] = (struct graph_neighbour){0};
        while (search.depth) {
            uint32_t s = search.stack[--search.depth];
            if ((work += first[s + 1] - first[s]) >= CONTEXT_WORK)
                return distance;
            for (uint32_t i = first[s]; i < first[s + 1]; i++) {
                const struct graph_edge *next = &graph->edges[forwards ? i : graph->in[i]];
                uint32_t beyond = forwards ? next->to : next->from;
                unsigned kinds = graph->kinds[s];
                if (next->takes_byte) {
                    add_of_kinds(&out[distance].bytes, &graph->takes[next->from], kinds);
                    front[front_len++] = beyond;
                    continue;
                }
                struct nfa_state state = nfa_state(graph->nfa, next->from);
                if (state.kind == NFA_ASSERT)
                    kinds &= far_kinds(state.other, near ? kinds_of(near) : ALL_KINDS, forwards);
                reach_with(&search, beyond, kinds);
            }
        }
        if (graph->seen[boundary] == graph->visit) {
            add_of_kinds(&out[distance].bytes, &all, graph->kinds[boundary]);
            out[distance].or_outside = graph->kinds[boundary] & OUTSIDE;
            return distance + 1;
        }
    }
    return limit;
}
