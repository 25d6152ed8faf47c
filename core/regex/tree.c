/* Stores the nodes, each distinct one once, and holds the constructors other than alternation. */
#include "core/regex/tree.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* A repeat that is too large to unroll becomes x{n,}, with about this many nodes in the n copies.
 */
enum {
    LOOSE_REPEAT_SIZE = 1 << 12
};

static uint32_t saturate(uint64_t value)
{
    return (uint32_t)MIN(value, (uint64_t)REGEX_UNBOUNDED);
}

/* ---- Storing nodes ---- */

/* The bytes that tell a node from others of its kind. */
struct node_key {
    const void *bytes;
    size_t len;
};

static struct node_key key_of(const struct regex *regex, const struct regex_node *node)
{
    switch (node->kind) {
    case REGEX_BYTE:
        return (struct node_key){&regex->sets[node->set], sizeof *regex->sets};
    case REGEX_ASSERT:
        return (struct node_key){&node->contexts, sizeof node->contexts};
    case REGEX_REPEAT:
        return (struct node_key){&node->child, 3 * sizeof(uint32_t)};
    default:
        return (struct node_key){regex->kids + node->first, node->count * sizeof *regex->kids};
    }
}

static bool reserve_node(struct tree *tree)
{
    size_t count = tree->regex.node_count;
    return ARRAY_RESERVE(tree->regex.nodes, tree->node_capacity, MAX(count + 1, 64)) &&
           ARRAY_RESERVE(tree->facts, tree->fact_capacity, MAX(count + 1, 64)) &&
           index_table_reserve(&tree->index, count ? 1 : 64);
}

/* Returns the number of the node that equals this one, adding it if there is none. A new node's set
 * or kids lie just past the used part of their array, and become part of it if the node is
 * added. */
static uint32_t intern(struct tree *tree, struct regex_node node, struct tree_facts facts)
{
    struct regex *regex = &tree->regex;
    if (tree->failed || !reserve_node(tree)) {
        tree->failed = true;
        return TREE_EMPTY;
    }
    struct node_key wanted = key_of(regex, &node);
    struct index_table_probe probe =
        index_table_probe(XXH3_64bits(wanted.bytes, wanted.len) + node.kind);
    for (uint32_t old; index_table_next(&tree->index, &probe, &old);) {
        if (regex->nodes[old].kind != node.kind)
            continue;
        struct node_key found = key_of(regex, &regex->nodes[old]);
        if (found.len == wanted.len && memcmp(found.bytes, wanted.bytes, found.len) == 0)
            return old;
    }
    if (node.kind == REGEX_BYTE)
        regex->set_count++;
    if (node.kind == REGEX_CONCAT || node.kind == REGEX_ALT)
        regex->kid_count += node.count;
    regex->nodes[regex->node_count] = node;
    tree->facts[regex->node_count] = facts;
    index_table_add(&tree->index, &probe, regex->node_count);
    return regex->node_count++;
}

void tree_init(struct tree *tree, size_t pattern_bytes)
{
    *tree = (struct tree){.simplify_limit = 8 * pattern_bytes + (1 << 18)};
    tree->failed = !ARRAY_RESERVE(tree->regex.kids, tree->kid_capacity, 64) ||
                   !ARRAY_RESERVE(tree->stack, tree->stack_capacity, 64);
    intern(tree, (struct regex_node){.kind = REGEX_CONCAT},
           (struct tree_facts){.size = 1, .empty = REGEX_ANY_CONTEXT});
    tree_set(tree, &(struct byteset){0});
    assert(tree->failed || tree->regex.node_count == TREE_NEVER + 1);
}

void regex_fini(struct regex *regex)
{
    free(regex->nodes);
    free(regex->kids);
    free(regex->sets);
    *regex = (struct regex){0};
}

void tree_fini(struct tree *tree)
{
    regex_fini(&tree->regex);
    free(tree->facts);
    index_table_fini(&tree->index);
    free(tree->stack);
}

