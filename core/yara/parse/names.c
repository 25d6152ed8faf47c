/* What the names in a condition stand for: strings, variables, rules, and the fields of modules. */
#include "core/base/suggest.h"
#include "core/yara/parse/parser.h"

enum {
    MAX_CHAIN_LENGTH = 3 /* Of rules that are evaluated within the evaluation of one another. */
};

/* ---- Strings ---- */

/* The string that a token such as #a names. NULL for the one that a loop is at, or on failure. */
static struct yara_declared_string *find_string(struct yara_parser *parser, struct span token)
{
    size_t index = strmap_get(&parser->string_names, 0, span_from(token, 1));
    if (token.len == 1 && !parser->in_string_loop)
        yara_fail(parser, token.data, "a bare '%c' may stand only within 'for ... of'",
                  *token.data);
    else if (token.len > 1 && index == STRMAP_ABSENT)
        yara_fail(parser, token.data, "the rule has no string $%.*s",
                  SPAN_ARGS(span_from(token, 1)));
    return index == STRMAP_ABSENT ? NULL : &parser->strings[index];
}

/* Pushes the number in @a[2] or !a[2], which is 1 if there is none. */
static bool parse_match_number(struct yara_parser *parser)
{
    if (!yara_accept(parser, "["))
        return yara_push(parser, yara_constant(parser, YARA_INTEGER, yara_integer(1)));
    return yara_push(parser, yara_parse_integer(parser)) && yara_expect(parser, "]");
}

struct yara_expr *yara_parse_string_use(struct yara_parser *parser)
{
    struct span token = parser->token.text;
    struct yara_declared_string *declared = find_string(parser, token);
    enum yara_op op = *token.data == '$'   ? YARA_OP_FOUND
                      : *token.data == '#' ? YARA_OP_COUNT
                      : *token.data == '@' ? YARA_OP_OFFSET
                                           : YARA_OP_LENGTH;
    size_t base = parser->stack_count;
    if (parser->failure || !yara_advance(parser))
        return NULL;
    bool has_place = op == YARA_OP_FOUND || (op == YARA_OP_COUNT && yara_sees(parser, "in"));
    if (has_place ? !yara_parse_place(parser) : op != YARA_OP_COUNT && !parse_match_number(parser))
        return NULL;
    struct yara_expr *expr =
        yara_node_of_stack(parser, op, op == YARA_OP_FOUND ? YARA_BOOLEAN : YARA_INTEGER, base);
    if (!expr)
        return NULL;
    expr->index = declared ? declared->string.string : YARA_NONE;
    expr->enough = UINT64_MAX;
    if (declared) {
        struct yara_rule_string *string = &declared->string;
        bool is_at = op == YARA_OP_FOUND && expr->count == 1;
        int64_t offset = is_at && yara_is_integer_constant(expr->operands[0])
                             ? expr->operands[0]->constant.integer
                             : -1;
        string->only_offset = !declared->is_used || string->only_offset == offset ? offset : -1;
        string->is_searched |= !is_at;
        declared->is_used = true;
    }
    return expr;
}

/* ---- Rules ---- */

uint32_t yara_refer_to_rule(struct yara_parser *parser, struct span name)
{
    size_t index = strmap_get(&parser->loader->rules, parser->space, name);
    if (index == STRMAP_ABSENT)
        index = yara_find_foreign_rule(parser, name);
    if (index == STRMAP_ABSENT)
        yara_fail(parser, name.data,
                  "'%.*s' is no earlier rule, imported module or external variable (see --define)",
                  SPAN_ARGS(name));
    else if (index == YARA_RULE_SKIPPED)
        yara_unsupported(parser, name.data, "it needs the rule %.*s, which was skipped",
                         SPAN_ARGS(name));
    if (parser->failure)
        return YARA_NONE;
    struct yara_rule *rule = &parser->set->rules[index];
    parser->refers_to_rules = true;
    rule->is_eager |= rule->chain_length == MAX_CHAIN_LENGTH;
    if (!rule->is_eager)
        parser->chain_length = (uint8_t)MAX(parser->chain_length, rule->chain_length + 1);
    return (uint32_t)index;
}

/* ---- Modules ---- */

static struct yara_expr *from_module(struct yara_expr *expr, unsigned module,
                                     const struct yara_field *field)
{
    if (expr) {
        expr->module = (uint8_t)module;
        expr->field = field;
    }
    return expr;
}

static struct yara_expr *parse_call(struct yara_parser *parser, struct yara_expr *owner,
                                    const struct yara_field *function, struct span name)
{
    char given[YARA_MAX_ARGUMENTS + 2] = "";
    size_t base = parser->stack_count, count = 0;
    if (!yara_expect(parser, "(") || !yara_push(parser, owner))
        return NULL;
    while (!yara_sees(parser, ")") && count <= YARA_MAX_ARGUMENTS) {
        struct yara_expr *argument =
            !count || yara_expect(parser, ",") ? yara_parse_expression(parser) : NULL;
        if (!argument || !yara_push(parser, argument))
            return NULL;
        assert(argument->type <= YARA_REGEX);
        given[count++] = "ifsbr"[argument->type];
    }
    for (const struct yara_field *form = function;
         form->name && strcmp(form->name, function->name) == 0; form++)
        if (strcmp(form->takes, given) == 0 && yara_advance(parser))
            return from_module(yara_node_of_stack(parser, YARA_OP_CALL, form->type, base),
                               owner->module, form);
    return yara_fail(parser, name.data,
                     "%s() takes arguments of other types, or another number of them",
                     function->name);
}

