/* The grammar of conditions. From the loosest to the tightest:
 *
 *     or;  and;  not, defined;  comparisons, `of`, loops, $a;  |  ^  &;  << >>;  + -;  * \ %;  - ~
 *
 * So unlike in C, `x & 1 == 1` compares the result of the &. */
#include "core/yara/parse/parser.h"

struct operator_row {
    const char *text;
    enum yara_op op;
    unsigned precedence;
};

static const struct operator_row arithmetic[] = {
    {"|", YARA_OP_BIT_OR, 1},
    {"^", YARA_OP_BIT_XOR, 2},
    {"&", YARA_OP_BIT_AND, 3},
    {"<<", YARA_OP_SHIFT_LEFT, 4},
    {">>", YARA_OP_SHIFT_RIGHT, 4},
    {"+", YARA_OP_ADD, 5},
    {"-", YARA_OP_SUBTRACT, 5},
    {"*", YARA_OP_MULTIPLY, 6},
    {"\\", YARA_OP_DIVIDE, 6},
    {"%", YARA_OP_MODULO, 6},
    {0},
};

static const struct operator_row tests[] = {
    {"==", .op = YARA_OP_EQUAL},
    {"!=", .op = YARA_OP_UNEQUAL},
    {"<", .op = YARA_OP_LESS},
    {"<=", .op = YARA_OP_AT_MOST},
    {">", .op = YARA_OP_GREATER},
    {">=", .op = YARA_OP_AT_LEAST},
    {"contains", .op = YARA_OP_CONTAINS},
    {"icontains", .op = YARA_OP_ICONTAINS},
    {"startswith", .op = YARA_OP_STARTS_WITH},
    {"istartswith", .op = YARA_OP_ISTARTS_WITH},
    {"endswith", .op = YARA_OP_ENDS_WITH},
    {"iendswith", .op = YARA_OP_IENDS_WITH},
    {"iequals", .op = YARA_OP_IEQUALS},
    {"matches", .op = YARA_OP_MATCHES},
    {0},
};

static const struct operator_row *seen_operator(const struct yara_parser *parser,
                                                const struct operator_row *rows)
{
    while (rows->text && !yara_sees(parser, rows->text))
        rows++;
    return rows->text ? rows : NULL;
}

/* Calls a function of the grammar, unless the recursion is already too deep. */
static struct yara_expr *descend(struct yara_parser *parser,
                                 struct yara_expr *(*parse)(struct yara_parser *))
{
    if (parser->depth == YARA_MAX_NESTING)
        return yara_fail(parser, parser->token.text.data, "the condition is nested too deeply");
    parser->depth++;
    struct yara_expr *expr = parse(parser);
    parser->depth--;
    return expr;
}

/* ---- Values ---- */

/* The keyword is int8 or one of its kin, up to uint32be. */
static struct yara_expr *parse_read(struct yara_parser *parser)
{
    struct span name = parser->token.text;
    bool is_signed = name.data[0] == 'i';
    uint8_t digit = name.data[is_signed ? 3 : 4];
    if (!yara_advance(parser) || !yara_expect(parser, "("))
        return NULL;
    struct yara_expr *offset = yara_parse_integer(parser);
    struct yara_expr *read = offset && yara_expect(parser, ")")
                                 ? yara_node(parser, YARA_OP_READ, YARA_INTEGER, &offset, 1)
                                 : NULL;
    if (read)
        read->index = (digit == '8'   ? 1
                       : digit == '1' ? 2
                                      : 4) |
                      (is_signed ? YARA_READ_SIGNED : 0) |
                      (name.data[name.len - 1] == 'e' ? YARA_READ_BIG_ENDIAN : 0);
    return read;
}

static struct yara_expr *parse_literal(struct yara_parser *parser)
{
    struct yara_token token = parser->token;
    if (token.kind == YARA_TOKEN_TEXT &&
        !(token.value.bytes = arena_copy(&parser->set->arena, token.value.bytes, token.value.len)))
        return yara_nomem(parser);
    enum yara_type type = token.kind == YARA_TOKEN_TEXT    ? YARA_STRING
                          : token.kind == YARA_TOKEN_FLOAT ? YARA_FLOAT
                                                           : YARA_INTEGER;
    return yara_advance(parser) ? yara_constant(parser, type, token.value) : NULL;
}

static struct yara_expr *parse_operand(struct yara_parser *parser)
{
    struct yara_token token = parser->token;
    if (token.kind == YARA_TOKEN_INTEGER || token.kind == YARA_TOKEN_FLOAT ||
        token.kind == YARA_TOKEN_TEXT)
        return parse_literal(parser);
    if (token.kind == YARA_TOKEN_REGEX)
        return yara_parse_regex_constant(parser);
    if (token.kind == YARA_TOKEN_STRING_NAME)
        return yara_parse_string_use(parser);
    if (token.kind == YARA_TOKEN_NAME) {
        struct yara_expr *named = yara_parse_name(parser);
        if (named && named->type >= YARA_STRUCT)
            return yara_fail(parser, token.text.data, "expected a value, found %s",
                             yara_type_name(named->type));
        return named;
    }
    if (yara_accept(parser, "(")) {
        struct yara_expr *inner = yara_parse_expression(parser);
        return inner && yara_expect(parser, ")") ? inner : NULL;
    }
    if (yara_accept(parser, "-") || yara_accept(parser, "~")) {
        struct yara_expr *operand = descend(parser, parse_operand);
        return yara_operation(parser, &token,
                              *token.text.data == '-' ? YARA_OP_NEGATE : YARA_OP_BIT_NOT, operand,
                              operand);
    }
    if (yara_accept(parser, "true") || yara_accept(parser, "false"))
        return yara_constant(parser, YARA_BOOLEAN, yara_integer(*token.text.data == 't'));
    if (yara_accept(parser, "filesize") || yara_accept(parser, "entrypoint"))
        return yara_node(parser, *token.text.data == 'f' ? YARA_OP_FILESIZE : YARA_OP_ENTRYPOINT,
                         YARA_INTEGER, NULL, 0);
    if (token.kind == YARA_TOKEN_KEYWORD &&
        (span_is(span_head(token.text, 3), "int") || span_is(span_head(token.text, 4), "uint")))
        return parse_read(parser);
    return yara_unexpected(parser, "a value or a condition");
}

