/* `2 of ($a*)`, `any of (rule_*)`, and the loops that begin with `for`. */
#include "core/yara/parse/parser.h"

struct yara_expr *yara_accept_quantifier(struct yara_parser *parser)
{
    if (yara_accept(parser, "all"))
        return yara_constant(parser, YARA_INTEGER, yara_undefined());
    if (yara_accept(parser, "any"))
        return yara_constant(parser, YARA_INTEGER, yara_integer(1));
    if (yara_accept(parser, "none"))
        return yara_constant(parser, YARA_INTEGER, yara_integer(0));
    return NULL;
}

static bool check_quantifier(struct yara_parser *parser, const uint8_t *at,
                             struct yara_expr *quantifier, bool percent)
{
    if (!yara_require(parser, at, quantifier, YARA_INTEGER))
        return false;
    if (!yara_is_integer_constant(quantifier))
        return true;
    int64_t value = quantifier->constant.integer;
    if (percent && (value < 1 || value > 100))
        return yara_fail(parser, at, "a percentage must be from 1 to 100");
    return value >= 0 || yara_fail(parser, at, "a quantifier cannot be negative");
}

/* ---- Sets ---- */

static bool add_member(struct yara_parser *parser, uint32_t member)
{
    if (member == YARA_NONE)
        return false;
    if (!ARRAY_RESERVE(parser->members, parser->member_capacity, parser->member_count + 1))
        return yara_nomem(parser);
    parser->members[parser->member_count++] = member;
    return true;
}

static bool starts_with(struct span name, struct span prefix)
{
    return yara_same_name(span_head(name, prefix.len), prefix);
}

/* Adds the strings that a name such as $a or $a* stands for. */
static bool add_strings(struct yara_parser *parser, const uint8_t *at, struct span name)
{
    bool is_prefix = name.data[name.len - 1] == '*';
    size_t before = parser->member_count;
    for (size_t i = 0; i < parser->string_count; i++) {
        struct yara_declared_string *declared = &parser->strings[i];
        if (is_prefix ? !starts_with(declared->name, span_head(name, name.len - 1))
                      : !yara_same_name(declared->name, name))
            continue;
        declared->string.only_offset = -1;
        declared->is_used = declared->string.is_searched = true;
        if (!add_member(parser, declared->string.string))
            return false;
    }
    return parser->member_count > before ||
           yara_fail(parser, at, "the rule has no string %.*s", SPAN_ARGS(name));
}

/* Adds the earlier rules of the namespace whose names start with the prefix. */
static bool add_rules_by_prefix(struct yara_parser *parser, struct span prefix)
{
    const struct yara_set *set = parser->set;
    struct yara_source *source = &parser->loader->sources[parser->space];
    size_t before = parser->member_count;
    for (size_t i = 0; i < set->skipped.count; i++) {
        struct span name = span_of(set->skipped.items[i].id);
        if (starts_with(name, prefix) &&
            strmap_get(&parser->loader->rules, parser->space, name) == YARA_RULE_SKIPPED)
            return yara_unsupported(parser, prefix.data,
                                    "it needs the rule %.*s, which was skipped", SPAN_ARGS(name));
    }
    for (size_t i = 0; i < set->rule_count; i++) {
        struct span name = span_of(set->rules[i].info.name);
        if (set->rules[i].space == parser->space && starts_with(name, prefix) &&
            !add_member(parser, yara_refer_to_rule(parser, name)))
            return false;
    }
    /* The rule itself is a member too, and one that does not hold yet. */
    if (starts_with(parser->name, prefix) && !add_member(parser, YARA_OWN_RULE))
        return false;
    if (parser->member_count == before)
        return yara_fail(parser, prefix.data, "no earlier rule's name starts with '%.*s'",
                         SPAN_ARGS(prefix));
    prefix.data = arena_copy(&parser->loader->arena, prefix.data, prefix.len);
    if (!prefix.data ||
        !ARRAY_RESERVE(source->prefixes, source->prefix_capacity, source->prefix_count + 1))
        return yara_nomem(parser);
    source->prefixes[source->prefix_count++] = prefix;
    return true;
}

