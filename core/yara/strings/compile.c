/* Turns a tree into the steps of a backtracking matcher.
 *
 * Neighbouring bytes that a mask can test become one step, and so does a repeat of one class,
 * however long. Only repeated groups are written out. /ab?c[0-9]+(x|yz)/ becomes:
 *
 *     0 BYTES a      2 BYTES c            4 CHOICE 7    6 JUMP 8      8 MATCH
 *     1 REPEAT b 0-1 3 REPEAT [0-9] 1-    5 BYTES x     7 BYTES yz                               */
#include "core/yara/strings/pattern.h"

enum {
    MAX_BYTES = 1 << 22,    /* Of values and masks, in one pattern. */
    MAX_INLINE_REPEAT = 16, /* A fixed repeat of up to so many characters is tested as bytes. */
    MAX_LOOKAHEAD = 64,     /* Steps that are visited to find the class of the next byte. */
};

struct masked_byte {
    uint8_t value, mask;
};

struct compiler {
    struct yara_tree_builder *builder;
    struct yara_pattern *pattern;
    struct yara_step *steps;
    size_t count, capacity;
    uint8_t *bytes;
    size_t byte_count, byte_capacity;
    struct masked_byte *pending; /* The bytes that are not yet in a step. */
    size_t pending_count, pending_capacity;
    size_t visits; /* Of nodes. Groups that hold nothing make no steps, yet take time. */
};

static bool too_large(struct compiler *compiler)
{
    return yara_tree_fail(compiler->builder,
                          "the pattern is too large once its groups are repeated");
}

static bool append(struct compiler *compiler, struct yara_step step)
{
    if (compiler->count == YARA_MAX_STEPS)
        return too_large(compiler);
    if (!ARRAY_RESERVE(compiler->steps, compiler->capacity, compiler->count + 1))
        return false;
    compiler->steps[compiler->count++] = step;
    return true;
}

/* Ends the current step of bytes. This must be done before a place that is jumped to. */
static bool flush(struct compiler *compiler)
{
    size_t len = compiler->pending_count, at = compiler->byte_count;
    if (!len)
        return true;
    if (at + 2 * len > MAX_BYTES)
        return too_large(compiler);
    if (!ARRAY_RESERVE(compiler->bytes, compiler->byte_capacity, at + 2 * len))
        return false;
    for (size_t i = 0; i < len; i++) {
        compiler->bytes[at + i] = compiler->pending[i].value;
        compiler->bytes[at + len + i] = compiler->pending[i].mask;
    }
    compiler->byte_count += 2 * len;
    compiler->pending_count = 0;
    return append(compiler,
                  (struct yara_step){YARA_STEP_BYTES, .arg = (uint32_t)at, .min = (uint32_t)len});
}

static bool emit(struct compiler *compiler, struct yara_step step)
{
    return flush(compiler) && append(compiler, step);
}

static bool emit_class(struct compiler *compiler, uint32_t number, uint32_t min, uint32_t max,
                       bool lazy)
{
    const struct yara_class *class = &compiler->builder->classes->items[number];
    if (!class->masked || min != max || min > MAX_INLINE_REPEAT)
        return emit(compiler, (struct yara_step){YARA_STEP_REPEAT, lazy, number, min, max,
                                                 .memo = compiler->pattern->repeat_count++});
    if (!ARRAY_RESERVE(compiler->pending, compiler->pending_capacity,
                       compiler->pending_count + 2 * (size_t)min))
        return false;
    for (uint32_t i = 0; i < min; i++) {
        compiler->pending[compiler->pending_count++] =
            (struct masked_byte){class->value, class->mask};
        if (compiler->pattern->wide)
            compiler->pending[compiler->pending_count++] = (struct masked_byte){0, 0xff};
    }
    return compiler->pending_count < MAX_BYTES || too_large(compiler);
}

