/* Trims a regex's tree. Nodes may have several parents, so none is changed in place: the trimmed
 * nodes are added to a copy of the tree. */
#include "core/engines/hybrid/plan/trim.h"

#include "core/base/error.h"

enum {
    /* Bounds the recursion. What lies deeper is left untrimmed, which is still correct. */
    MAX_DEPTH = 24
};

struct trimmer {
    struct regex tree;
    size_t node_capacity, kid_capacity;
    /* The node for the empty string. */
    uint32_t empty;
    size_t budget; /* Of nodes to visit; a shared node is visited once for each parent. */
    bool failed;
};

static uint32_t add_node(struct trimmer *t, struct regex_node node)
{
    if (!ARRAY_RESERVE(t->tree.nodes, t->node_capacity, (size_t)t->tree.node_count + 1)) {
        t->failed = true;
        return t->tree.root;
    }
    t->tree.nodes[t->tree.node_count] = node;
    return t->tree.node_count++;
}

/* Gives the node a copy of its kids that may be changed. */
static bool own_kids(struct trimmer *t, struct regex_node *node)
{
    if (!ARRAY_RESERVE(t->tree.kids, t->kid_capacity, (size_t)t->tree.kid_count + node->count)) {
        t->failed = true;
        return false;
    }
    memcpy(t->tree.kids + t->tree.kid_count, t->tree.kids + node->first,
           node->count * sizeof *t->tree.kids);
    node->first = t->tree.kid_count;
    t->tree.kid_count += node->count;
    return true;
}

/* Returns the node that stands for node `index` at the start of a regex. */
static uint32_t trim(struct trimmer *t, uint32_t index, unsigned depth);

static bool is_input_start(const struct trimmer *t, uint32_t index)
{
    const struct regex_node *node = &t->tree.nodes[index];
    return node->kind == REGEX_ASSERT &&
           node->contexts == REGEX_CONTEXT(BEFORE_START, AFTER_COUNT) - 1;
}

static uint32_t add_pair(struct trimmer *t, enum regex_kind kind, uint32_t first, uint32_t second)
{
    if (!ARRAY_RESERVE(t->tree.kids, t->kid_capacity, (size_t)t->tree.kid_count + 2)) {
        t->failed = true;
        return first;
    }
    t->tree.kids[t->tree.kid_count++] = first;
    t->tree.kids[t->tree.kid_count++] = second;
    return add_node(t,
                    (struct regex_node){.kind = kind, .first = t->tree.kid_count - 2, .count = 2});
}

/* Returns a node that stands for the assertion `start` and then node `index`, and in which a branch
 * that begins with a loop on every byte has lost the assertion. NFA_NONE if there is no such
 * branch. */
static uint32_t unanchor(struct trimmer *t, uint32_t start, uint32_t index, unsigned depth)
{
    struct regex_node node = t->tree.nodes[index];
    if (depth == MAX_DEPTH || t->budget == 0 || node.kind == REGEX_BYTE ||
        node.kind == REGEX_ASSERT)
        return NFA_NONE;
    t->budget--;
    if (node.kind == REGEX_REPEAT) {
        const struct regex_node *child = &t->tree.nodes[node.child];
        if (node.max == REGEX_UNBOUNDED && child->kind == REGEX_BYTE &&
            byteset_count(&t->tree.sets[child->set]) == 256)
            return index;
        uint32_t taken =
            node.min == 0 && node.max == 1 ? unanchor(t, start, node.child, depth + 1) : NFA_NONE;
        return taken == NFA_NONE ? NFA_NONE : add_pair(t, REGEX_ALT, start, taken);
    }
    while (node.kind == REGEX_CONCAT && node.count && is_input_start(t, t->tree.kids[node.first])) {
        node.first++;
        node.count--;
    }
    uint32_t tried = node.kind == REGEX_ALT ? node.count : MIN(node.count, 1U), k = 0,
             freed = NFA_NONE;
    while (k < tried &&
           (freed = unanchor(t, start, t->tree.kids[node.first + k], depth + 1)) == NFA_NONE)
        k++;
    if (k == tried || !own_kids(t, &node))
        return NFA_NONE;
    for (uint32_t i = 0; i < tried; i++) {
        uint32_t kid = t->tree.kids[node.first + i];
        uint32_t changed = i == k ? freed : i > k ? unanchor(t, start, kid, depth + 1) : NFA_NONE;
        changed = changed == NFA_NONE ? add_pair(t, REGEX_CONCAT, start, kid) : changed;
        t->tree.kids[node.first + i] = changed;
    }
    return add_node(t, node);
}

