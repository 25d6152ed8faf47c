/* The declarations in a rule's `strings` section. */
#include "core/yara/parse/parser.h"

#define BASE64_FLAGS (YARA_BASE64 | YARA_BASE64_WIDE)
#define REGEX_FLAGS (YARA_ASCII | YARA_WIDE | YARA_NOCASE | YARA_FULLWORD | YARA_PRIVATE)

enum {
    ALPHABET_BYTES = 64
};

/* ---- Modifiers ---- */

static bool parse_keys(struct yara_parser *parser, struct yara_modifiers *modifiers)
{
    struct yara_token least, greatest;
    modifiers->greatest_key = 255;
    if (!yara_accept(parser, "("))
        return true;
    if (!yara_take(parser, YARA_TOKEN_INTEGER, "a key", &least))
        return false;
    greatest = least;
    if (yara_accept(parser, "-") && !yara_take(parser, YARA_TOKEN_INTEGER, "a key", &greatest))
        return false;
    if (least.value.integer > greatest.value.integer || greatest.value.integer > 255)
        return yara_fail(parser, least.text.data,
                         "the keys must be from 0 to 255, the lesser first");
    modifiers->least_key = (uint8_t)least.value.integer;
    modifiers->greatest_key = (uint8_t)greatest.value.integer;
    return yara_expect(parser, ")");
}

static bool parse_alphabet(struct yara_parser *parser, const uint8_t *at,
                           struct yara_modifiers *modifiers)
{
    struct yara_token given = {
        .value =
            yara_text(span_of("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"))};
    if (yara_accept(parser, "(") &&
        (!yara_take(parser, YARA_TOKEN_TEXT, "an alphabet in quotes", &given) ||
         !yara_expect(parser, ")")))
        return false;
    if (given.value.len != ALPHABET_BYTES)
        return yara_fail(parser, at, "the alphabet must have 64 bytes, and has %u",
                         given.value.len);
    if (modifiers->alphabet && memcmp(modifiers->alphabet, given.value.bytes, ALPHABET_BYTES) != 0)
        return yara_fail(parser, at, "base64 and base64wide must have the same alphabet");
    modifiers->alphabet = given.value.bytes;
    return true;
}

static bool parse_modifiers(struct yara_parser *parser, unsigned allowed,
                            struct yara_modifiers *modifiers)
{
    static const struct {
        const char *word;
        unsigned flag, excludes;
    } known[] = {
        {"ascii", .flag = YARA_ASCII},
        {"wide", .flag = YARA_WIDE},
        {"nocase", YARA_NOCASE, YARA_XOR | BASE64_FLAGS},
        {"fullword", YARA_FULLWORD, BASE64_FLAGS},
        {"xor", YARA_XOR, YARA_NOCASE | BASE64_FLAGS},
        {"base64", YARA_BASE64, YARA_NOCASE | YARA_FULLWORD | YARA_XOR},
        {"base64wide", YARA_BASE64_WIDE, YARA_NOCASE | YARA_FULLWORD | YARA_XOR},
        {"private", .flag = YARA_PRIVATE},
    };
    for (;;) {
        const uint8_t *at = parser->token.text.data;
        size_t i = 0;
        while (i < ARRAY_LEN(known) && !yara_accept(parser, known[i].word))
            i++;
        if (i == ARRAY_LEN(known))
            return !parser->failure;
        unsigned flag = known[i].flag;
        const char *problem = !(flag & allowed)         ? "does not apply to this kind of string"
                              : modifiers->flags & flag ? "is given twice"
                              : modifiers->flags & known[i].excludes
                                  ? "cannot be combined with an earlier modifier"
                                  : NULL;
        if (problem)
            return yara_fail(parser, at, "'%s' %s", known[i].word, problem);
        modifiers->flags |= flag;
        if ((flag == YARA_XOR && !parse_keys(parser, modifiers)) ||
            (flag & BASE64_FLAGS && !parse_alphabet(parser, at, modifiers)))
            return false;
    }
}

/* ---- Trees ---- */

static struct yara_tree_builder builder_for(struct yara_parser *parser, struct span text)
{
    return (struct yara_tree_builder){.arena = &parser->scratch,
                                      .classes = &parser->set->classes,
                                      .at = text.data,
                                      .end = text.data + text.len};
}

static void *report(struct yara_parser *parser, const struct yara_tree_builder *builder,
                    const uint8_t *at)
{
    return builder->problem ? yara_fail(parser, at, "%s", builder->problem) : yara_nomem(parser);
}

static struct yara_node *regex_tree(struct yara_parser *parser, const struct yara_token *token,
                                    bool nocase, struct yara_tree_builder *builder)
{
    struct span flags = span_from(token->text, token->value.len + 2);
    *builder = builder_for(parser, yara_span(token->value));
    builder->nocase = nocase || span_find(flags, 'i') < flags.len;
    builder->dotall = span_find(flags, 's') < flags.len;
    struct yara_node *tree = yara_parse_regex(builder);
    return tree ? tree : report(parser, builder, builder->at);
}

struct yara_expr *yara_parse_regex_constant(struct yara_parser *parser)
{
    struct yara_token token = parser->token;
    struct yara_tree_builder builder;
    const struct yara_node *tree = regex_tree(parser, &token, false, &builder);
    if (!tree)
        return NULL;
    struct arena *keep = &parser->set->arena;
    struct yara_pattern *pattern = arena_copy(keep, &(struct yara_pattern){0}, sizeof *pattern);
    if (!pattern || !yara_compile_steps(&builder, keep, tree, pattern))
        return report(parser, &builder, token.text.data);
    struct yara_value value = {.regex = pattern, .state = YARA_DEFINED};
    return yara_advance(parser) ? yara_constant(parser, YARA_REGEX, value) : NULL;
}