/* Emits a step whose target is not known yet. Such steps are chained through `arg`. */
static bool emit_forward(struct compiler *compiler, enum yara_step_op op, bool lazy,
                         uint32_t *chain)
{
    if (!emit(compiler, (struct yara_step){.op = (uint8_t)op, .lazy = lazy, .arg = *chain}))
        return false;
    *chain = (uint32_t)compiler->count - 1;
    return true;
}

/* Points the steps of a chain at the next step to be emitted. */
static bool resolve(struct compiler *compiler, uint32_t chain)
{
    if (chain != YARA_NONE && !flush(compiler))
        return false;
    while (chain != YARA_NONE) {
        struct yara_step *step = &compiler->steps[chain];
        chain = step->arg;
        step->arg = (uint32_t)compiler->count;
    }
    return true;
}

static bool emit_node(struct compiler *compiler, const struct yara_node *node);

static bool emit_choice(struct compiler *compiler, const struct yara_node *node)
{
    uint32_t exits = YARA_NONE;
    const struct yara_node *child = node->child;
    for (; child->next; child = child->next) {
        uint32_t other = YARA_NONE;
        if (!emit_forward(compiler, YARA_STEP_CHOICE, false, &other) ||
            !emit_node(compiler, child) || !emit_forward(compiler, YARA_STEP_JUMP, false, &exits) ||
            !resolve(compiler, other))
            return false;
    }
    return emit_node(compiler, child) && resolve(compiler, exits);
}

static bool emit_repeat(struct compiler *compiler, const struct yara_node *node)
{
    if (node->child->kind == YARA_NODE_BYTE)
        return emit_class(compiler, node->child->class, node->min, node->max, node->lazy);
    for (uint32_t i = 0; i < node->min; i++)
        if (!emit_node(compiler, node->child))
            return false;
    bool endless = node->max == YARA_UNBOUNDED;
    uint32_t exits = YARA_NONE, rounds = endless ? 1 : node->max - node->min;
    for (uint32_t i = 0; i < rounds; i++)
        if (!emit_forward(compiler, YARA_STEP_LOOP, node->lazy, &exits) ||
            !emit_node(compiler, node->child))
            return false;
    if (endless) {
        compiler->pattern->has_empty_loop |= yara_tree_lengths(node->child).min == 0;
        if (!emit(compiler, (struct yara_step){YARA_STEP_JUMP, .arg = exits}))
            return false;
    }
    return resolve(compiler, exits);
}

static bool emit_node(struct compiler *compiler, const struct yara_node *node)
{
    if (++compiler->visits > MAX_BYTES)
        return too_large(compiler);
    switch (node->kind) {
    case YARA_NODE_BYTE:
        return emit_class(compiler, node->class, 1, 1, false);
    case YARA_NODE_ASSERT:
        return emit(compiler, (struct yara_step){YARA_STEP_ASSERT, .arg = node->assertion});
    case YARA_NODE_CHOICE:
        return emit_choice(compiler, node);
    case YARA_NODE_REPEAT:
        return emit_repeat(compiler, node);
    case YARA_NODE_SEQUENCE:
        break;
    }
    for (const struct yara_node *child = node->child; child; child = child->next)
        if (!emit_node(compiler, child))
            return false;
    return true;
}

/* Adds the bytes that the steps from `at` can read first. Returns false if they might read none,
 * or when `*visits` runs out. */
static bool add_first_bytes(const struct compiler *compiler, uint32_t at, unsigned *visits,
                            struct byteset *set)
{
    while (*visits) {
        --*visits;
        const struct yara_step *step = &compiler->steps[at++];
        switch (step->op) {
        case YARA_STEP_BYTES: {
            assert(compiler->bytes);
            uint8_t value = compiler->bytes[step->arg];
            unsigned free_bits = (uint8_t)~compiler->bytes[step->arg + step->min], bits = 0;
            do /* This visits each subset of the free bits. */
                byteset_add(set, (uint8_t)(value | bits));
            while ((bits = (bits - free_bits) & free_bits));
            return true;
        }
        case YARA_STEP_REPEAT:
            byteset_union(set, &compiler->builder->classes->items[step->arg].set);
            if (step->min)
                return true;
            break;
        case YARA_STEP_CHOICE:
        case YARA_STEP_LOOP:
            if (!add_first_bytes(compiler, step->arg, visits, set))
                return false;
            break;
        case YARA_STEP_JUMP:
            at = step->arg;
            break;
        case YARA_STEP_ASSERT:
            break;
        default:
            return false;
        }
    }
    return false;
}

