/* Derives trees from other trees, to approximate lookarounds and backreferences. This only makes an
 * approximation tighter, so each walk may give up, and does so beyond a small depth and number of
 * steps. */
#include "core/regex/tree.h"

enum {
    WALK_MAX_DEPTH = 48,
    WALK_MAX_STEPS = 1 << 14,
};

struct derive_walk {
    unsigned depth, steps;
    enum tree_edge edge;
};

/* Goes one level down. False when the walk has reached a limit. */
static bool walk_enter(struct derive_walk *walk)
{
    if (walk->depth == WALK_MAX_DEPTH || walk->steps >= WALK_MAX_STEPS)
        return false;
    walk->depth++;
    walk->steps++;
    return true;
}

/* Kid i of a list, counted from the walk's edge. */
static uint32_t walk_kid(const struct tree *tree, const struct derive_walk *walk,
                         struct regex_node node, uint32_t i)
{
    return tree_kid(tree, node, walk->edge == TREE_FIRST ? i : node.count - 1 - i);
}

/* Adds the bytes that a match of the node can have at the walk's edge. False if it gave up. */
static bool add_edge_bytes(const struct tree *tree, struct derive_walk *walk, uint32_t id,
                           struct byteset *out)
{
    struct regex_node node = tree_node(tree, id);
    if (!walk_enter(walk))
        return false;
    bool ok = true;
    if (node.kind == REGEX_BYTE) {
        byteset_union(out, &tree->regex.sets[node.set]);
    } else if (node.kind == REGEX_REPEAT) {
        ok = add_edge_bytes(tree, walk, node.child, out);
    } else if (node.kind != REGEX_ASSERT) {
        for (uint32_t i = 0; i < node.count && ok; i++) {
            uint32_t kid = walk_kid(tree, walk, node, i);
            ok = add_edge_bytes(tree, walk, kid, out);
            if (node.kind == REGEX_CONCAT && !tree->facts[kid].empty)
                break;
        }
    }
    walk->depth--;
    return ok;
}

struct byteset tree_edge_bytes(const struct tree *tree, uint32_t node, enum tree_edge edge)
{
    struct byteset set = {0};
    if (!add_edge_bytes(tree, &(struct derive_walk){.edge = edge}, node, &set))
        byteset_add_range(&set, 0, 255);
    return set;
}

/* ---- Restricting an edge ---- */

static uint32_t restrict_node(struct tree *tree, struct derive_walk *walk, uint32_t id,
                              const struct byteset *set);

/* The concatenation of two nodes, with `near` at the walk's edge. */
static uint32_t from_edge(struct tree *tree, const struct derive_walk *walk, uint32_t near,
                          uint32_t far)
{
    return walk->edge == TREE_FIRST ? tree_then(tree, near, far) : tree_then(tree, far, near);
}

/* Pushes one branch for each kid that can supply the byte at the edge, when the kids nearer the
 * edge are empty. */
static bool push_restricted_concat(struct tree *tree, struct derive_walk *walk,
                                   struct regex_node node, const struct byteset *set)
{
    uint32_t contexts = REGEX_ANY_CONTEXT;
    for (uint32_t i = 0; i < node.count && contexts; i++) {
        uint32_t kid = walk_kid(tree, walk, node, i);
        uint32_t head = restrict_node(tree, walk, kid, set);
        if (head == TREE_NONE)
            return false;
        size_t mark = tree->top;
        uint32_t rest = node.count - 1 - i, first = walk->edge == TREE_FIRST ? i + 1 : 0;
        for (uint32_t k = 0; k < rest; k++)
            tree_push(tree, tree_kid(tree, node, first + k));
        walk->steps += rest;
        uint32_t tail = tree_concat(tree, mark);
        head = from_edge(tree, walk, tree_assert(tree, contexts), head);
        tree_push(tree, from_edge(tree, walk, head, tail));
        contexts &= tree->facts[kid].empty;
    }
    return true;
}

/* Splits off the round that supplies the byte at the edge: x{2,5} becomes x'x{1,4}. */
static bool push_restricted_repeat(struct tree *tree, struct derive_walk *walk,
                                   struct regex_node node, const struct byteset *set)
{
    uint32_t head = restrict_node(tree, walk, node.child, set);
    if (head == TREE_NONE)
        return false;
    uint32_t min = node.min ? node.min - 1 : 0;
    uint32_t max = node.max == REGEX_UNBOUNDED ? node.max : node.max - 1;
    uint32_t contexts = tree->facts[node.child].empty;
    tree_push(tree, from_edge(tree, walk, head, tree_repeat(tree, node.child, min, max)));
    if (contexts && min) {
        /* Empty rounds at the edge make up the minimum; at least one of them is needed. */
        max = max == REGEX_UNBOUNDED ? max : max - 1;
        head = from_edge(tree, walk, tree_assert(tree, contexts), head);
        tree_push(tree, from_edge(tree, walk, head, tree_repeat(tree, node.child, 0, max)));
    }
    return true;
}