/* Whether the current token is the % of "50% of", and no remainder. */
static bool sees_percentage(const struct yara_parser *parser)
{
    const uint8_t *at = parser->at, *end = parser->text.data + parser->text.len;
    return yara_sees(parser, "%") && yara_skip_blanks(&at, end) && end - at >= 2 &&
           memcmp(at, "of", 2) == 0 && (end - at == 2 || !ascii_is_word(at[2]));
}

static struct yara_expr *parse_arithmetic(struct yara_parser *parser, unsigned least_precedence)
{
    struct yara_expr *left = descend(parser, parse_operand);
    for (const struct operator_row *row; left && (row = seen_operator(parser, arithmetic)) &&
                                         row->precedence >= least_precedence &&
                                         !sees_percentage(parser);) {
        struct yara_token token = parser->token;
        yara_advance(parser);
        left = yara_operation(parser, &token, row->op, left,
                              parse_arithmetic(parser, row->precedence + 1));
    }
    return left;
}

struct yara_expr *yara_parse_value(struct yara_parser *parser)
{
    return parse_arithmetic(parser, 0);
}

struct yara_expr *yara_parse_integer(struct yara_parser *parser)
{
    const uint8_t *at = parser->token.text.data;
    return yara_require(parser, at, yara_parse_value(parser), YARA_INTEGER);
}

bool yara_finish_range(struct yara_parser *parser, const uint8_t *at, struct yara_expr *low)
{
    if (!yara_push(parser, yara_require(parser, at, low, YARA_INTEGER)) ||
        !yara_expect(parser, ".."))
        return false;
    struct yara_expr *high = yara_parse_integer(parser);
    if (!yara_push(parser, high) || !yara_expect(parser, ")"))
        return false;
    if (!yara_is_integer_constant(low) || !yara_is_integer_constant(high))
        return true;
    if (low->constant.integer > high->constant.integer)
        return yara_fail(parser, at, "the range ends before it starts");
    return low->constant.integer >= 0 || yara_fail(parser, at, "the range starts below zero");
}

bool yara_parse_place(struct yara_parser *parser)
{
    if (yara_accept(parser, "at"))
        return yara_push(parser, yara_parse_integer(parser));
    if (!yara_accept(parser, "in"))
        return true;
    if (!yara_expect(parser, "("))
        return false;
    const uint8_t *at = parser->token.text.data;
    return yara_finish_range(parser, at, yara_parse_value(parser));
}

/* ---- Conditions ---- */

static struct yara_expr *parse_test(struct yara_parser *parser)
{
    struct yara_token token = parser->token;
    if (yara_accept(parser, "not") || yara_accept(parser, "defined")) {
        struct yara_expr *operand = yara_as_boolean(parser, descend(parser, parse_test));
        enum yara_op op = *token.text.data == 'n' ? YARA_OP_NOT : YARA_OP_DEFINED;
        return operand ? yara_node(parser, op, YARA_BOOLEAN, &operand, 1) : NULL;
    }
    if (yara_accept(parser, "for"))
        return descend(parser, yara_parse_loop);
    struct yara_expr *quantifier = yara_accept_quantifier(parser);
    struct yara_expr *left = quantifier ? quantifier : yara_parse_value(parser);
    if (quantifier || (left && (yara_sees(parser, "of") || yara_sees(parser, "%"))))
        return yara_parse_of(parser, token.text.data, left);
    const struct operator_row *row = left ? seen_operator(parser, tests) : NULL;
    if (!row)
        return left;
    token = parser->token;
    yara_advance(parser);
    return yara_operation(parser, &token, row->op, left, yara_parse_value(parser));
}

/* A chain of `and` or of `or` becomes one node, so its length adds nothing to the depth. */
static struct yara_expr *parse_chain(struct yara_parser *parser, enum yara_op op)
{
    const char *word = op == YARA_OP_OR ? "or" : "and";
    size_t base = parser->stack_count;
    do {
        struct yara_expr *operand =
            op == YARA_OP_OR ? parse_chain(parser, YARA_OP_AND) : parse_test(parser);
        if (!operand || (parser->stack_count == base && !yara_sees(parser, word)))
            return operand;
        for (uint32_t i = 0; operand->op == op && i < operand->count; i++)
            if (!yara_push(parser, operand->operands[i]))
                return NULL;
        if (operand->op != op && !yara_push(parser, yara_as_boolean(parser, operand)))
            return NULL;
    } while (yara_accept(parser, word));
    return yara_node_of_stack(parser, op, YARA_BOOLEAN, base);
}

struct yara_expr *yara_parse_expression(struct yara_parser *parser)
{
    return parse_chain(parser, YARA_OP_OR);
}

struct yara_expr *yara_parse_boolean(struct yara_parser *parser)
{
    return yara_as_boolean(parser, yara_parse_expression(parser));
}