/* ---- Strings ---- */

struct declaration {
    struct yara_token token; /* For a hex string, only its text is set: from brace to brace. */
    struct yara_modifiers modifiers;
    struct yara_tree_builder builder;
    struct yara_node *tree; /* Made early for a hex string, to find its end. */
};

static bool read_declaration(struct yara_parser *parser, struct declaration *out)
{
    *out = (struct declaration){.token = parser->token};
    enum yara_token_kind kind = out->token.kind;
    if (yara_sees(parser, "{")) {
        out->builder =
            builder_for(parser, span_from(parser->text, (size_t)(parser->at - parser->text.data)));
        if (!(out->tree = yara_parse_hex(&out->builder)))
            return report(parser, &out->builder, out->builder.at);
        parser->at = out->builder.at;
        out->token.text.len = (size_t)(parser->at - out->token.text.data);
    } else if (kind != YARA_TOKEN_TEXT && kind != YARA_TOKEN_REGEX) {
        return yara_unexpected(parser, "a \"text\", a { hex string } or a /regex/");
    } else if (!out->token.value.len) {
        return yara_fail(parser, out->token.text.data, "the string is empty");
    }
    unsigned allowed = out->tree ? YARA_PRIVATE : kind == YARA_TOKEN_REGEX ? REGEX_FLAGS : ~0U;
    if (!yara_advance(parser) || !parse_modifiers(parser, allowed, &out->modifiers))
        return false;
    if (parser->loader->options->caseless && !out->tree &&
        !(out->modifiers.flags & (YARA_XOR | BASE64_FLAGS)))
        out->modifiers.flags |= YARA_NOCASE;
    return true;
}

static bool compile(struct yara_parser *parser, struct declaration *declaration,
                    struct yara_string *out)
{
    const struct yara_token *token = &declaration->token;
    struct yara_tree_builder *builder = &declaration->builder;
    unsigned flags = declaration->modifiers.flags;
    struct arena *keep = &parser->set->arena;
    if (token->kind == YARA_TOKEN_TEXT) {
        *builder = builder_for(parser, token->text);
        builder->nocase = flags & YARA_NOCASE;
        return yara_string_of_text(builder, keep, yara_span(token->value), &declaration->modifiers,
                                   out) ||
               report(parser, builder, token->text.data);
    }
    if (!declaration->tree &&
        !(declaration->tree = regex_tree(parser, token, flags & YARA_NOCASE, builder)))
        return false;
    if (builder->has_greedy && builder->has_lazy)
        return yara_fail(parser, token->text.data,
                         "a string's regex cannot have both greedy and lazy quantifiers");
    yara_regex_gaps_to_jumps(builder, declaration->tree);
    return yara_string_of_tree(builder, keep, declaration->tree, flags, out) ||
           report(parser, builder, token->text.data);
}

/* The index of the string in the set, where it is added unless an earlier rule has done so. */
static uint32_t find_or_add(struct yara_parser *parser, struct declaration *declaration)
{
    struct yara_set *set = parser->set;
    const struct yara_modifiers *modifiers = &declaration->modifiers;
    uint64_t kind = (modifiers->flags & ~YARA_PRIVATE) << 16 | modifiers->least_key << 8 |
                    modifiers->greatest_key;
    if (modifiers->alphabet)
        kind = strmap_hash(kind, (struct span){modifiers->alphabet, ALPHABET_BYTES});
    size_t known = strmap_get(&parser->loader->strings, kind, declaration->token.text);
    struct yara_string string;
    if (known != STRMAP_ABSENT)
        return (uint32_t)known;
    if (!compile(parser, declaration, &string))
        return YARA_NONE;
    if (!ARRAY_RESERVE(set->strings, set->string_capacity, set->string_count + 1) ||
        !strmap_put(&parser->loader->strings, kind, declaration->token.text, set->string_count)) {
        yara_nomem(parser);
        return YARA_NONE;
    }
    set->strings[set->string_count] = string;
    return (uint32_t)set->string_count++;
}

bool yara_parse_string(struct yara_parser *parser)
{
    struct span name = parser->token.text, bare = span_from(name, 1);
    if (parser->token.kind != YARA_TOKEN_STRING_NAME || *name.data != '$' ||
        name.data[name.len - 1] == '*')
        return yara_unexpected(parser, "a string's name, such as $a");
    if (strmap_get(&parser->string_names, 0, bare) != STRMAP_ABSENT)
        return yara_fail(parser, name.data, "the rule already has a string %.*s", SPAN_ARGS(name));
    struct declaration declaration;
    if (!yara_advance(parser) || !yara_expect(parser, "=") ||
        !read_declaration(parser, &declaration))
        return false;
    struct yara_rule_string string = {.name = arena_printable(&parser->set->arena, name),
                                      .string = find_or_add(parser, &declaration),
                                      .is_private = declaration.modifiers.flags & YARA_PRIVATE,
                                      .only_offset = -1};
    if (string.string == YARA_NONE)
        return false;
    if (!string.name ||
        (bare.len && !strmap_put(&parser->string_names, 0, bare, parser->string_count)) ||
        !ARRAY_RESERVE(parser->strings, parser->string_capacity, parser->string_count + 1))
        return yara_nomem(parser);
    parser->strings[parser->string_count++] =
        (struct yara_declared_string){.string = string, .name = name};
    return true;
}
