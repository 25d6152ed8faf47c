/* Compiles a tree to the Pike VM's steps, by Thompson's construction. Nodes wait as tasks on a
 * stack in the heap, so a deep tree needs no recursion. */
#include "core/nfa/pikevm.h"

enum {
    LEAST_COUNTED = 8 /* Shorter repeats are faster unrolled. */
};

/* A node still to be compiled: it is entered at step `at`, and goes on to step `next`. */
struct pikevm_task {
    uint32_t node, at, next;
};

struct pikevm_builder {
    const struct regex *regex;
    struct pikevm *out;
    struct pikevm_task *tasks;
    size_t task_count, task_capacity, step_capacity, counter_capacity;
    bool failed;
};

/* Allocates a step. When out of memory it returns step 0, and the program is thrown away later. */
static uint32_t new_step(struct pikevm_builder *b)
{
    if (ARRAY_RESERVE(b->out->steps, b->step_capacity, b->out->step_count + 1))
        return (uint32_t)b->out->step_count++;
    b->failed = true;
    return 0;
}

static void add_task(struct pikevm_builder *b, uint32_t node, uint32_t at, uint32_t next)
{
    if (ARRAY_RESERVE(b->tasks, b->task_capacity, b->task_count + 1))
        b->tasks[b->task_count++] = (struct pikevm_task){node, at, next};
    else
        b->failed = true;
}

/* An unconditional jump is an assertion that always holds. */
static void jump(struct pikevm_builder *b, uint32_t at, uint32_t next)
{
    b->out->steps[at] = (struct pikevm_step){STEP_ASSERT, next, REGEX_ANY_CONTEXT};
}

/* Makes `at` a choice between `other` and a new step, which it returns. */
static uint32_t fork_from(struct pikevm_builder *b, uint32_t at, uint32_t other)
{
    uint32_t next = new_step(b);
    b->out->steps[at] = (struct pikevm_step){STEP_SPLIT, next, other};
    return next;
}

/* Puts a node at `at`, and returns the new step that follows it. */
static uint32_t append_node(struct pikevm_builder *b, uint32_t node, uint32_t at)
{
    uint32_t next = new_step(b);
    add_task(b, node, at, next);
    return next;
}

/* The same for a counted repeat. */
static uint32_t append_counter(struct pikevm_builder *b, uint32_t set, uint32_t min, uint32_t max,
                               uint32_t at)
{
    assert(1 <= min && min <= max);
    struct pikevm *out = b->out;
    uint32_t next = new_step(b);
    if (!ARRAY_RESERVE(out->counters, b->counter_capacity, out->counter_count + 1)) {
        b->failed = true;
        return next;
    }
    out->steps[at] = (struct pikevm_step){STEP_COUNT, next, (uint32_t)out->counter_count};
    out->counters[out->counter_count++] = (struct pikevm_counter){set, min, max, next};
    return next;
}

/* x{2,4} becomes xx(x(x)?)?, and x{2,} becomes xxx*. A long repeat of one set gets a counter in
 * place of the copies. */
static void build_repeat(struct pikevm_builder *b, struct regex_node node, uint32_t at,
                         uint32_t next)
{
    const struct regex_node *child = &b->regex->nodes[node.child];
    uint32_t copies = node.max == REGEX_UNBOUNDED ? node.min : node.max;
    if (child->kind == REGEX_BYTE && copies >= LEAST_COUNTED) {
        at = node.min ? at : fork_from(b, at, next);
        at = append_counter(b, child->set, MAX(node.min, 1), copies, at);
    } else {
        for (uint32_t i = 0; i < copies; i++)
            at = append_node(b, node.child, i < node.min ? at : fork_from(b, at, next));
    }
    if (node.max == REGEX_UNBOUNDED)
        add_task(b, node.child, fork_from(b, at, next), at);
    else
        jump(b, at, next);
}

