/* Writes a tree out as steps. A task fills in the step at which a node is entered, so the tree's
 * depth costs no stack. */
#include "core/nfa/pikevm.h"

enum {
    LEAST_COUNTED = 8 /* Shorter repeats are faster unrolled. */
};

struct task {
    uint32_t node, at, next;
};

struct builder {
    const struct regex *regex;
    struct pikevm *out;
    struct task *tasks;
    size_t task_count, task_capacity, step_capacity, counter_capacity;
    bool failed;
};

/* When out of memory it gives the match step, and the program is thrown away. */
static uint32_t new_step(struct builder *b)
{
    if (ARRAY_RESERVE(b->out->steps, b->step_capacity, b->out->step_count + 1))
        return (uint32_t)b->out->step_count++;
    b->failed = true;
    return 0;
}

static void add_task(struct builder *b, uint32_t node, uint32_t at, uint32_t next)
{
    if (ARRAY_RESERVE(b->tasks, b->task_capacity, b->task_count + 1))
        b->tasks[b->task_count++] = (struct task){node, at, next};
    else
        b->failed = true;
}

static void jump(struct builder *b, uint32_t at, uint32_t next)
{
    b->out->steps[at] = (struct step){STEP_ASSERT, next, REGEX_ANY_CONTEXT};
}

/* Makes `at` a choice between `other` and a new step, which it returns. */
static uint32_t fork_from(struct builder *b, uint32_t at, uint32_t other)
{
    uint32_t next = new_step(b);
    b->out->steps[at] = (struct step){STEP_SPLIT, next, other};
    return next;
}

/* Puts a node at `at`, and returns the new step that follows it. */
static uint32_t pass(struct builder *b, uint32_t node, uint32_t at)
{
    uint32_t next = new_step(b);
    add_task(b, node, at, next);
    return next;
}

static uint32_t pass_counter(struct builder *b, uint32_t set, uint32_t min, uint32_t max,
                             uint32_t at)
{
    struct pikevm *out = b->out;
    uint32_t next = new_step(b);
    if (!ARRAY_RESERVE(out->counters, b->counter_capacity, out->counter_count + 1)) {
        b->failed = true;
        return next;
    }
    out->steps[at] = (struct step){STEP_COUNT, next, (uint32_t)out->counter_count};
    out->counters[out->counter_count++] = (struct counter){set, min, max, next};
    return next;
}

static void build_repeat(struct builder *b, struct regex_node node, uint32_t at, uint32_t next)
{
    const struct regex_node *child = &b->regex->nodes[node.child];
    uint32_t rounds = node.max == REGEX_UNBOUNDED ? node.min : node.max;
    if (child->kind == REGEX_BYTE && rounds >= LEAST_COUNTED) {
        at = node.min ? at : fork_from(b, at, next);
        at = pass_counter(b, child->set, MAX(node.min, 1), rounds, at);
    } else {
        for (uint32_t i = 0; i < rounds; i++)
            at = pass(b, node.child, i < node.min ? at : fork_from(b, at, next));
    }
    if (node.max == REGEX_UNBOUNDED)
        add_task(b, node.child, fork_from(b, at, next), at);
    else
        jump(b, at, next);
}

static void build_list(struct builder *b, struct regex_node node, uint32_t at, uint32_t next)
{
    const uint32_t *kids = b->regex->kids + node.first;
    for (uint32_t i = 0; i + 1 < node.count; i++) {
        if (node.kind == REGEX_CONCAT) {
            at = pass(b, kids[i], at);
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

static void build_task(struct builder *b, struct task task)
{
    struct regex_node node = b->regex->nodes[task.node];
    if (node.kind == REGEX_BYTE)
        b->out->steps[task.at] = (struct step){STEP_BYTE, task.next, node.set};
    else if (node.kind == REGEX_ASSERT)
        b->out->steps[task.at] = (struct step){STEP_ASSERT, task.next, node.contexts};
    else if (node.kind == REGEX_REPEAT)
        build_repeat(b, node, task.at, task.next);
    else
        build_list(b, node, task.at, task.next);
}

static bool depends_on_after(uint32_t contexts)
{
    const uint32_t all = (1 << AFTER_COUNT) - 1;
    for (; contexts; contexts >>= AFTER_COUNT)
        if ((contexts & all) != 0 && (contexts & all) != all)
            return true;
    return false;
}

/* Children come first, so one pass finds each node's first bytes and whether it can be empty. */
static bool survey(const struct regex *regex, struct pikevm *out)
{
    struct opening {
        struct byteset bytes;
        bool empty;
    } *openings = calloc(regex->node_count, sizeof *openings);
    if (!openings)
        return false;
    for (uint32_t i = 0; i < regex->node_count; i++) {
        const struct regex_node *node = &regex->nodes[i];
        struct opening *own = &openings[i];
        if (node->kind == REGEX_BYTE) {
            own->bytes = regex->sets[node->set];
            byteset_union(&out->alphabet, &own->bytes);
        } else if (node->kind == REGEX_ASSERT) {
            own->empty = true;
            out->looks_ahead |= depends_on_after(node->contexts);
        } else if (node->kind == REGEX_REPEAT) {
            *own = openings[node->child];
            own->empty |= node->min == 0;
        } else {
            bool concat = own->empty = node->kind == REGEX_CONCAT;
            for (uint32_t k = 0; k < node->count && (own->empty || !concat); k++) {
                const struct opening *kid = &openings[regex->kids[node->first + k]];
                byteset_union(&own->bytes, &kid->bytes);
                own->empty = kid->empty || (own->empty && !concat);
            }
        }
    }
    out->first = openings[regex->root].bytes;
    free(openings);
    return true;
}

bool pikevm_build(struct pikevm *out, const struct regex *regex, uint32_t max_len)
{
    struct builder b = {.regex = regex, .out = out};
    *out = (struct pikevm){.max_len = max_len, .set_count = regex->set_count};
    out->sets = malloc((regex->set_count + 1) * sizeof *out->sets);
    uint32_t match = new_step(&b);
    add_task(&b, regex->root, new_step(&b), match);
    while (b.task_count && !b.failed)
        build_task(&b, b.tasks[--b.task_count]);
    free(b.tasks);
    if (b.failed || !out->sets || !survey(regex, out)) {
        pikevm_fini(out);
        return false;
    }
    out->steps[match] = (struct step){.kind = STEP_MATCH};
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
