/* One rule: its name, tags and meta, and then its strings and condition. */
#include <jansson.h>

#include "core/yara/parse/parser.h"

static bool check_name(struct yara_parser *parser, struct span name)
{
    const struct yara_source *source = &parser->loader->sources[parser->space];
    size_t known = strmap_get(&parser->loader->rules, parser->space, name);
    uint32_t external = yara_find_external(parser->set, name);
    if (known < YARA_RULE_SKIPPED)
        return yara_fail(parser, name.data, "there is already a rule %.*s, at %s:%u",
                         SPAN_ARGS(name), parser->set->rules[known].info.file,
                         parser->set->rules[known].info.line);
    /* Users of YARA need not know the built-in variables, so a rule may have one's name. */
    if (external != YARA_NONE && external >= YARA_BUILTIN_COUNT)
        return yara_fail(parser, name.data, "%.*s is the name of an external variable",
                         SPAN_ARGS(name));
    for (size_t i = 0; i < source->prefix_count; i++)
        if (yara_same_name(span_head(name, source->prefixes[i].len), source->prefixes[i]))
            return yara_fail(parser, name.data,
                             "this rule must come before the one that uses (%.*s*)",
                             SPAN_ARGS(source->prefixes[i]));
    return true;
}

static bool parse_tags(struct yara_parser *parser, struct yara_rule_info *info)
{
    const char **tags = NULL;
    size_t capacity = 0;
    struct strmap seen = {0};
    struct yara_token tag;
    while (!parser->failure && (!info->tag_count || parser->token.kind == YARA_TOKEN_NAME) &&
           yara_take(parser, YARA_TOKEN_NAME, "a tag", &tag)) {
        if (strmap_get(&seen, 0, tag.text) != STRMAP_ABSENT)
            yara_fail(parser, tag.text.data, "the tag %.*s is given twice", SPAN_ARGS(tag.text));
        else if (!strmap_put(&seen, 0, tag.text, 0) ||
                 !ARRAY_RESERVE(tags, capacity, info->tag_count + 1))
            yara_nomem(parser);
        else
            tags[info->tag_count++] = arena_printable(&parser->set->arena, tag.text);
    }
    info->tags = arena_copy(&parser->set->arena, tags, info->tag_count * sizeof *tags);
    free(tags);
    strmap_fini(&seen);
    return !parser->failure;
}

/* ---- Meta ---- */

/* A text that is not UTF-8 gets escapes, so that it can stand in JSON. */
static json_t *text_to_json(struct yara_parser *parser, struct span text)
{
    text = span_head(text, span_find(text, 0));
    if (text_utf8_prefix(text.data, text.len) == text.len)
        return json_stringn_nocheck((const char *)text.data, text.len);
    return json_string(arena_printable(&parser->scratch, text));
}

/* The caller owns the result. */
static json_t *parse_meta_value(struct yara_parser *parser)
{
    struct yara_token token = parser->token;
    json_t *value;
    if (yara_accept(parser, "true") || yara_accept(parser, "false")) {
        value = json_boolean(*token.text.data == 't');
    } else if (token.kind == YARA_TOKEN_TEXT) {
        value = text_to_json(parser, yara_span(token.value));
        yara_advance(parser);
    } else {
        int sign = yara_accept(parser, "-") ? -1 : 1;
        if (!yara_take(parser, YARA_TOKEN_INTEGER, "a \"text\", an integer, true or false", &token))
            return NULL;
        value = json_integer(sign * token.value.integer);
    }
    return value ? value : yara_nomem(parser);
}

/* Takes the value. A key that is repeated gets a list of all its values. */
static bool add_meta(json_t *meta, struct span key, json_t *value)
{
    json_t *earlier = json_object_getn(meta, (const char *)key.data, key.len);
    if (json_is_array(earlier))
        return json_array_append_new(earlier, value) == 0;
    return json_object_setn_new_nocheck(meta, (const char *)key.data, key.len,
                                        earlier ? json_pack("[Oo]", earlier, value) : value) == 0;
}