/* Sets number[node] to 0 for what root reaches and to TREE_NONE for the rest, and counts them. */
static struct regex mark_reached(const struct regex *regex, uint32_t root, uint32_t *number)
{
    struct regex counts = {0};
    memset(number, 0xff, root * sizeof *number);
    number[root] = 0;
    for (uint32_t i = root + 1; i-- > 0;) {
        const struct regex_node *node = &regex->nodes[i];
        if (number[i] == TREE_NONE)
            continue;
        counts.node_count++;
        counts.set_count += node->kind == REGEX_BYTE;
        if (node->kind == REGEX_REPEAT)
            number[node->child] = 0;
        if (node->kind != REGEX_CONCAT && node->kind != REGEX_ALT)
            continue;
        counts.kid_count += node->count;
        for (uint32_t k = 0; k < node->count; k++)
            number[regex->kids[node->first + k]] = 0;
    }
    return counts;
}

bool tree_finish(struct tree *tree, uint32_t root, struct regex *out)
{
    const struct regex *old = &tree->regex;
    *out = (struct regex){0};
    uint32_t *number = tree->failed ? NULL : malloc(((size_t)root + 1) * sizeof *number);
    if (!number)
        return false;
    struct regex counts = mark_reached(old, root, number);
    out->nodes = malloc(MAX(counts.node_count, 1) * sizeof *out->nodes);
    out->kids = malloc(MAX(counts.kid_count, 1) * sizeof *out->kids);
    out->sets = malloc(MAX(counts.set_count, 1) * sizeof *out->sets);
    if (!out->nodes || !out->kids || !out->sets) {
        regex_fini(out);
        free(number);
        return false;
    }
    for (uint32_t i = 0; i <= root; i++) {
        struct regex_node node = old->nodes[i];
        if (number[i] == TREE_NONE)
            continue;
        if (node.kind == REGEX_BYTE) {
            out->sets[out->set_count] = old->sets[node.set];
            node.set = out->set_count++;
        } else if (node.kind == REGEX_REPEAT) {
            node.child = number[node.child];
        } else if (node.kind != REGEX_ASSERT) {
            for (uint32_t k = 0; k < node.count; k++)
                out->kids[out->kid_count + k] = number[old->kids[node.first + k]];
            node.first = out->kid_count;
            out->kid_count += node.count;
        }
        number[i] = out->node_count;
        out->nodes[out->node_count++] = node;
    }
    out->root = out->node_count - 1;
    free(number);
    return true;
}

/* ---- Leaves ---- */

uint32_t tree_set(struct tree *tree, const struct byteset *set)
{
    struct regex *regex = &tree->regex;
    struct byteset copy = *set;
    if (!ARRAY_RESERVE(regex->sets, tree->set_capacity, MAX(regex->set_count + 1, 32))) {
        tree->failed = true;
        return TREE_EMPTY;
    }
    regex->sets[regex->set_count] = copy;
    return intern(tree, (struct regex_node){.kind = REGEX_BYTE, .set = regex->set_count},
                  (struct tree_facts){.size = 1, .min_len = 1, .max_len = 1});
}

uint32_t tree_range(struct tree *tree, uint8_t low, uint8_t high)
{
    struct byteset set = {0};
    byteset_add_range(&set, low, high);
    return tree_set(tree, &set);
}

uint32_t tree_byte(struct tree *tree, uint8_t byte, bool caseless)
{
    uint32_t *node = &tree->single[caseless][byte];
    if (!*node) {
        struct byteset set = {0};
        byteset_add(&set, byte);
        if (caseless && ascii_is_letter(byte))
            byteset_add(&set, byte ^ 0x20);
        *node = tree_set(tree, &set);
    }
    return *node;
}

uint32_t tree_assert(struct tree *tree, uint32_t contexts)
{
    if (contexts == 0 || contexts == REGEX_ANY_CONTEXT)
        return contexts ? TREE_EMPTY : TREE_NEVER;
    return intern(tree, (struct regex_node){.kind = REGEX_ASSERT, .contexts = contexts},
                  (struct tree_facts){.size = 1, .empty = contexts});
}

