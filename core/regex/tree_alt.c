/* Alternation. Branches are flattened and made distinct; single bytes become one set, assertions
 * one assertion, and an empty branch makes the rest optional. A long list becomes a trie, so that
 * an automaton has few states alive at once. */
#include "core/regex/tree.h"

#include "core/base/search.h"

enum {
    TRIE_MIN_BRANCHES = 32, /* A shorter list is left as it is. */
    TRIE_MAX_DEPTH = 16, /* Forks on one path, which bounds recursion here and in every reader. */
};

static void sort_distinct(struct tree *tree, size_t mark)
{
    search_sort_u32(tree->stack + mark, tree->top - mark);
    size_t end = mark;
    for (size_t i = mark; i < tree->top; i++)
        if (end == mark || tree->stack[end - 1] != tree->stack[i])
            tree->stack[end++] = tree->stack[i];
    tree->top = end;
}

/* The branches of one byte, as one set, and those of no bytes, as one assertion. */
struct merged_branches {
    struct byteset bytes;
    uint32_t contexts;
};

static void add_branch(struct tree *tree, struct merged_branches *merged, uint32_t branch)
{
    struct regex_node node = tree_node(tree, branch);
    if (node.kind == REGEX_BYTE)
        byteset_union(&merged->bytes, &tree->regex.sets[node.set]);
    else if (tree->facts[branch].max_len == 0)
        merged->contexts |= tree->facts[branch].empty;
    else
        tree_push(tree, branch);
}

/* Pushes the branches [from, to) of the stack again, with nested alternations opened up. Those that
 * can be merged go into the result instead. */
static struct merged_branches flatten(struct tree *tree, size_t from, size_t to)
{
    struct merged_branches merged = {0};
    for (size_t i = from; i < to; i++) {
        uint32_t branch = tree->stack[i];
        struct regex_node node = tree_node(tree, branch);
        if (node.kind == REGEX_REPEAT && node.min == 0 && node.max == 1) {
            merged.contexts = REGEX_ANY_CONTEXT;
            branch = node.child;
            node = tree_node(tree, branch);
        }
        if (node.kind != REGEX_ALT || !tree_may_simplify(tree)) {
            add_branch(tree, &merged, branch);
            continue;
        }
        for (uint32_t k = 0; k < node.count; k++)
            add_branch(tree, &merged, tree_kid(tree, node, k));
    }
    return merged;
}

/* Step `at` of a branch seen as a sequence, or TREE_NONE past its end. */
static uint32_t step_of(const struct tree *tree, uint32_t branch, uint32_t at)
{
    struct regex_node node = tree_node(tree, branch);
    if (node.kind != REGEX_CONCAT)
        return at == 0 ? branch : TREE_NONE;
    return at < node.count ? tree_kid(tree, node, at) : TREE_NONE;
}

static int compare_sequences(const void *a, const void *b, void *tree)
{
    for (uint32_t at = 0;; at++) {
        uint32_t x = step_of(tree, *(const uint32_t *)a, at);
        uint32_t y = step_of(tree, *(const uint32_t *)b, at);
        if (x != y || x == TREE_NONE)
            return SEARCH_ORDER(x, y);
    }
}

static uint32_t alternation(struct tree *tree, size_t mark, bool as_trie);
static void push_forks(struct tree *tree, size_t from, size_t to, uint32_t at, unsigned depth);

/* The sorted branches [from, to) of the stack, from step `at` on. */
static uint32_t subtrie(struct tree *tree, size_t from, size_t to, uint32_t at, unsigned depth)
{
    assert(from < to && to <= tree->top);
    size_t mark = tree->top;
    uint32_t low = tree->stack[from], high = tree->stack[to - 1], step;
    for (; (step = step_of(tree, low, at)) != TREE_NONE && step == step_of(tree, high, at); at++)
        tree_push(tree, step);
    if (step != TREE_NONE) {
        size_t forks = tree->top;
        push_forks(tree, from, to, at, depth + 1);
        tree_push(tree, alternation(tree, forks, false));
    }
    return tree_concat(tree, mark);
}

/* Pushes a subtrie for each distinct step `at`. */
static void push_forks(struct tree *tree, size_t from, size_t to, uint32_t at, unsigned depth)
{
    while (from < to) {
        uint32_t step = step_of(tree, tree->stack[from], at);
        size_t end = from + 1;
        while (depth < TRIE_MAX_DEPTH && end < to && step_of(tree, tree->stack[end], at) == step)
            end++;
        tree_push(tree, subtrie(tree, from, end, at, depth));
        from = end;
    }
}

/* Pops the branches above `mark`, and returns their alternation. */
static uint32_t alternation(struct tree *tree, size_t mark, bool as_trie)
{
    assert(mark <= tree->top);
    size_t branches = tree->top;
    if (branches == mark + 1)
        return tree->stack[--tree->top];
    struct merged_branches merged = flatten(tree, mark, branches);
    if (as_trie && tree->top - branches >= TRIE_MIN_BRANCHES && tree_may_simplify(tree)) {
        size_t end = tree->top;
        qsort_r(tree->stack + branches, end - branches, sizeof *tree->stack, compare_sequences,
                tree);
        push_forks(tree, branches, end, 0, 0);
        branches = end;
    }
    bool optional = merged.contexts == REGEX_ANY_CONTEXT;
    if (byteset_count(&merged.bytes))
        tree_push(tree, tree_set(tree, &merged.bytes));
    if (merged.contexts && !optional)
        tree_push(tree, tree_assert(tree, merged.contexts));
    sort_distinct(tree, branches);
    uint32_t result = tree_list(tree, REGEX_ALT, branches);
    tree->top = mark;
    return optional ? tree_repeat(tree, result, 0, 1) : result;
}

uint32_t tree_alt(struct tree *tree, size_t mark)
{
    return alternation(tree, mark, true);
}

uint32_t tree_either(struct tree *tree, uint32_t one, uint32_t other)
{
    size_t mark = tree->top;
    tree_push(tree, one);
    tree_push(tree, other);
    return alternation(tree, mark, false);
}