/* Drops the leading kids that trim to nothing, and trims the first that does not. */
static uint32_t trim_concat(struct trimmer *t, uint32_t index, unsigned depth)
{
    struct regex_node node = t->tree.nodes[index];
    if (node.count && is_input_start(t, t->tree.kids[node.first])) {
        uint32_t freed = unanchor(t, t->tree.kids[node.first], index, depth + 1);
        if (freed != NFA_NONE)
            return trim(t, freed, depth + 1);
    }
    for (bool whole = true; node.count; node.first++, node.count--, whole = false) {
        uint32_t kid = t->tree.kids[node.first], trimmed = trim(t, kid, depth + 1);
        if (trimmed == t->empty)
            continue;
        if ((whole && trimmed == kid) || !own_kids(t, &node))
            return index;
        t->tree.kids[node.first] = trimmed;
        return add_node(t, node);
    }
    return t->empty;
}

/* Trims each alternative. If one trims to nothing, it matches wherever the others do. */
static uint32_t trim_alt(struct trimmer *t, uint32_t index, unsigned depth)
{
    struct regex_node node = t->tree.nodes[index];
    bool changed = false;
    for (uint32_t k = 0; k < node.count; k++) {
        uint32_t kid = t->tree.kids[node.first + k], trimmed = trim(t, kid, depth + 1);
        if (trimmed == t->empty)
            return trimmed;
        if (trimmed == kid)
            continue;
        if (!changed && !own_kids(t, &node))
            return index;
        changed = true;
        t->tree.kids[node.first + k] = trimmed;
    }
    return changed ? add_node(t, node) : index;
}

static uint32_t trim(struct trimmer *t, uint32_t index, unsigned depth)
{
    struct regex_node node = t->tree.nodes[index];
    if (depth == MAX_DEPTH || t->budget == 0)
        return index;
    t->budget--;
    if (node.kind == REGEX_CONCAT)
        return trim_concat(t, index, depth);
    if (node.kind == REGEX_ALT)
        return trim_alt(t, index, depth);
    if (node.kind != REGEX_REPEAT)
        return index;
    if (node.min <= 1)
        return node.min ? trim(t, node.child, depth + 1) : t->empty;
    node.max = node.min;
    return add_node(t, node);
}

/* The copy owns its nodes and kids, also after a failure, and borrows the sets. */
static bool trim_copy(const struct regex *regex, struct regex *out)
{
    struct trimmer t = {.tree = *regex,
                        .budget = 4 * ((size_t)regex->node_count + regex->kid_count)};
    t.tree.nodes = NULL;
    t.tree.kids = NULL;
    t.failed = !ARRAY_RESERVE(t.tree.nodes, t.node_capacity, (size_t)regex->node_count + 8) ||
               !ARRAY_RESERVE(t.tree.kids, t.kid_capacity, (size_t)regex->kid_count + 8);
    if (!t.failed) {
        memcpy(t.tree.nodes, regex->nodes, regex->node_count * sizeof *regex->nodes);
        if (regex->kid_count)
            memcpy(t.tree.kids, regex->kids, regex->kid_count * sizeof *regex->kids);
        t.empty = add_node(&t, (struct regex_node){.kind = REGEX_CONCAT});
        t.tree.root = trim(&t, regex->root, 0);
    }
    *out = t.tree;
    return !t.failed;
}

enum riffle_code trim_to_nfa(const struct regex *const *regexes, size_t count, struct nfa *out,
                             struct riffle_error *err)
{
    struct regex *copies = calloc(count, sizeof *copies);
    const struct regex **trimmed = calloc(count, sizeof *trimmed);
    bool ok = copies && trimmed;
    for (size_t i = 0; ok && i < count; i++) {
        ok = trim_copy(regexes[i], &copies[i]);
        trimmed[i] = &copies[i];
    }
    enum riffle_code rc = ok ? nfa_build_counted(trimmed, count, out, err) : error_nomem(err);
    for (size_t i = 0; copies && i < count; i++) {
        free(copies[i].nodes);
        free(copies[i].kids);
    }
    free(trimmed);
    free(copies);
    return rc;
}
