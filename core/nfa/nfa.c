/* Builds the NFA from regex trees. The number of states of every node is computed first. Each
 * node is then laid out in a range of its own that begins with its entry, so no edge needs
 * patching. A work list stands in for recursion, since a tree may be deep. */
#include "core/nfa/nfa.h"

#include "core/base/error.h"
#include "core/base/search.h"
#include "core/nfa/nfa_counters.h"
#include "core/nfa/nfa_tables.h"

enum {
    MAX_STATES = 1 << 28
};

/* A node that waits to be laid out at state `at`, leading on to `next`. */
struct placement {
    uint32_t node, at, next;
};

struct nfa_builder {
    struct nfa *nfa;
    struct nfa_state *states;
    const struct regex *regex;
    const uint32_t *sizes;      /* The states of each node of `regex`. */
    const uint8_t *counted;     /* Which parts of each have a counter. */
    const struct byteset **set; /* For each state, what it takes. */
    struct placement *pending;
    size_t pending_count, pending_capacity;
    bool failed;
};

/* The states of a repeat whose child has `child` states. A repeated byte needs no splits,
 * because an NFA_BYTE state can have an empty edge of its own. */
static uint64_t repeat_size(const struct regex *regex, const struct regex_node *node,
                            uint64_t child)
{
    bool unbounded = node->max == REGEX_UNBOUNDED;
    if (child == 0)
        return 0;
    if (regex->nodes[node->child].kind == REGEX_BYTE)
        return unbounded ? (uint64_t)node->min + 1 : node->max;
    if (unbounded)
        return MAX(node->min, 1U) * child + 1;
    return node->max * child + (node->max - node->min);
}

/* Fills in each node's number of states, capped at MAX_STATES. */
static void measure(const struct regex *regex, const uint8_t *counted, uint32_t *sizes)
{
    for (uint32_t i = 0; i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        uint64_t size = 1;
        if (node->kind == REGEX_REPEAT) {
            size = repeat_size(regex, node, sizes[node->child]);
            size -= counted[i] & NFA_COUNT_REQUIRED ? node->min - NFA_COUNTED_STATES : 0;
            size -=
                counted[i] & NFA_COUNT_OPTIONAL ? node->max - node->min - NFA_COUNTED_STATES : 0;
        } else if (node->kind == REGEX_CONCAT || node->kind == REGEX_ALT) {
            size = node->kind == REGEX_ALT ? node->count - 1 : 0;
            for (uint32_t k = 0; k < node->count; k++)
                size += sizes[regex->kids[node->first + k]];
        }
        sizes[i] = (uint32_t)MIN(size, (uint64_t)MAX_STATES);
    }
}

static void put(struct nfa_builder *b, uint32_t at, enum nfa_kind kind, uint32_t next,
                uint32_t other)
{
    assert(at < b->nfa->state_count && next < b->nfa->state_count);
    b->states[at] = (struct nfa_state){.kind = kind, .next = next, .other = other};
}

static void put_byte(struct nfa_builder *b, uint32_t at, uint32_t set, uint32_t next,
                     uint32_t other)
{
    put(b, at, NFA_BYTE, next, other);
    b->set[at] = &b->regex->sets[set];
}

/* Gives a node the states from `at` on, to be laid out now or later. Returns its entry, which is
 * `next` if it has no states. */
static uint32_t place(struct nfa_builder *b, uint32_t node, uint32_t at, uint32_t next)
{
    if (b->sizes[node] == 0)
        return next;
    if (b->regex->nodes[node].kind == REGEX_BYTE)
        put_byte(b, at, b->regex->nodes[node].set, next, NFA_NONE);
    else if (ARRAY_RESERVE(b->pending, b->pending_capacity, b->pending_count + 1))
        b->pending[b->pending_count++] = (struct placement){node, at, next};
    else
        b->failed = true;
    return at;
}

/* Makes a counter of the NFA_COUNTED_STATES from `first` on, which stand for `copies` bytes. */
static void add_counter(struct nfa_builder *b, uint32_t first, uint32_t copies, bool required)
{
    uint32_t entry = first + NFA_UNCOUNTED_COPIES;
    struct nfa_counter counter = {entry + 1, copies - NFA_UNCOUNTED_COPIES, b->nfa->deadline_words,
                                  required};
    b->nfa->masks[entry / 64].counter_entries |= UINT64_C(1) << entry % 64;
    b->nfa->counters[b->nfa->counter_count++] = counter;
    b->nfa->deadline_words += nfa_counter_words(&counter);
}