static uint32_t restrict_node(struct tree *tree, struct derive_walk *walk, uint32_t id,
                              const struct byteset *set)
{
    struct regex_node node = tree_node(tree, id);
    struct byteset edge = {0}, kept;
    if (!add_edge_bytes(tree, walk, id, &edge))
        return TREE_NONE;
    for (int i = 0; i < 4; i++)
        kept.words[i] = edge.words[i] & set->words[i];
    if (node.kind == REGEX_BYTE || byteset_count(&kept) == 0)
        return tree_set(tree, &kept);
    if (!tree->facts[id].empty && memcmp(&kept, &edge, sizeof edge) == 0)
        return id;
    if (!tree_may_simplify(tree) || !walk_enter(walk))
        return TREE_NONE;

    size_t mark = tree->top;
    bool ok = true;
    if (node.kind == REGEX_CONCAT)
        ok = push_restricted_concat(tree, walk, node, set);
    if (node.kind == REGEX_REPEAT)
        ok = push_restricted_repeat(tree, walk, node, set);
    for (uint32_t i = 0; node.kind == REGEX_ALT && i < node.count && ok; i++) {
        uint32_t branch = restrict_node(tree, walk, tree_kid(tree, node, i), set);
        ok = branch != TREE_NONE;
        tree_push(tree, branch);
    }
    walk->depth--;
    if (ok)
        return tree_alt(tree, mark);
    tree->top = mark;
    return TREE_NONE;
}

uint32_t tree_restrict(struct tree *tree, uint32_t node, enum tree_edge edge,
                       const struct byteset *set)
{
    return restrict_node(tree, &(struct derive_walk){.edge = edge}, node, set);
}

/* ---- What a backreference takes ---- */

/* What a backreference takes for one byte of `set`. Under Unicode's cases, K and S are the only
 * ASCII letters with partners beyond ASCII, and a partner of any character has at most three times
 * its bytes. */
static uint32_t backreference_bytes(struct tree *tree, struct byteset set, enum tree_case fold)
{
    for (uint8_t c = 'a'; fold != TREE_SAME_CASE && c <= 'z'; c++) {
        if (byteset_has(&set, c) || byteset_has(&set, c ^ 0x20)) {
            byteset_add(&set, c);
            byteset_add(&set, c ^ 0x20);
        }
    }
    if (fold != TREE_UNICODE_CASE)
        return tree_set(tree, &set);
    if (set.words[2] || set.words[3]) {
        for (const char *c = "kKsS"; *c; c++)
            byteset_add(&set, (uint8_t)*c);
        byteset_add_range(&set, 0x80, 0xff);
        return tree_repeat(tree, tree_set(tree, &set), 0, 3);
    }
    uint32_t ascii = tree_set(tree, &set);
    if (!byteset_has(&set, 'k') && !byteset_has(&set, 's'))
        return ascii;
    return tree_either(tree, ascii, tree_repeat(tree, tree_range(tree, 0x80, 0xff), 2, 3));
}

static uint32_t backreference_node(struct tree *tree, struct derive_walk *walk, uint32_t id,
                                   enum tree_case fold)
{
    struct regex_node node = tree_node(tree, id);
    if (node.kind == REGEX_ASSERT)
        return TREE_EMPTY;
    if (!tree_may_simplify(tree) || !walk_enter(walk))
        return tree_anything(tree);
    uint32_t result;
    if (node.kind == REGEX_BYTE) {
        result = backreference_bytes(tree, tree->regex.sets[node.set], fold);
    } else if (node.kind == REGEX_REPEAT) {
        result =
            tree_repeat(tree, backreference_node(tree, walk, node.child, fold), node.min, node.max);
    } else {
        size_t mark = tree->top;
        for (uint32_t i = 0; i < node.count; i++)
            tree_push(tree, backreference_node(tree, walk, tree_kid(tree, node, i), fold));
        result = node.kind == REGEX_CONCAT ? tree_concat(tree, mark) : tree_alt(tree, mark);
    }
    walk->depth--;
    return result;
}

uint32_t tree_backreference(struct tree *tree, uint32_t node, enum tree_case fold)
{
    return backreference_node(tree, &(struct derive_walk){0}, node, fold);
}