static void *no_such_field(struct yara_parser *parser, const struct yara_field *fields,
                           const struct yara_constant *constants, struct span name)
{
    struct suggestion suggestion = {.word = arena_printable(&parser->scratch, name)};
    if (!suggestion.word)
        return yara_nomem(parser);
    for (; fields->name; fields++)
        suggest_offer(&suggestion, fields->name);
    for (; constants && constants->name; constants++)
        suggest_offer(&suggestion, constants->name);
    if (suggestion.nearest)
        return yara_fail(parser, name.data, "there is no field '%s'; did you mean '%s'?",
                         suggestion.word, suggestion.nearest);
    return yara_fail(parser, name.data, "there is no field '%s'", suggestion.word);
}

static struct yara_expr *parse_member(struct yara_parser *parser, struct yara_expr *owner)
{
    const struct yara_module *module = yara_modules[owner->module];
    bool is_root = owner->op == YARA_OP_MODULE;
    const struct yara_field *fields = is_root ? module->fields : owner->field->members,
                            *field = fields;
    const struct yara_constant *constants = is_root ? module->constants : NULL;
    struct yara_token name;
    if (!yara_take(parser, YARA_TOKEN_NAME, "the name of a field", &name))
        return NULL;
    while (field->name && !yara_same_name(span_of(field->name), name.text))
        field++;
    for (const struct yara_constant *c = constants; !field->name && c && c->name; c++)
        if (yara_same_name(span_of(c->name), name.text))
            return yara_constant(parser, YARA_INTEGER, yara_integer(c->value));
    if (!field->name)
        return no_such_field(parser, fields, constants, name.text);
    if (field->type == YARA_UNSUPPORTED)
        return yara_unsupported(parser, name.text.data,
                                "it needs '%s' of the module %s, which riffle lacks", field->name,
                                module->name);
    if (field->call)
        return parse_call(parser, owner, field, name.text);
    struct yara_expr *expr = yara_node(parser, YARA_OP_FIELD, field->type, &owner, 1);
    if (expr)
        expr->index = (uint32_t)(field - fields);
    return from_module(expr, owner->module, field);
}

static struct yara_expr *parse_item(struct yara_parser *parser, struct yara_expr *all)
{
    const uint8_t *at = parser->token.text.data;
    bool is_array = all->type == YARA_ARRAY;
    struct yara_expr *operands[] = {all, yara_require(parser, at, yara_parse_value(parser),
                                                      is_array ? YARA_INTEGER : YARA_STRING)};
    if (!operands[1] || !yara_expect(parser, "]"))
        return NULL;
    return from_module(
        yara_node(parser, YARA_OP_ITEM, is_array ? YARA_STRUCT : YARA_STRING, operands, 2),
        all->module, all->field);
}

/* ---- Identifiers ---- */

static struct yara_expr *numbered(struct yara_parser *parser, enum yara_op op, enum yara_type type,
                                  uint32_t index)
{
    struct yara_expr *expr = index == YARA_NONE ? NULL : yara_node(parser, op, type, NULL, 0);
    if (expr)
        expr->index = index;
    return expr;
}

static struct yara_expr *resolve(struct yara_parser *parser, struct span name)
{
    for (uint32_t i = 0; i < parser->variable_count; i++) {
        const struct yara_expr *like = parser->variables[i].like;
        if (yara_same_name(parser->variables[i].name, name))
            return from_module(numbered(parser, YARA_OP_VARIABLE, like->type, i), like->module,
                               like->type == YARA_STRUCT ? like->field : NULL);
    }
    uint32_t external = yara_find_external(parser->set, name);
    bool is_hidden = external < YARA_BUILTIN_COUNT &&
                     strmap_get(&parser->loader->rules, parser->space, name) != STRMAP_ABSENT;
    if (external != YARA_NONE && !is_hidden)
        return numbered(parser, YARA_OP_EXTERNAL, parser->set->externals[external].type, external);
    for (unsigned i = 0; yara_modules[i]; i++) {
        const char *module = yara_modules[i]->name;
        if (!yara_same_name(span_of(module), name))
            continue;
        if (!(parser->loader->sources[parser->space].imports >> i & 1)) {
            if (yara_sees(parser, "."))
                return yara_fail(parser, name.data, "this needs import \"%s\" before the rule",
                                 module);
        } else if (yara_modules[i]->fields) {
            return from_module(yara_node(parser, YARA_OP_MODULE, YARA_STRUCT, NULL, 0), i, NULL);
        } else {
            return yara_unsupported(parser, name.data, "it needs the module %s, which riffle lacks",
                                    module);
        }
    }
    /* A rule that refers to itself finds that it does not hold yet. */
    if (yara_same_name(name, parser->name))
        return yara_constant(parser, YARA_BOOLEAN, yara_integer(0));
    return numbered(parser, YARA_OP_RULE, YARA_BOOLEAN, yara_refer_to_rule(parser, name));
}

struct yara_expr *yara_parse_name(struct yara_parser *parser)
{
    struct yara_token name;
    if (!yara_take(parser, YARA_TOKEN_NAME, "a name", &name))
        return NULL;
    struct yara_expr *expr = resolve(parser, name.text);
    while (expr) {
        if (expr->type == YARA_STRUCT && yara_accept(parser, "."))
            expr = parse_member(parser, expr);
        else if ((expr->type == YARA_ARRAY || expr->type == YARA_DICTIONARY) &&
                 yara_accept(parser, "["))
            expr = parse_item(parser, expr);
        else
            break;
    }
    return expr;
}