static uint32_t first_class(const struct compiler *compiler, uint32_t at)
{
    struct byteset set = {0};
    unsigned visits = MAX_LOOKAHEAD;
    return add_first_bytes(compiler, at, &visits, &set)
               ? yara_class_of_set(compiler->builder->classes, &set)
               : YARA_NONE;
}

/* How much YARA likes up to four characters from `first` as its own atom. */
static int rank_characters(const struct compiler *compiler, const struct yara_step *step,
                           size_t first)
{
    assert(compiler->bytes);
    const uint8_t *values = compiler->bytes + step->arg, *masks = values + step->min;
    size_t width = 1U + compiler->pattern->wide;
    struct byteset seen = {0};
    int rank = 0;
    for (size_t i = first; i < MIN(first + 4 * width, step->min) && (masks[i] | 0x20) == 0xff;
         i += width) {
        uint8_t c = values[i];
        rank += c == 0x00 || c == ' ' || c == 0xcc || c == 0xff ? 12 : ascii_is_letter(c) ? 18 : 20;
        byteset_add(&seen, c);
    }
    return rank + 2 * (int)byteset_count(&seen);
}

/* YARA matches outwards from each place of its atom: every way to the left, and to the right only
 * the preferred way. That shows when `fullword` rejects an end, so this finds the step of that
 * atom. /a.*?bcd/ fullword is found in "a bcde bcd", and /abc.*?d/ fullword is not. */
static uint32_t find_pivot(const struct compiler *compiler)
{
    uint32_t pivot = 0, optional_until = 0;
    int best = 0;
    for (uint32_t i = 0; i < compiler->count; i++) {
        const struct yara_step *step = &compiler->steps[i];
        if (step->op == YARA_STEP_CHOICE || step->op == YARA_STEP_LOOP ||
            step->op == YARA_STEP_JUMP)
            optional_until = MAX(optional_until, step->arg);
        if (step->op != YARA_STEP_BYTES || i < optional_until)
            continue;
        for (size_t first = 0; first < step->min; first += 1U + compiler->pattern->wide) {
            int rank = rank_characters(compiler, step, first);
            pivot = rank > best ? i : pivot;
            best = MAX(best, rank);
        }
    }
    return pivot;
}

bool yara_compile_steps(struct yara_tree_builder *builder, struct arena *keep,
                        const struct yara_node *tree, struct yara_pattern *pattern)
{
    struct compiler compiler = {.builder = builder, .pattern = pattern};
    bool ok =
        emit_node(&compiler, tree) && emit(&compiler, (struct yara_step){.op = YARA_STEP_MATCH});
    if (ok) {
        for (uint32_t i = 0; i < compiler.count; i++)
            if (compiler.steps[i].op == YARA_STEP_REPEAT)
                compiler.steps[i].follow = first_class(&compiler, i + 1);
        pattern->first = first_class(&compiler, 0);
        if (pattern->fullword && compiler.count > 2)
            pattern->pivot = find_pivot(&compiler);
        pattern->at_start =
            compiler.steps->op == YARA_STEP_ASSERT && compiler.steps->arg == YARA_AT_START;
        pattern->steps = arena_copy(keep, compiler.steps, compiler.count * sizeof *compiler.steps);
        pattern->bytes = arena_copy(keep, compiler.bytes, compiler.byte_count);
        ok = pattern->steps && pattern->bytes;
    }
    free(compiler.steps);
    free(compiler.bytes);
    free(compiler.pending);
    return ok;
}