/* ---- Repeats ---- */

/* The nodes of a repeat when it is unrolled. */
static uint64_t repeat_size(uint32_t child_size, uint32_t min, uint32_t max)
{
    return 1 + ((uint64_t)child_size + 1) * (max == REGEX_UNBOUNDED ? (uint64_t)min + 1 : max);
}

/* Whether (x{a,b}){c,d} equals x{ac,bd}, which it does when no count in between is left out. The
 * widest gap is the first, between c and c + 1 rounds. */
static bool collapses(struct regex_node inner, uint64_t min, uint64_t max)
{
    if (min * inner.min > REGEX_MAX_SIZE)
        return false;
    if (max != REGEX_UNBOUNDED && inner.max != REGEX_UNBOUNDED && max * inner.max > REGEX_MAX_SIZE)
        return false;
    return min == max || (min + 1) * inner.min <= min * inner.max + 1;
}

static uint32_t repeat_node(struct tree *tree, uint32_t child, uint32_t min, uint32_t max)
{
    struct tree_facts of = tree->facts[child];
    struct tree_facts facts = {
        .size = (uint32_t)repeat_size(of.size, min, max),
        .empty = min ? of.empty : REGEX_ANY_CONTEXT,
        .min_len = saturate((uint64_t)of.min_len * min),
        .max_len = saturate((uint64_t)of.max_len * max),
    };
    struct regex_node node = {.kind = REGEX_REPEAT, .child = child, .min = min, .max = max};
    return intern(tree, node, facts);
}

uint32_t tree_anything(struct tree *tree)
{
    return repeat_node(tree, tree_range(tree, 0, 255), 0, REGEX_UNBOUNDED);
}

uint32_t tree_repeat(struct tree *tree, uint32_t child, uint32_t min, uint32_t max)
{
    assert(min <= max);
    if (max == 0)
        return TREE_EMPTY;
    if (child == TREE_NEVER || tree->facts[child].max_len == 0)
        return min ? child : TREE_EMPTY;
    if (tree->facts[child].empty == REGEX_ANY_CONTEXT) {
        if (max == 1)
            return child;
        min = 0;
    }
    if (min == 1 && max == 1)
        return child;
    struct regex_node inner = tree_node(tree, child);
    if (inner.kind == REGEX_REPEAT && collapses(inner, min, max)) {
        child = inner.child;
        min *= inner.min;
        max = saturate((uint64_t)max * inner.max);
    }
    uint32_t size = tree->facts[child].size;
    if (repeat_size(size, min, max) > REGEX_MAX_SIZE) {
        tree->inexact++;
        min = MIN(min, MAX(LOOSE_REPEAT_SIZE / size, 1));
        max = REGEX_UNBOUNDED;
        if (repeat_size(size, min, max) > REGEX_MAX_SIZE)
            return tree_anything(tree);
    }
    return repeat_node(tree, child, min, max);
}

/* ---- Lists ---- */

void tree_push(struct tree *tree, uint32_t node)
{
    if (ARRAY_RESERVE(tree->stack, tree->stack_capacity, tree->top + 1))
        tree->stack[tree->top++] = node;
    else
        tree->failed = true;
}

/* The facts of a list whose kids are the nodes above `mark`, of which there is at least one. */
static struct tree_facts list_facts(const struct tree *tree, enum regex_kind kind, size_t mark)
{
    assert(mark < tree->top);
    struct tree_facts all = tree->facts[tree->stack[mark]];
    for (size_t i = mark + 1; i < tree->top; i++) {
        const struct tree_facts *kid = &tree->facts[tree->stack[i]];
        all.size = saturate((uint64_t)all.size + kid->size);
        if (kind == REGEX_CONCAT) {
            all.empty &= kid->empty;
            all.min_len = saturate((uint64_t)all.min_len + kid->min_len);
            all.max_len = saturate((uint64_t)all.max_len + kid->max_len);
        } else {
            all.empty |= kid->empty;
            all.min_len = MIN(all.min_len, kid->min_len);
            all.max_len = MAX(all.max_len, kid->max_len);
        }
    }
    all.size = saturate((uint64_t)all.size + 1);
    return all;
}

