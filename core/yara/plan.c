/* Decides what the one pass looks for, which rules need a hit, and the order of operands.
 *
 * An atom that is long and rare costs the pass next to nothing, so all those are in the index. A
 * short or common one would slow the pass on every input. It is left out as long as its rule needs
 * some other hit anyway: in `$long and $short`, $short is searched for only in the few inputs that
 * hold $long. */
#include "core/base/error.h"
#include "core/base/search.h"
#include "core/yara/set.h"

enum {
    GOOD_ATOM_BYTES = 4,
    GOOD_ATOM_BITS = 20,
    LEAST_ATOM_BYTES = 3,
    LEAST_ATOM_BITS = 16,
    DEFAULT_MAX_BYTES = 1 << 30,
};

/* Rough times of operands, of which only the order matters. */
enum {
    COST_STRING = 8,     /* It may have hits to confirm. */
    COST_PART = 200,     /* A part of a module may have to be read. */
    COST_LOOP = 20,      /* A factor. */
    COST_SEARCH = 20000, /* The whole input may be searched. */
    COST_HEAVY = 200000,
};

/* ---- Whether a rule needs a hit ---- */

struct analysis {
    const struct yara_set *set;
    bool loop_is_indexed; /* Every string of the loop over strings is. */
};

static bool is_indexed(const struct analysis *analysis, const struct yara_expr *expr)
{
    return expr->index == YARA_NONE ? analysis->loop_is_indexed
                                    : analysis->set->strings[expr->index].indexed;
}

/* The value for an input without a hit, as far as it does not depend on the input. */
static struct yara_value value_without_hits(const struct analysis *analysis,
                                            const struct yara_expr *expr)
{
    if (expr->op == YARA_OP_CONSTANT)
        return expr->constant;
    if (expr->op == YARA_OP_COUNT && !expr->count && is_indexed(analysis, expr))
        return yara_integer(0);
    if ((expr->op == YARA_OP_OFFSET || expr->op == YARA_OP_LENGTH) && is_indexed(analysis, expr))
        return yara_undefined();
    if (expr->op == YARA_OP_READ)
        return value_without_hits(analysis, expr->operands[0]).state == YARA_UNDEFINED
                   ? yara_undefined()
                   : yara_unknown();
    if (expr->op < YARA_OP_TO_FLOAT)
        return yara_unknown();
    struct yara_value first = value_without_hits(analysis, expr->operands[0]);
    return yara_apply(expr->op, expr->operands[0]->type, first,
                      expr->count == 2 ? value_without_hits(analysis, expr->operands[1]) : first);
}

/* How many of `count` a quantifier needs at least. It is 0 if that is not known. */
static int64_t least_needed(const struct yara_expr *expr, uint32_t count)
{
    const struct yara_expr *quantifier = expr->operands[0];
    if (quantifier->op != YARA_OP_CONSTANT)
        return 0;
    if (quantifier->constant.state == YARA_UNDEFINED)
        return count;
    return expr->percent ? yara_share_of(quantifier->constant.integer, count)
                         : quantifier->constant.integer;
}

static uint32_t count_unindexed(const struct yara_set *set, const struct yara_expr *expr)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < expr->member_count; i++)
        count += !set->strings[expr->members[i]].indexed;
    return count;
}

static bool can_hold(const struct analysis *analysis, const struct yara_expr *expr);

static bool loop_can_hold(const struct analysis *analysis, const struct yara_expr *expr)
{
    struct analysis inside = *analysis;
    if (expr->op == YARA_OP_FOR_STRINGS)
        inside.loop_is_indexed = !count_unindexed(analysis->set, expr);
    if (expr->op == YARA_OP_FOR_RANGE) {
        struct yara_value has_rounds = yara_apply(YARA_OP_AT_MOST, YARA_INTEGER,
                                                  value_without_hits(analysis, expr->operands[2]),
                                                  value_without_hits(analysis, expr->operands[3]));
        if (has_rounds.state != YARA_UNKNOWN && !has_rounds.integer)
            return false;
    }
    return least_needed(expr, 1) <= 0 || can_hold(&inside, expr->operands[1]);
}

/* False only if the expression is sure to be false or undefined for an input without a hit. */
static bool can_hold(const struct analysis *analysis, const struct yara_expr *expr)
{
    switch (expr->op) {
    case YARA_OP_AND:
    case YARA_OP_OR:
        for (uint32_t i = 0; i < expr->count; i++)
            if (can_hold(analysis, expr->operands[i]) == (expr->op == YARA_OP_OR))
                return expr->op == YARA_OP_OR;
        return expr->op == YARA_OP_AND;
    case YARA_OP_FOUND:
        return !is_indexed(analysis, expr);
    case YARA_OP_OF_STRINGS:
        return count_unindexed(analysis->set, expr) >= least_needed(expr, expr->member_count);
    case YARA_OP_FOR_STRINGS:
    case YARA_OP_FOR_RANGE:
    case YARA_OP_FOR_LIST:
    case YARA_OP_FOR_ITEMS:
        return loop_can_hold(analysis, expr);
    default: {
        struct yara_value value = value_without_hits(analysis, expr);
        return value.state == YARA_UNKNOWN || (value.state == YARA_DEFINED && value.integer);
    }
    }
}

static bool needs_no_hit(const struct yara_set *set, const struct yara_rule *rule)
{
    return can_hold(&(struct analysis){.set = set}, rule->condition);
}