static bool parse_meta(struct yara_parser *parser, struct yara_rule_info *info)
{
    struct arena *keep = &parser->set->arena;
    json_t *meta = json_object(), *value;
    struct yara_token key;
    do {
        if (!yara_take(parser, YARA_TOKEN_NAME, "the name of an item of meta", &key) ||
            !yara_expect(parser, "=") || !(value = parse_meta_value(parser)))
            break;
        if (!info->description && json_is_string(value) && span_is(key.text, "description"))
            info->description = arena_printable(keep, span_of(json_string_value(value)));
        if (!add_meta(meta, key.text, value))
            yara_nomem(parser);
    } while (!parser->failure && parser->token.kind == YARA_TOKEN_NAME);
    char *text = parser->failure ? NULL : json_dumps(meta, JSON_COMPACT);
    if (text)
        info->meta = arena_copy(keep, text, strlen(text) + 1);
    free(text);
    json_decref(meta);
    return !parser->failure && (info->meta || yara_nomem(parser));
}

/* ---- The rule ---- */

static bool parse_body(struct yara_parser *parser, struct yara_rule *rule)
{
    if (yara_accept(parser, "meta") &&
        (!yara_expect(parser, ":") || !parse_meta(parser, &rule->info)))
        return false;
    if (yara_accept(parser, "strings")) {
        if (!yara_expect(parser, ":"))
            return false;
        do {
            if (!yara_parse_string(parser))
                return false;
        } while (parser->token.kind == YARA_TOKEN_STRING_NAME);
    }
    if (!yara_expect(parser, "condition") || !yara_expect(parser, ":"))
        return false;
    rule->condition = yara_parse_boolean(parser);
    return rule->condition && (yara_sees(parser, "}") ||
                               yara_unexpected(parser, "an operator or the rule's closing '}'"));
}

static bool keep_strings(struct yara_parser *parser, struct yara_rule *rule)
{
    rule->string_count = (uint32_t)parser->string_count;
    rule->strings = arena_alloc(&parser->set->arena, rule->string_count * sizeof *rule->strings);
    for (size_t i = 0; rule->strings && i < parser->string_count; i++) {
        const struct yara_declared_string *declared = &parser->strings[i];
        if (!declared->is_used && declared->string.name[1] != '_')
            return yara_fail(
                parser, declared->name.data,
                "the condition does not use %s; if that is meant, start its name with $_",
                declared->string.name);
        rule->strings[i] = declared->string;
    }
    return true;
}

bool yara_parse_rule(struct yara_parser *parser, bool *is_global)
{
    struct yara_set *set = parser->set;
    const struct yara_source *source = &parser->loader->sources[parser->space];
    struct yara_rule rule = {.space = parser->space,
                             .info = {.space = source->space, .file = parser->file}};
    for (;;) {
        if (yara_accept(parser, "private"))
            rule.info.is_private = true;
        else if (yara_accept(parser, "global"))
            rule.info.is_global = *is_global = true;
        else
            break;
    }
    struct yara_token name;
    if (!yara_accept(parser, "rule"))
        return yara_unexpected(parser, "'rule', 'import' or 'include'");
    if (!yara_take(parser, YARA_TOKEN_NAME, "the rule's name", &name))
        return false;
    parser->name = name.text;
    rule.info.name = arena_printable(&set->arena, name.text);
    rule.info.line = yara_line_of(parser, name.text.data);
    if (!check_name(parser, name.text) ||
        (yara_accept(parser, ":") && !parse_tags(parser, &rule.info)) ||
        !yara_expect(parser, "{") || !parse_body(parser, &rule) || parser->failure ||
        !keep_strings(parser, &rule))
        return false;
    rule.refers_to_rules = parser->refers_to_rules;
    rule.chain_length = parser->chain_length;
    if (set->arena.failed || set->classes.failed || parser->scratch.failed ||
        !ARRAY_RESERVE(set->rules, set->rule_capacity, set->rule_count + 1) ||
        !strmap_put(&parser->loader->rules, parser->space, name.text, set->rule_count))
        return yara_nomem(parser);
    set->rules[set->rule_count++] = rule;
    return true;
}