/* A concatenation or an alternation. */
static void build_list(struct pikevm_builder *b, struct regex_node node, uint32_t at, uint32_t next)
{
    assert(node.kind == REGEX_CONCAT || node.kind == REGEX_ALT);
    const uint32_t *kids = b->regex->kids + node.first;
    for (uint32_t i = 0; i + 1 < node.count; i++) {
        if (node.kind == REGEX_CONCAT) {
            at = append_node(b, kids[i], at);
        } else {
            uint32_t branch = new_step(b);
            add_task(b, kids[i], branch, next);
            at = fork_from(b, at, branch);
        }
    }
    if (node.count)
        add_task(b, kids[node.count - 1], at, next);
    else
        jump(b, at, next);
}

static void build_task(struct pikevm_builder *b, struct pikevm_task task)
{
    struct regex_node node = b->regex->nodes[task.node];
    if (node.kind == REGEX_BYTE)
        b->out->steps[task.at] = (struct pikevm_step){STEP_BYTE, task.next, node.set};
    else if (node.kind == REGEX_ASSERT)
        b->out->steps[task.at] = (struct pikevm_step){STEP_ASSERT, task.next, node.contexts};
    else if (node.kind == REGEX_REPEAT)
        build_repeat(b, node, task.at, task.next);
    else
        build_list(b, node, task.at, task.next);
}

/* Whether, for some byte before, the assertion holds for some bytes after and not for others. */
static bool depends_on_after(uint32_t contexts)
{
    const uint32_t all = (1 << AFTER_COUNT) - 1;
    for (; contexts; contexts >>= AFTER_COUNT)
        if ((contexts & all) != 0 && (contexts & all) != all)
            return true;
    return false;
}

/* Fills `alphabet`, `first` and `looks_ahead`. Children come before their parents, so one pass
 * finds each node's first bytes and whether it can be empty. False when out of memory. */
static bool analyze_tree(const struct regex *regex, struct pikevm *out)
{
    struct first_bytes {
        struct byteset bytes;
        bool empty;
    } *firsts = calloc(regex->node_count, sizeof *firsts);
    if (!firsts)
        return false;
    for (uint32_t i = 0; i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        struct first_bytes *own = &firsts[i];
        if (node->kind == REGEX_BYTE) {
            own->bytes = regex->sets[node->set];
            byteset_union(&out->alphabet, &own->bytes);
        } else if (node->kind == REGEX_ASSERT) {
            own->empty = true;
            out->looks_ahead |= depends_on_after(node->contexts);
        } else if (node->kind == REGEX_REPEAT) {
            *own = firsts[node->child];
            own->empty |= node->min == 0;
        } else {
            bool concat = own->empty = node->kind == REGEX_CONCAT;
            for (uint32_t k = 0; k < node->count && (own->empty || !concat); k++) {
                const struct first_bytes *kid = &firsts[regex->kids[node->first + k]];
                byteset_union(&own->bytes, &kid->bytes);
                own->empty = kid->empty || (own->empty && !concat);
            }
        }
    }
    out->first = firsts[regex->root].bytes;
    free(firsts);
    return true;
}

bool pikevm_build(struct pikevm *out, const struct regex *regex, uint32_t max_len)
{
    struct pikevm_builder b = {.regex = regex, .out = out};
    *out = (struct pikevm){.max_len = max_len, .set_count = regex->set_count};
    out->sets = malloc((regex->set_count + 1) * sizeof *out->sets);
    uint32_t match = new_step(&b);
    add_task(&b, regex->root, new_step(&b), match);
    while (b.task_count && !b.failed)
        build_task(&b, b.tasks[--b.task_count]);
    free(b.tasks);
    if (b.failed || !out->sets || !analyze_tree(regex, out)) {
        pikevm_fini(out);
        return false;
    }
    out->steps[match] = (struct pikevm_step){.kind = STEP_MATCH};
    memcpy(out->sets, regex->sets, regex->set_count * sizeof *out->sets);
    return true;
}

size_t pikevm_bytes(const struct pikevm *pikevm)
{
    return pikevm->step_count * sizeof *pikevm->steps + pikevm->set_count * sizeof *pikevm->sets +
           pikevm->counter_count * sizeof *pikevm->counters;
}

void pikevm_fini(struct pikevm *pikevm)
{
    free(pikevm->steps);
    free(pikevm->counters);
    free(pikevm->sets);
    *pikevm = (struct pikevm){0};
}