/* Lays out x{m,n} for a single byte x as a chain, with an exit from each state after the first
 * m. The chain of an unbounded repeat ends in a loop, and so does each part with a counter. */
static void lay_byte_repeat(struct nfa_builder *b, const struct regex_node *node,
                            struct placement p)
{
    uint32_t set = b->regex->nodes[node->child].set, size = b->sizes[p.node];
    uint8_t counted = b->counted[p.node];
    uint32_t required = counted & NFA_COUNT_REQUIRED ? NFA_COUNTED_STATES : node->min;
    bool loops = node->max == REGEX_UNBOUNDED || counted & NFA_COUNT_OPTIONAL;
    for (uint32_t i = 0; i < size; i++) {
        uint32_t at = p.at + i, next = i + 1 < size ? at + 1 : loops ? at : p.next;
        if (counted & NFA_COUNT_REQUIRED && i + 1 == required)
            put_byte(b, at, set, at, next);
        else
            put_byte(b, at, set, next, i < required ? NFA_NONE : p.next);
        if (i > required)
            b->nfa->masks[at / 64].subsumed |= UINT64_C(1) << at % 64;
    }
    if (counted & NFA_COUNT_REQUIRED)
        add_counter(b, p.at, node->min, true);
    if (counted & NFA_COUNT_OPTIONAL)
        add_counter(b, p.at + required, node->max - node->min, false);
}

/* Links the copies of `period` states in [first, end) to the first of them. An outer repeat is
 * laid out before an inner one, and keeps its peers. */
static void link_repeat_peers(struct nfa_builder *b, uint32_t first, uint32_t end, uint32_t period)
{
    struct nfa *nfa = b->nfa;
    if (nfa->masks[first / 64].has_peer >> first % 64 & 1)
        return;
    nfa->repeat_peers =
        nfa->repeat_peers ? nfa->repeat_peers : calloc(nfa->state_count, sizeof *nfa->repeat_peers);
    b->failed |= !nfa->repeat_peers;
    for (uint32_t s = first; nfa->repeat_peers && s < end; s++) {
        nfa->repeat_peers[s] = first + (s - first) % period;
        nfa->masks[s / 64].has_peer |= UINT64_C(1) << s % 64;
    }
}

/* Lays out the required copies of a group, and then a loop or the optional copies. */
static void lay_repeat(struct nfa_builder *b, const struct regex_node *node, struct placement p)
{
    uint32_t size = b->sizes[node->child], end = p.at + b->sizes[p.node], at = p.at;
    for (uint32_t i = 0; i < node->min; i++, at += size)
        place(b, node->child, at, at + size < end ? at + size : p.next);
    if (node->max == REGEX_UNBOUNDED) {
        put(b, at, NFA_SPLIT, node->min ? at - size : place(b, node->child, at + 1, at), p.next);
        return;
    }
    if (node->max - node->min >= NFA_MANY_COPIES)
        link_repeat_peers(b, at, end, size + 1);
    for (; at < end; at += size + 1) {
        uint32_t after = at + size + 1 < end ? at + size + 1 : p.next;
        put(b, at, NFA_SPLIT, place(b, node->child, at + 1, after), p.next);
    }
}

/* Lays out one node's own states, and places its children. */
static void lay(struct nfa_builder *b, struct placement p)
{
    const struct regex_node *node = &b->regex->nodes[p.node];
    uint32_t at = p.at, end = p.at + b->sizes[p.node];
    switch (node->kind) {
    case REGEX_BYTE: /* place() lays these itself. */
        break;
    case REGEX_ASSERT:
        put(b, at, NFA_ASSERT, p.next, node->contexts);
        break;
    case REGEX_CONCAT:
        for (uint32_t k = 0; k < node->count; k++) {
            uint32_t kid = b->regex->kids[node->first + k], after = at + b->sizes[kid];
            place(b, kid, at, after < end ? after : p.next);
            at = after;
        }
        break;
    case REGEX_ALT:
        at += node->count - 1;
        for (uint32_t k = 0; k < node->count; k++) {
            uint32_t kid = b->regex->kids[node->first + k], entry = place(b, kid, at, p.next);
            if (k + 1 < node->count)
                put(b, p.at + k, NFA_SPLIT, entry, p.at + k + 1);
            else
                b->states[p.at + k - 1].other = entry;
            at += b->sizes[kid];
        }
        break;
    case REGEX_REPEAT:
        if (b->regex->nodes[node->child].kind == REGEX_BYTE)
            lay_byte_repeat(b, node, p);
        else
            lay_repeat(b, node, p);
        break;
    }
}