static void select_atoms(struct yara_set *set)
{
    for (size_t r = 0; r < set->rule_count; r++)
        for (uint32_t i = 0; i < set->rules[r].string_count; i++)
            yara_index_select(&set->strings[set->rules[r].strings[i].string], GOOD_ATOM_BYTES,
                              GOOD_ATOM_BITS);
    for (size_t r = 0; r < set->rule_count; r++) {
        const struct yara_rule *rule = &set->rules[r];
        if (!needs_no_hit(set, rule))
            continue;
        for (uint32_t i = 0; i < rule->string_count; i++)
            if (rule->strings[i].is_searched)
                yara_index_select(&set->strings[rule->strings[i].string], LEAST_ATOM_BYTES,
                                  LEAST_ATOM_BITS);
    }
}

/* ---- The order of operands ---- */

static int compare_costs(const void *a, const void *b)
{
    return SEARCH_ORDER((*(struct yara_expr *const *)a)->cost,
                        (*(struct yara_expr *const *)b)->cost);
}

static uint64_t string_cost(const struct yara_set *set, uint32_t string, bool at_one_offset)
{
    return string == YARA_NONE || at_one_offset || set->strings[string].indexed ? COST_STRING
                                                                                : COST_SEARCH;
}

/* Moves the strings that are in the index to the front of a set, and returns the set's cost. */
static uint64_t order_members(const struct yara_set *set, struct yara_expr *expr)
{
    bool at_one_offset = expr->op == YARA_OP_OF_STRINGS && expr->count == 2;
    uint64_t cost = 0;
    for (uint32_t i = 0, front = 0; i < expr->member_count; i++) {
        uint32_t member = expr->members[i];
        cost += string_cost(set, member, at_one_offset);
        if (set->strings[member].indexed) {
            expr->members[i] = expr->members[front];
            expr->members[front++] = member;
        }
    }
    return cost;
}

/* Sets the costs in a tree, and puts the cheapest operands of `and` and `or` first. */
static void order_operands(const struct yara_set *set, struct yara_expr *expr)
{
    uint64_t cost = 1;
    for (uint32_t i = 0; i < expr->count; i++) {
        order_operands(set, expr->operands[i]);
        cost += expr->operands[i]->cost;
    }
    if (expr->op == YARA_OP_AND || expr->op == YARA_OP_OR)
        qsort(expr->operands, expr->count, sizeof(struct yara_expr *), compare_costs);
    else if (expr->op >= YARA_OP_FOUND && expr->op <= YARA_OP_LENGTH)
        cost += string_cost(set, expr->index, expr->op == YARA_OP_FOUND && expr->count == 1);
    else if (expr->op == YARA_OP_OF_STRINGS || expr->op == YARA_OP_FOR_STRINGS)
        cost += order_members(set, expr);
    else if (expr->op == YARA_OP_OF_RULES)
        for (uint32_t i = 0; i < expr->member_count; i++)
            cost += expr->members[i] == YARA_OWN_RULE
                        ? 0
                        : set->rules[expr->members[i]].condition->cost;
    else if (expr->op == YARA_OP_RULE)
        cost += set->rules[expr->index].condition->cost;
    else if (expr->op == YARA_OP_FOR_RANGE || expr->op == YARA_OP_FOR_ITEMS)
        cost += (uint64_t)COST_LOOP * expr->operands[1]->weight + COST_PART;
    else if (expr->op == YARA_OP_FIELD || expr->op == YARA_OP_CALL)
        cost += expr->field->is_heavy ? COST_HEAVY : expr->field->part ? COST_PART : 0;
    expr->cost = yara_length_cap(cost);
}

/* ---- The plan ---- */

/* Lists the rules of each string, and the global rules of each namespace. */
static bool list_rules(struct yara_set *set)
{
    size_t total = set->rule_count + 1, count = 0;
    for (size_t r = 0; r < set->rule_count; r++)
        total += set->rules[r].string_count;
    uint64_t *pairs = malloc(total * sizeof *pairs);
    if (!pairs)
        return false;
    for (size_t r = 0; r < set->rule_count; r++)
        for (uint32_t i = 0; i < set->rules[r].string_count; i++)
            pairs[count++] = (uint64_t)set->rules[r].strings[i].string << 32 | r;
    bool ok = yara_lists_init(&set->rules_of_string, set->string_count, pairs, count);
    count = 0;
    for (size_t r = 0; r < set->rule_count; r++)
        if (set->rules[r].info.is_global)
            pairs[count++] = (uint64_t)set->rules[r].space << 32 | r;
    ok = ok && yara_lists_init(&set->globals_of_space, set->space_count, pairs, count);
    free(pairs);
    return ok;
}

enum riffle_code yara_plan(struct yara_set *set, const struct yara_load_options *options,
                           struct riffle_error *err)
{
    strmap_fini(&set->classes.by_set);
    set->needs_no_hit = calloc(yara_rule_words(set), sizeof *set->needs_no_hit);
    if (!set->needs_no_hit || !list_rules(set))
        return error_nomem(err);
    select_atoms(set);
    for (size_t r = 0; r < set->rule_count; r++) {
        order_operands(set, set->rules[r].condition);
        set->needs_no_hit[r / 64] |= (uint64_t)needs_no_hit(set, &set->rules[r]) << r % 64;
    }
    if (!yara_find_guards(set))
        return error_nomem(err);
    const struct build build = {
        .isa = cpu_isa(),
        .pool = options->pool,
        .threads = options->threads,
        .max_bytes = options->max_bytes ? options->max_bytes : DEFAULT_MAX_BYTES,
    };
    set->kernels = byte_kernels_for(build.isa);
    return yara_index_init(&set->index, set->strings, set->string_count, &build, err);
}
