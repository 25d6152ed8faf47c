/* Many rules begin with the same cheap test, such as uint16(0) == 0x5a4d. A guard is such a test,
 * with the rules that cannot hold without it. It is evaluated once for each input, and where it
 * fails it removes all those rules from the candidates, 64 at a time. */
#include "core/base/index_table.h"
#include "core/base/search.h"
#include "core/yara/set.h"

enum {
    MAX_GUARDS = 32,
    LEAST_RULES = 6, /* A test that saves fewer evaluations is not worth a bit for every rule. */
    MAX_WEIGHT = 64,
};

/* Whether the value comes in a few steps from the input's size, name and headers alone. */
static bool is_cheap(const struct yara_set *set, const struct yara_expr *expr)
{
    if (expr->op == YARA_OP_RULE) {
        const struct yara_rule *rule = &set->rules[expr->index];
        return !rule->refers_to_rules && rule->condition->weight <= MAX_WEIGHT &&
               is_cheap(set, rule->condition);
    }
    bool is_member = expr->op == YARA_OP_FIELD || expr->op == YARA_OP_CALL;
    if ((expr->op >= YARA_OP_FOUND && expr->op <= YARA_OP_FOR_ITEMS) ||
        expr->op == YARA_OP_MATCHES || expr->type == YARA_REGEX ||
        (is_member && (expr->field->part || expr->field->is_heavy)))
        return false;
    for (uint32_t i = 0; i < expr->count; i++)
        if (!is_cheap(set, expr->operands[i]))
            return false;
    return true;
}

/* What a node of a cheap test holds beside its operands. */
static struct span contents_of(const struct yara_expr *expr)
{
    if (expr->op == YARA_OP_CONSTANT && expr->type == YARA_STRING)
        return yara_span(expr->constant);
    if (expr->op == YARA_OP_CONSTANT)
        return (struct span){(const uint8_t *)&expr->constant.integer,
                             sizeof expr->constant.integer};
    if (expr->op == YARA_OP_CALL)
        return (struct span){(const uint8_t *)&expr->field, sizeof(const struct yara_field *)};
    return (struct span){(const uint8_t *)&expr->index, sizeof expr->index};
}

static uint64_t hash_of(const struct yara_expr *expr)
{
    uint64_t hash = expr->op;
    for (uint32_t i = 0; i < expr->count; i++)
        hash = hash * 31 + hash_of(expr->operands[i]);
    return strmap_hash(hash, contents_of(expr));
}

static bool is_same(const struct yara_expr *a, const struct yara_expr *b)
{
    if (a->op != b->op || a->type != b->type || a->module != b->module || a->count != b->count)
        return false;
    struct span first = contents_of(a), second = contents_of(b);
    bool same = first.len == second.len && memcmp(first.data, second.data, first.len) == 0;
    for (uint32_t i = 0; same && i < a->count; i++)
        same = is_same(a->operands[i], b->operands[i]);
    return same;
}

struct test {
    const struct yara_expr *expr;
    uint32_t worth;  /* The rules with this test that would be evaluated for every input. */
    uint32_t number; /* Its place before the tests were sorted. */
};

struct survey {
    struct test *tests;
    size_t test_count, test_capacity;
    struct index_table table;
    uint64_t *uses; /* Each is a test's number << 32 | a rule. */
    size_t use_count, use_capacity;
};

static bool note_use(struct survey *survey, const struct yara_set *set,
                     const struct yara_expr *expr, uint32_t rule)
{
    if (expr->weight > MAX_WEIGHT || !is_cheap(set, expr))
        return true;
    if (!index_table_reserve(&survey->table, 1) ||
        !ARRAY_RESERVE(survey->tests, survey->test_capacity, survey->test_count + 1) ||
        !ARRAY_RESERVE(survey->uses, survey->use_capacity, survey->use_count + 1))
        return false;
    struct index_table_probe probe = index_table_probe(hash_of(expr));
    uint32_t number;
    bool known = false;
    while (!known && index_table_next(&survey->table, &probe, &number))
        known = is_same(survey->tests[number].expr, expr);
    if (!known) {
        number = (uint32_t)survey->test_count++;
        survey->tests[number] = (struct test){.expr = expr, .number = number};
        index_table_add(&survey->table, &probe, number);
    }
    survey->tests[number].worth += yara_rule_bit(set->needs_no_hit, rule);
    survey->uses[survey->use_count++] = (uint64_t)number << 32 | rule;
    return true;
}

static int compare_worth(const void *first, const void *second)
{
    const struct test *a = first, *b = second;
    return a->worth != b->worth ? SEARCH_ORDER(b->worth, a->worth)
                                : SEARCH_ORDER(a->number, b->number);
}

static bool add_guard(struct yara_set *set, const struct survey *survey, const struct test *test)
{
    size_t size = yara_rule_words(set) * sizeof(uint64_t);
    uint64_t *rules = arena_alloc(&set->arena, size);
    if (!rules)
        return false;
    memset(rules, 0, size);
    for (size_t i = 0; i < survey->use_count; i++)
        if (survey->uses[i] >> 32 == test->number)
            rules[(uint32_t)survey->uses[i] / 64] |= UINT64_C(1) << survey->uses[i] % 64;
    set->guards[set->guard_count++] = (struct yara_guard){test->expr, rules};
    return true;
}

bool yara_find_guards(struct yara_set *set)
{
    struct survey survey = {0};
    bool ok = (set->guards = arena_alloc(&set->arena, MAX_GUARDS * sizeof *set->guards));
    for (uint32_t rule = 0; ok && rule < set->rule_count; rule++) {
        const struct yara_expr *condition = set->rules[rule].condition;
        for (uint32_t i = 0; ok && condition->op == YARA_OP_AND && i < condition->count; i++)
            ok = note_use(&survey, set, condition->operands[i], rule);
    }
    if (survey.test_count)
        qsort(survey.tests, survey.test_count, sizeof *survey.tests, compare_worth);
    for (size_t i = 0; ok && i < MIN(survey.test_count, (size_t)MAX_GUARDS); i++)
        ok = survey.tests[i].worth < LEAST_RULES || add_guard(set, &survey, &survey.tests[i]);
    index_table_fini(&survey.table);
    free(survey.tests);
    free(survey.uses);
    return ok;
}

void yara_apply_guards(struct yara_scratch *scratch)
{
    const struct yara_set *set = scratch->set;
    for (const struct yara_guard *guard = set->guards; guard < set->guards + set->guard_count;
         guard++)
        if (yara_evaluate(scratch, guard->test) == YARA_NO)
            for (size_t i = 0; i < yara_rule_words(set); i++)
                scratch->candidates[i] &= ~guard->rules[i];
}
