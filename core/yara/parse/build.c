/* Makes the nodes of conditions: checks the operands' types, and folds integer constants. */
#include "core/yara/parse/parser.h"

const char *yara_type_name(enum yara_type type)
{
    static const char *const names[] = {"an integer", "a float",     "a string", "a boolean",
                                        "a regex",    "a structure", "an array", "a dictionary"};
    assert(type < ARRAY_LEN(names));
    return names[type];
}

struct yara_expr *yara_node(struct yara_parser *parser, enum yara_op op, enum yara_type type,
                            struct yara_expr *const *operands, size_t count)
{
    struct yara_expr *expr =
        arena_alloc(&parser->set->arena, sizeof *expr + count * sizeof(struct yara_expr *));
    if (!expr)
        return yara_nomem(parser);
    memset(expr, 0, sizeof *expr);
    expr->op = (uint8_t)op;
    expr->type = (uint8_t)type;
    expr->count = (uint32_t)count;
    expr->weight = 1;
    for (size_t i = 0; i < count; i++) {
        if (operands[i]->depth == YARA_MAX_EXPRESSION_DEPTH)
            return yara_fail(parser, parser->token.text.data, "the condition is nested too deeply");
        expr->operands[i] = operands[i];
        expr->depth = MAX(expr->depth, operands[i]->depth + 1);
        expr->weight = yara_length_cap((uint64_t)expr->weight + operands[i]->weight);
    }
    return expr;
}

struct yara_expr *yara_constant(struct yara_parser *parser, enum yara_type type,
                                struct yara_value value)
{
    struct yara_expr *expr = yara_node(parser, YARA_OP_CONSTANT, type, NULL, 0);
    if (expr)
        expr->constant = value;
    return expr;
}

bool yara_push(struct yara_parser *parser, struct yara_expr *expr)
{
    if (!expr)
        return false;
    if (!array_reserve(&parser->stack, &parser->stack_capacity, parser->stack_count + 1,
                       sizeof(struct yara_expr *)))
        return yara_nomem(parser);
    parser->stack[parser->stack_count++] = expr;
    return true;
}

struct yara_expr *yara_node_of_stack(struct yara_parser *parser, enum yara_op op,
                                     enum yara_type type, size_t base)
{
    size_t count = parser->stack_count - base;
    parser->stack_count = base;
    return yara_node(parser, op, type, count ? parser->stack + base : NULL, count);
}

struct yara_expr *yara_require(struct yara_parser *parser, const uint8_t *at,
                               struct yara_expr *expr, enum yara_type type)
{
    if (!expr || expr->type == type)
        return expr;
    return yara_fail(parser, at, "expected %s, found %s", yara_type_name(type),
                     yara_type_name(expr->type));
}

struct yara_expr *yara_as_boolean(struct yara_parser *parser, struct yara_expr *expr)
{
    /* A number is true unless it is zero, and needs no conversion. */
    if (!expr || expr->type != YARA_STRING)
        return expr;
    return yara_node(parser, YARA_OP_NOT_EMPTY, YARA_BOOLEAN, &expr, 1);
}

static bool is_number(const struct yara_expr *expr)
{
    return expr->type == YARA_INTEGER || expr->type == YARA_FLOAT;
}

static bool accepts(enum yara_op op, const struct yara_expr *first, const struct yara_expr *second)
{
    bool strings = first->type == YARA_STRING && second->type == YARA_STRING;
    bool numbers = is_number(first) && is_number(second);
    if (op == YARA_OP_MATCHES)
        return first->type == YARA_STRING && second->type == YARA_REGEX;
    if (op >= YARA_OP_CONTAINS)
        return strings;
    if (yara_is_comparison(op))
        return strings || numbers;
    if (op == YARA_OP_NEGATE || (op >= YARA_OP_ADD && op <= YARA_OP_DIVIDE))
        return numbers;
    return first->type == YARA_INTEGER && second->type == YARA_INTEGER;
}

/* What is wrong with an operation on integers, as far as its constant operands show. */
static const char *constant_problem(enum yara_op op, const struct yara_expr *first,
                                    const struct yara_expr *second)
{
    if (first->type != YARA_INTEGER || !yara_is_integer_constant(second))
        return NULL;
    int64_t b = second->constant.integer, result;
    if ((op == YARA_OP_DIVIDE || op == YARA_OP_MODULO) && b == 0)
        return "this divides by zero";
    if ((op == YARA_OP_SHIFT_LEFT || op == YARA_OP_SHIFT_RIGHT) && b < 0)
        return "this shifts by a negative count";
    if (!yara_is_integer_constant(first))
        return NULL;
    int64_t a = first->constant.integer;
    bool overflows =
        (op == YARA_OP_ADD && __builtin_add_overflow(a, b, &result)) ||
        (op == YARA_OP_SUBTRACT && __builtin_sub_overflow(a, b, &result)) ||
        (op == YARA_OP_MULTIPLY && (__builtin_mul_overflow(a, b, &result) || result == INT64_MIN));
    return overflows ? "the result does not fit in 63 bits" : NULL;
}

/* A count that is compared with a constant need not go on far beyond it. */
static void limit_count(struct yara_expr *count, const struct yara_expr *other)
{
    if (count->op == YARA_OP_COUNT && yara_is_integer_constant(other))
        count->enough = (uint64_t)MAX(other->constant.integer, 0) + 1;
}

struct yara_expr *yara_operation(struct yara_parser *parser, const struct yara_token *token,
                                 enum yara_op op, struct yara_expr *first, struct yara_expr *second)
{
    if (!first || !second)
        return NULL;
    struct yara_expr *operands[] = {first, second};
    size_t count = first == second ? 1 : 2;
    if (!accepts(op, first, second))
        return yara_fail(parser, token->text.data, "'%.*s' cannot take %s%s%s",
                         SPAN_ARGS(token->text), yara_type_name(first->type),
                         count == 2 ? " and " : "", count == 2 ? yara_type_name(second->type) : "");
    const char *problem = constant_problem(op, first, second);
    if (problem)
        return yara_fail(parser, token->text.data, "%s", problem);
    bool is_test = op == YARA_OP_MATCHES || op >= YARA_OP_EQUAL;
    if (!is_test && yara_is_integer_constant(first) && yara_is_integer_constant(second)) {
        first->constant = yara_apply(op, YARA_INTEGER, first->constant, second->constant);
        return first;
    }
    if (is_number(first) && first->type != second->type) {
        struct yara_expr **integer = &operands[second->type == YARA_INTEGER];
        if (!(*integer = yara_node(parser, YARA_OP_TO_FLOAT, YARA_FLOAT, integer, 1)))
            return NULL;
    }
    if (yara_is_comparison(op)) {
        limit_count(first, second);
        limit_count(second, first);
    }
    return yara_node(parser, op, is_test ? YARA_BOOLEAN : operands[0]->type, operands, count);
}