/* Replaces the kids that do not fit by one that matches anything. */
static void shorten_list(struct tree *tree, enum regex_kind kind, size_t mark)
{
    size_t end = mark;
    uint64_t size = 0;
    while (kind == REGEX_CONCAT && end < tree->top &&
           (size += tree->facts[tree->stack[end]].size) < REGEX_MAX_SIZE / 2)
        end++;
    tree->inexact++;
    tree->top = end;
    tree_push(tree, tree_anything(tree));
}

uint32_t tree_list(struct tree *tree, enum regex_kind kind, size_t mark)
{
    assert((kind == REGEX_CONCAT || kind == REGEX_ALT) && mark <= tree->top);
    struct regex *regex = &tree->regex;
    struct tree_facts facts = {0};
    if (tree->top > mark && (facts = list_facts(tree, kind, mark)).size > REGEX_MAX_SIZE) {
        shorten_list(tree, kind, mark);
        facts = list_facts(tree, kind, mark);
    }
    size_t count = tree->top - mark;
    tree->top = mark;
    if (count <= 1)
        return count ? tree->stack[mark] : kind == REGEX_CONCAT ? TREE_EMPTY : TREE_NEVER;
    if (!ARRAY_RESERVE(regex->kids, tree->kid_capacity, regex->kid_count + count)) {
        tree->failed = true;
        return TREE_EMPTY;
    }
    memcpy(regex->kids + regex->kid_count, tree->stack + mark, count * sizeof *regex->kids);
    struct regex_node node = {.kind = kind, .first = regex->kid_count, .count = (uint32_t)count};
    return intern(tree, node, facts);
}

/* The one node that equals `left` followed by `right`, or TREE_NONE. */
static uint32_t join(struct tree *tree, uint32_t left, uint32_t right)
{
    struct regex_node a = tree_node(tree, left), b = tree_node(tree, right);
    if (a.kind == REGEX_ASSERT && b.kind == REGEX_ASSERT)
        return tree_assert(tree, a.contexts & b.contexts);
    if (a.kind == REGEX_REPEAT && b.kind == REGEX_REPEAT && a.child == b.child)
        return tree_repeat(tree, a.child, a.min + b.min, saturate((uint64_t)a.max + b.max));
    return TREE_NONE;
}

/* Pushes the next kid of a concatenation that starts at `mark`. False when it never matches. */
static bool append(struct tree *tree, size_t mark, uint32_t node)
{
    if (tree->top > mark && tree_node(tree, node).kind != REGEX_BYTE) {
        uint32_t joined = join(tree, tree->stack[tree->top - 1], node);
        if (joined != TREE_NONE) {
            tree->top--;
            node = joined;
        }
    }
    tree_push(tree, node);
    return node != TREE_NEVER;
}

uint32_t tree_concat(struct tree *tree, size_t mark)
{
    size_t end = tree->top;
    if (end == mark + 1)
        return tree->stack[--tree->top];
    bool possible = true;
    for (size_t i = mark; i < end && possible; i++) {
        struct regex_node node = tree_node(tree, tree->stack[i]);
        if (node.kind != REGEX_CONCAT || (node.count && !tree_may_simplify(tree))) {
            possible = append(tree, end, tree->stack[i]);
            continue;
        }
        for (uint32_t k = 0; k < node.count && possible; k++)
            possible = append(tree, end, tree_kid(tree, node, k));
    }
    uint32_t result = possible ? tree_list(tree, REGEX_CONCAT, end) : TREE_NEVER;
    tree->top = mark;
    return result;
}

uint32_t tree_then(struct tree *tree, uint32_t first, uint32_t second)
{
    size_t mark = tree->top;
    tree_push(tree, first);
    tree_push(tree, second);
    return tree_concat(tree, mark);
}