static bool parse_member(struct yara_parser *parser, bool of_rules)
{
    struct yara_token name = parser->token;
    if (!of_rules)
        return name.kind == YARA_TOKEN_STRING_NAME && *name.text.data == '$'
                   ? add_strings(parser, name.text.data, name.text) && yara_advance(parser)
                   : yara_unexpected(parser, "a string such as $a or $a*") != NULL;
    if (!yara_take(parser, YARA_TOKEN_NAME, "the name of a rule", &name))
        return false;
    if (yara_accept(parser, "*"))
        return add_rules_by_prefix(parser, name.text);
    return add_member(parser, yara_same_name(name.text, parser->name)
                                  ? YARA_OWN_RULE
                                  : yara_refer_to_rule(parser, name.text));
}

struct member_list {
    uint32_t *items;
    uint32_t count;
    bool of_rules;
};

static bool parse_set(struct yara_parser *parser, bool allows_rules, struct member_list *out)
{
    const uint8_t *at = parser->token.text.data;
    parser->member_count = 0;
    *out = (struct member_list){0};
    if (yara_accept(parser, "them")) {
        if (!parser->string_count)
            return yara_fail(parser, at, "the rule has no strings for 'them' to stand for");
        add_strings(parser, at, span_of("$*"));
    } else if (yara_expect(parser, "(")) {
        out->of_rules = allows_rules && parser->token.kind == YARA_TOKEN_NAME;
        while (parse_member(parser, out->of_rules) && yara_accept(parser, ","))
            continue;
        yara_expect(parser, ")");
    }
    if (parser->failure)
        return false;
    out->count = (uint32_t)parser->member_count;
    out->items = arena_copy(&parser->set->arena, parser->members, out->count * sizeof *out->items);
    return out->items || yara_nomem(parser);
}

static struct yara_expr *with_members(struct yara_expr *expr, const struct member_list *members)
{
    if (expr) {
        expr->members = members->items;
        expr->member_count = members->count;
        expr->weight = yara_length_cap((uint64_t)expr->weight + members->count);
    }
    return expr;
}

struct yara_expr *yara_parse_of(struct yara_parser *parser, const uint8_t *at,
                                struct yara_expr *quantifier)
{
    bool is_word =
        quantifier->op == YARA_OP_CONSTANT && quantifier->constant.state == YARA_UNDEFINED;
    bool percent = !is_word && yara_accept(parser, "%");
    size_t base = parser->stack_count;
    struct member_list members;
    if (!check_quantifier(parser, at, quantifier, percent) || !yara_expect(parser, "of") ||
        !parse_set(parser, true, &members) || !yara_push(parser, quantifier) ||
        (!percent && !members.of_rules && !yara_parse_place(parser)))
        return NULL;
    enum yara_op op = members.of_rules ? YARA_OP_OF_RULES : YARA_OP_OF_STRINGS;
    struct yara_expr *expr =
        with_members(yara_node_of_stack(parser, op, YARA_BOOLEAN, base), &members);
    if (expr)
        expr->percent = percent;
    return expr;
}

/* ---- Loops ---- */

/* Pushes the operands of a range or a list, after its "(". */
static bool parse_range_or_list(struct yara_parser *parser, enum yara_op *op)
{
    const uint8_t *at = parser->token.text.data;
    struct yara_expr *first = yara_parse_value(parser);
    *op = yara_sees(parser, "..") ? YARA_OP_FOR_RANGE : YARA_OP_FOR_LIST;
    if (*op == YARA_OP_FOR_RANGE)
        return yara_finish_range(parser, at, first);
    enum yara_type type = first && first->type == YARA_STRING ? YARA_STRING : YARA_INTEGER;
    bool ok = yara_push(parser, yara_require(parser, at, first, type));
    while (ok && yara_accept(parser, ",")) {
        at = parser->token.text.data;
        ok = yara_push(parser, yara_require(parser, at, yara_parse_value(parser), type));
    }
    return ok && yara_expect(parser, ")");
}