/* The first count - 1 states choose a regex. Each regex is followed by its NFA_MATCH. */
static void lay_all(struct nfa_builder *b, const struct regex *const *regexes,
                    const uint32_t *sizes, const uint8_t *counted)
{
    uint32_t count = b->nfa->regex_count, at = count - 1;
    for (uint32_t i = 0; i < count; sizes += regexes[i++]->node_count) {
        b->regex = regexes[i];
        b->sizes = sizes;
        b->counted = counted;
        counted += b->regex->node_count;
        uint32_t match = at + sizes[b->regex->root];
        put(b, match, NFA_MATCH, 0, i);
        uint32_t entry = place(b, b->regex->root, at, match);
        while (b->pending_count)
            lay(b, b->pending[--b->pending_count]);
        if (i + 1 < count)
            put(b, i, NFA_SPLIT, entry, i + 1);
        else if (i > 0)
            b->states[i - 1].other = entry;
        at = match + 1;
    }
}

static enum riffle_code build(const struct regex *const *regexes, size_t count,
                              uint32_t max_counters, struct nfa *out, struct riffle_error *err)
{
    assert(count >= 1);
    uint32_t spare_counters = max_counters;
    struct nfa_builder b = {.nfa = out};
    enum riffle_code rc = RIFFLE_ERR_NOMEM;
    *out = (struct nfa){.regex_count = (uint32_t)count};
    size_t nodes = 1;
    for (size_t i = 0; i < count; i++)
        nodes += regexes[i]->node_count;
    uint32_t *sizes = calloc(nodes, sizeof *sizes);
    uint8_t *counted = calloc(nodes, sizeof *counted);
    if (!sizes || !counted)
        goto cleanup;

    uint64_t states = count - 1;
    for (size_t i = 0, first = 0; i < count; first += regexes[i++]->node_count) {
        if (spare_counters)
            nfa_counters_choose(regexes[i], sizes + first, counted + first, &spare_counters);
        measure(regexes[i], counted + first, sizes + first);
        states += sizes[first + regexes[i]->root] + 1;
    }
    if (states > MAX_STATES) {
        rc = error_set(err, RIFFLE_ERR_TOO_LARGE, "an automaton needs over %d states", MAX_STATES);
        goto cleanup;
    }
    out->state_count = (uint32_t)states;
    out->word_count = (uint32_t)(states + 63) / 64;
    b.states = calloc(states, sizeof *b.states);
    out->masks = calloc(out->word_count, sizeof *out->masks);
    b.set = calloc(states, sizeof *b.set);
    uint32_t counters = max_counters - spare_counters;
    out->counters = counters ? calloc(counters, sizeof *out->counters) : NULL;
    if (!b.states || !out->masks || !b.set || (counters && !out->counters))
        goto cleanup;
    lay_all(&b, regexes, sizes, counted);
    assert(out->counter_count <= counters);
    /* A counter's first member is its loop state. */
    if (counters)
        qsort(out->counters, out->counter_count, sizeof *out->counters, search_compare_u32);
    if (b.failed || !nfa_tables_fill(out, b.states, b.set, regexes))
        goto cleanup;
    rc = RIFFLE_OK;
cleanup:
    free(b.pending);
    free(b.set);
    free(b.states);
    free(counted);
    free(sizes);
    if (rc != RIFFLE_OK)
        nfa_fini(out);
    return rc == RIFFLE_ERR_NOMEM ? error_nomem(err) : rc;
}

enum riffle_code nfa_build(const struct regex *const *regexes, size_t count, struct nfa *out,
                           struct riffle_error *err)
{
    return build(regexes, count, 0, out, err);
}

enum riffle_code nfa_build_counted(const struct regex *const *regexes, size_t count,
                                   struct nfa *out, struct riffle_error *err)
{
    return build(regexes, count, NFA_MAX_COUNTERS, out, err);
}

void nfa_fini(struct nfa *nfa)
{
    free(nfa->counters);
    free(nfa->class_byte);
    free(nfa->repeat_peers);
    free(nfa->accepts);
    free(nfa->masks);
    free(nfa->run_of);
    free(nfa->runs);
    *nfa = (struct nfa){0};
}

size_t nfa_bytes(const struct nfa *nfa)
{
    return nfa->run_count * sizeof *nfa->runs + nfa->state_count * sizeof *nfa->run_of +
           (nfa->repeat_peers ? nfa->state_count * sizeof *nfa->repeat_peers : 0) +
           nfa->class_count + nfa->counter_count * sizeof *nfa->counters +
           nfa->word_count * (sizeof *nfa->masks + nfa->class_count * sizeof *nfa->accepts);
}
