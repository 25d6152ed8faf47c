/* Builds the tree of a struct regex. Every constructor returns the simplest equal form that it
 * knows, and equal nodes are stored once (hash consing), so comparing two nodes' numbers compares
 * their subtrees.
 *
 * Running out of memory sets `failed`, after which constructors return arbitrary valid nodes, so a
 * caller need check only at the end. A node that would pass REGEX_MAX_SIZE is replaced by one that
 * matches more. */
#ifndef RIFFLE_REGEX_TREE_H
#define RIFFLE_REGEX_TREE_H
#include "core/base/index_table.h"
#include "core/regex/regex.h"

enum {
    TREE_EMPTY, /* The empty string. */
    TREE_NEVER, /* Matches nothing. */
};
#define TREE_NONE UINT32_MAX

/* What is known of a node, computed from its children when it is made. */
struct tree_facts {
    uint32_t size;             /* Nodes, when written out in full. */
    uint32_t empty;            /* The contexts in which it matches the empty string. */
    uint32_t min_len, max_len; /* In bytes; max_len may be REGEX_UNBOUNDED. */
};

struct tree {
    struct regex regex;
    struct tree_facts *facts; /* By node. */
    size_t node_capacity, fact_capacity, kid_capacity, set_capacity;
    struct index_table index; /* Finds a node by its kind and contents. */
    uint32_t *stack;          /* Operands of the concatenations and alternations in progress. */
    size_t top, stack_capacity;
    size_t simplify_limit;   /* Simplifying that copies kids stops at this many. */
    uint32_t single[2][256]; /* [caseless][byte], or 0 before its first use. */
    size_t inexact;          /* Counts the steps that made the tree match more than the rule. */
    bool failed;
};

/* The pattern's size bounds how much copying is spent on simplifying. */
void tree_init(struct tree *tree, size_t pattern_bytes);
void tree_fini(struct tree *tree);

/* Copies what `root` reaches into *out, which the caller then owns. False if memory has run out,
 * now or earlier. */
RIFFLE_MUST_USE bool tree_finish(struct tree *tree, uint32_t root, struct regex *out);

uint32_t tree_set(struct tree *tree, const struct byteset *set);
uint32_t tree_range(struct tree *tree, uint8_t low, uint8_t high);
uint32_t tree_byte(struct tree *tree, uint8_t byte, bool caseless);
uint32_t tree_assert(struct tree *tree, uint32_t contexts);
uint32_t tree_repeat(struct tree *tree, uint32_t child, uint32_t min, uint32_t max);

/* Any bytes, of any length. */
uint32_t tree_anything(struct tree *tree);

/* To build a list, note tree->top as `mark`, push the operands, and call tree_concat() or
 * tree_alt(), which pop them. */
void tree_push(struct tree *tree, uint32_t node);
uint32_t tree_concat(struct tree *tree, size_t mark);
uint32_t tree_alt(struct tree *tree, size_t mark);

/* The concatenation and the alternation of two nodes. */
uint32_t tree_then(struct tree *tree, uint32_t first, uint32_t second);
uint32_t tree_either(struct tree *tree, uint32_t one, uint32_t other);

/* For tree_concat() and tree_alt(): the node with exactly the kids above `mark`, which it pops. */
uint32_t tree_list(struct tree *tree, enum regex_kind kind, size_t mark);

/* Returns a copy, because building moves the arrays. */
static inline struct regex_node tree_node(const struct tree *tree, uint32_t node)
{
    assert(node < tree->regex.node_count);
    return tree->regex.nodes[node];
}

static inline uint32_t tree_kid(const struct tree *tree, struct regex_node parent, uint32_t i)
{
    assert((parent.kind == REGEX_CONCAT || parent.kind == REGEX_ALT) && i < parent.count);
    return tree->regex.kids[parent.first + i];
}

static inline bool tree_may_simplify(const struct tree *tree)
{
    return tree->regex.kid_count + tree->top < tree->simplify_limit;
}

/* ---- Derived trees. Each gives up on a tree that is very deep or large. ---- */

enum tree_edge {
    TREE_FIRST,
    TREE_LAST
};

/* A superset of the bytes that can be at that edge of a match. */
struct byteset tree_edge_bytes(const struct tree *tree, uint32_t node, enum tree_edge edge);

/* A node for exactly those matches that have a byte of `set` at that edge, or TREE_NONE. */
uint32_t tree_restrict(struct tree *tree, uint32_t node, enum tree_edge edge,
                       const struct byteset *set);

enum tree_case {
    TREE_SAME_CASE,
    TREE_ASCII_CASE,
    TREE_UNICODE_CASE
};

/* A node for what a backreference to this node can take: at least every text that the node can
 * match anywhere, so without its assertions, and in any case that `fold` allows. */
uint32_t tree_backreference(struct tree *tree, uint32_t node, enum tree_case fold);
#endif