static bool declare_variable(struct yara_parser *parser, struct span name,
                             const struct yara_expr *like)
{
    for (unsigned i = 0; i < parser->variable_count; i++)
        if (yara_same_name(parser->variables[i].name, name))
            return yara_fail(parser, name.data, "the variable '%.*s' is already in use",
                             SPAN_ARGS(name));
    assert(parser->variable_count < YARA_MAX_VARIABLES);
    parser->variables[parser->variable_count++] = (struct yara_variable){name, like};
    return like;
}

/* Reads "i in ..." or "key, value in ...". It pushes the operands and declares the variables. */
static bool parse_iteration(struct yara_parser *parser, enum yara_op *op)
{
    struct yara_token names[2];
    size_t count = 0, first = parser->stack_count;
    do {
        if (!yara_take(parser, YARA_TOKEN_NAME, "'of' or the name of a variable", &names[count++]))
            return false;
    } while (count < 2 && yara_accept(parser, ","));
    if (!yara_expect(parser, "in"))
        return false;
    const uint8_t *at = parser->token.text.data;
    *op = YARA_OP_FOR_ITEMS;
    if (yara_accept(parser, "(") ? !parse_range_or_list(parser, op)
                                 : !yara_push(parser, yara_parse_name(parser)))
        return false;
    const struct yara_expr *source = parser->stack[first];
    bool is_dictionary = source->type == YARA_DICTIONARY;
    if (*op == YARA_OP_FOR_ITEMS && source->type != YARA_ARRAY && !is_dictionary)
        return yara_fail(parser, at, "expected an array or a dictionary, found %s",
                         yara_type_name(source->type));
    if (count != (is_dictionary ? 2 : 1))
        return yara_fail(parser, names[0].text.data, "this loop needs %s",
                         is_dictionary ? "two variables: a key and a value" : "one variable");
    if (*op != YARA_OP_FOR_ITEMS)
        return declare_variable(parser, names[0].text, source);
    struct yara_expr *item =
        yara_node(parser, YARA_OP_ITEM, is_dictionary ? YARA_STRING : YARA_STRUCT, NULL, 0);
    if (!item)
        return false;
    item->module = source->module;
    item->field = source->field;
    return declare_variable(parser, names[0].text, item) &&
           (count == 1 || declare_variable(parser, names[1].text, item));
}

struct yara_expr *yara_parse_loop(struct yara_parser *parser)
{
    const uint8_t *at = parser->token.text.data;
    if (parser->loop_depth == YARA_MAX_LOOP_DEPTH)
        return yara_fail(parser, at, "loops may be nested at most 8 deep");
    parser->loop_depth++;
    struct yara_expr *quantifier = yara_accept_quantifier(parser);
    quantifier = quantifier ? quantifier : yara_parse_value(parser);
    size_t base = parser->stack_count;
    unsigned first_variable = parser->variable_count;
    bool was_in_string_loop = parser->in_string_loop;
    struct member_list members = {0};
    enum yara_op op = YARA_OP_FOR_STRINGS;
    /* The second push holds the place of the body. */
    if (!check_quantifier(parser, at, quantifier, false) || !yara_push(parser, quantifier) ||
        !yara_push(parser, quantifier))
        return NULL;
    if (yara_sees(parser, "of") && was_in_string_loop)
        return yara_fail(parser, at, "one 'for ... of' cannot stand within another");
    if (yara_accept(parser, "of") ? !parse_set(parser, false, &members)
                                  : !parse_iteration(parser, &op))
        return NULL;
    parser->in_string_loop |= op == YARA_OP_FOR_STRINGS;
    struct yara_expr *body =
        yara_expect(parser, ":") && yara_expect(parser, "(") ? yara_parse_boolean(parser) : NULL;
    if (!body || !yara_expect(parser, ")"))
        return NULL;
    parser->stack[base + 1] = body;
    parser->in_string_loop = was_in_string_loop;
    parser->variable_count = first_variable;
    parser->loop_depth--;
    struct yara_expr *loop =
        with_members(yara_node_of_stack(parser, op, YARA_BOOLEAN, base), &members);
    if (loop)
        loop->index = first_variable;
    return loop;
}
