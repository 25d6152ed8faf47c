/* The parser's driver. It checks the limits, reads leading settings such as (*UTF), and runs one or
 * two passes over the pattern. What only PCRE2's compiler can check, such as the length of a
 * lookbehind, it leaves to that. */
#include <limits.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/utf8.h"
#include "core/regex/parser.h"
#include "core/regex/pcre.h"

enum {
    DEFAULT_MAX_PATTERN_BYTES = 1 << 20,
    DEFAULT_MAX_NESTING = 250,
    EMPTY_INPUT_MATCH_LIMIT = 100000, /* Bounds PCRE2 when it tries the empty input. */
};

static bool take_newline_setting(struct regex_parser *p)
{
    static const char *const names[] = {
        [NEWLINE_LF] = "(*LF)",   [NEWLINE_CR] = "(*CR)",           [NEWLINE_CRLF] = "(*CRLF)",
        [NEWLINE_NUL] = "(*NUL)", [NEWLINE_ANYCRLF] = "(*ANYCRLF)", [NEWLINE_ANY] = "(*ANY)",
    };
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        if (syntax_take(p, names[i])) {
            p->newline = (enum parser_newline)i;
            return true;
        }
    }
    return false;
}

/* These steer PCRE2's own matcher, and mean nothing for an automaton. */
static bool take_tuning_setting(struct regex_parser *p)
{
    size_t from = p->at;
    if (syntax_take(p, "(*LIMIT_HEAP=") || syntax_take(p, "(*LIMIT_MATCH=") ||
        syntax_take(p, "(*LIMIT_DEPTH=") || syntax_take(p, "(*LIMIT_RECURSION=")) {
        p->ask_pcre2 = true;
        syntax_number(p);
        if (syntax_take(p, ")"))
            return true;
        p->at = from;
    }
    return syntax_take(p, "(*NO_AUTO_POSSESS)") || syntax_take(p, "(*NO_DOTSTAR_ANCHOR)") ||
           syntax_take(p, "(*NO_JIT)") || syntax_take(p, "(*NO_START_OPT)");
}

/* Reads the settings at the pattern's start, and notes where its body begins. */
static void read_settings(struct regex_parser *p)
{
    p->utf = p->rule->flags & RIFFLE_UTF8;
    p->ucp = p->rule->flags & RIFFLE_UCP;
    while (syntax_peek(p, 1) == '*') {
        if (syntax_take(p, "(*UTF)") || syntax_take(p, "(*UTF8)"))
            p->utf = true;
        else if (syntax_take(p, "(*UCP)"))
            p->ucp = true;
        else if (syntax_take(p, "(*BSR_ANYCRLF)"))
            p->crlf_only = true;
        else if (syntax_take(p, "(*BSR_UNICODE)"))
            p->crlf_only = false;
        else if (syntax_take(p, "(*NOTEMPTY)"))
            p->outline->not_empty = true;
        else if (syntax_take(p, "(*NOTEMPTY_ATSTART)"))
            p->outline->not_empty_at_start = true;
        else if (!take_newline_setting(p) && !take_tuning_setting(p))
            break;
    }
    p->outline->body = p->at;
    p->outline->utf = p->utf;
    p->outline->other_newline = p->newline != NEWLINE_LF;
}

static bool check_utf8(struct regex_parser *p)
{
    uint32_t c;
    for (size_t at = 0, len; p->utf && at < p->len; at += len)
        if (!(len = utf8_decode(p->text + at, p->len - at, &c)))
            return syntax_fail(p, at, "expected UTF-8, found the byte 0x%02x", p->text[at]);
    return true;
}

/* One pass over the body. A second pass starts afresh, but keeps the nodes that the first one made
 * for the capturing groups. */
static bool read_pass(struct regex_parser *p, uint32_t *root)
{
    unsigned flags = p->rule->flags;
    p->flags = (flags & RIFFLE_CASELESS ? PARSE_CASELESS : 0) |
               (flags & RIFFLE_MULTILINE ? PARSE_MULTILINE : 0) |
               (flags & RIFFLE_DOTALL ? PARSE_DOTALL : 0) |
               (flags & RIFFLE_EXTENDED ? PARSE_EXTENDED : 0);
    p->at = p->outline->body;
    p->outline->count = 0;
    p->outline->rewrites.count = p->outline->rewrites.text.len = 0;
    p->outline->behind = p->outline->ahead = 0;
    p->outline->body_end = p->len;
    p->tree.inexact = p->ascii_boundaries = p->encoded_size = 0;
    p->last_capture = 0;
    p->quoting = false;
    for (size_t i = 0; i < p->capture_count; i++) {
        struct parser_capture *capture = &p->captures[i];
        *capture = (struct parser_capture){
            .node = TREE_NEVER, .earlier_node = capture->node, .total = capture->closed};
    }
    return parse_pattern(p, root);
}

static bool accepts_empty_input(const pcre2_code *code)
{
    pcre2_match_data *data = pcre2_match_data_create(1, NULL);
    pcre2_match_context *context = pcre2_match_context_create(NULL);
    bool matched = data && context &&
                   pcre2_set_match_limit(context, EMPTY_INPUT_MATCH_LIMIT) == 0 &&
                   pcre2_match(code, (PCRE2_SPTR) "", 0, 0, 0, data, context) >= 0;
    pcre2_match_context_free(context);
    pcre2_match_data_free(data);
    return matched;
}

/* Has PCRE2 compile the pattern, and takes over its error if it has one. PCRE2's limits on size
 * count only if it will have to confirm the rule. Also corrects *matches_empty for an approximate
 * tree. */
static bool ask_pcre2(struct regex_parser *p, bool *matches_empty)
{
    struct pcre_fault fault;
    pcre2_code *code = portable_compile(p->rule, &p->outline->rewrites, &fault);
    if (code) {
        if (*matches_empty && p->tree.inexact)
            *matches_empty = accepts_empty_input(code);
        pcre2_code_free(code);
        return true;
    }
    if (fault.code == PCRE2_ERROR_HEAP_FAILED)
        return syntax_nomem(p);
    char reason[160], message[256];
    pcre_fault_describe(&fault, reason, sizeof reason);
    if (!pcre_fault_is_size(&fault))
        return syntax_fail(p, MIN(fault.offset, p->len), "%s", reason);
    snprintf(message, sizeof message, "this rule needs PCRE2 to confirm it, which says: %s",
             reason);
    return !p->tree.inexact || syntax_fail_as(p, RIFFLE_ERR_TOO_LARGE, 0, message);
}

static bool holds_on_empty_input(const struct regex_parser *p, uint32_t root)
{
    return p->tree.facts[root].empty & REGEX_CONTEXT(BEFORE_START, AFTER_END);
}

/* The second pass is needed only for references, which the first takes to match anything. */
static bool read_regex(struct regex_parser *p, uint32_t *root, bool *matches_empty)
{
    read_settings(p);
    if (!check_utf8(p) || !read_pass(p, root))
        return false;
    *root = lower_root(p, *root);
    *matches_empty = holds_on_empty_input(p, *root);
    if (!p->spans && (p->ask_pcre2 || p->tree.inexact) && !ask_pcre2(p, matches_empty))
        return false;
    if (!p->has_references)
        return true;
    p->second_pass = true;
    if (!read_pass(p, root))
        return false;
    *root = lower_root(p, *root);
    return true;
}

static uint32_t read_literal(struct regex_parser *p)
{
    for (size_t i = 0; i < p->len; i++)
        tree_push(&p->tree, tree_byte(&p->tree, p->text[i], p->rule->flags & RIFFLE_CASELESS));
    return lower_root(p, tree_concat(&p->tree, 0));
}

static bool parse(struct regex_parser *p, struct regex *out)
{
    uint32_t root = TREE_EMPTY;
    bool matches_empty = p->len == 0;
    if (p->tree.failed)
        return syntax_nomem(p);
    if (p->rule->flags & RIFFLE_LITERAL) {
        root = read_literal(p);
        if (p->tree.inexact)
            return syntax_fail_as(p, RIFFLE_ERR_TOO_LARGE, 0,
                                  "this literal is too long for a regex engine");
    } else if (!read_regex(p, &root, &matches_empty)) {
        return false;
    }
    if (!tree_finish(&p->tree, root, out))
        return syntax_nomem(p);
    out->approximate = p->tree.inexact;
    out->exact_on_ascii = p->tree.inexact && p->tree.inexact == p->ascii_boundaries;
    out->matches_empty = matches_empty;
    p->outline->min_len = p->tree.facts[root].min_len;
    p->outline->max_len = p->tree.facts[root].max_len;
    return true;
}

/* Parses, and frees the parser's memory. The limit does not apply to a literal. */
static enum riffle_code parse_with_limit(struct regex_parser *p, size_t max_bytes,
                                         struct regex *out)
{
    *out = (struct regex){0};
    p->len = p->rule->length;
    p->text = p->len ? p->rule->pattern : (const uint8_t *)"";
    if (p->len > max_bytes && !(p->rule->flags & RIFFLE_LITERAL)) {
        char message[128];
        snprintf(message, sizeof message, "the regex has %zu bytes, and the limit is %zu", p->len,
                 max_bytes);
        syntax_fail_as(p, RIFFLE_ERR_TOO_LARGE, max_bytes, message);
        return RIFFLE_ERR_TOO_LARGE;
    }
    tree_init(&p->tree, p->len);
    bool ok = parse(p, out);
    tree_fini(&p->tree);
    charset_fini(&p->set);
    charset_fini(&p->last_set);
    charset_fini(&p->properties);
    free(p->property_text.bytes);
    free(p->frames);
    free(p->pieces);
    free(p->captures);
    free(p->names);
    return ok ? RIFFLE_OK : p->err->code;
}

enum riffle_code regex_parse(const struct riffle_rule *rule, const struct regex_options *options,
                             struct regex *out, struct riffle_error *err)
{
    struct regex_options given = options ? *options : (struct regex_options){0};
    struct regex_outline outline = {0};
    struct regex_parser parser = {
        .rule = rule,
        .err = err,
        .outline = &outline,
        .whole = given.whole,
        .max_nesting = given.max_nesting ? given.max_nesting : DEFAULT_MAX_NESTING,
    };
    size_t max_bytes = given.max_pattern_bytes;
    enum riffle_code rc =
        parse_with_limit(&parser, max_bytes ? max_bytes : DEFAULT_MAX_PATTERN_BYTES, out);
    regex_outline_fini(&outline);
    return rc;
}

enum riffle_code regex_parse_spans(const struct riffle_rule *rule, bool whole, struct regex *out,
                                   struct regex_outline *outline, struct riffle_error *err)
{
    *outline = (struct regex_outline){0};
    struct regex_parser parser = {
        .rule = rule,
        .err = err,
        .outline = outline,
        .whole = whole,
        .spans = true,
        .max_nesting = UINT_MAX,
    };
    enum riffle_code rc = parse_with_limit(&parser, SIZE_MAX, out);
    if (rc != RIFFLE_OK)
        regex_outline_fini(outline);
    return rc;
}

/* A quick test that spares most patterns the parser. */
static bool may_be_unportable(const struct riffle_rule *rule)
{
    for (size_t i = 0; i + 1 < rule->length; i++) {
        uint8_t c = rule->pattern[i], next = rule->pattern[i + 1];
        uint8_t third = i + 2 < rule->length ? rule->pattern[i + 2] : 0;
        bool space = next == ' ' || next == '\t';
        if ((c == '{' && next == ',') ||
            (c == '(' && (next == '*' || (next == '?' && third == '('))) ||
            (space && (c == '{' || c == ',' || ascii_is_digit(c))) ||
            (c == '\\' &&
             (next == 'x' ? ascii_hex_value(third) < 0 : next && strchr("pPg89", next))))
            return true;
    }
    return rule->flags & (RIFFLE_UTF8 | RIFFLE_UCP);
}

bool regex_portable_text(const struct riffle_rule *rule, uint8_t **text, size_t *len)
{
    *text = NULL;
    if (!may_be_unportable(rule))
        return true;
    struct regex regex;
    struct regex_outline outline = {0};
    struct riffle_error err;
    struct regex_parser parser = {.rule = rule,
                                  .err = &err,
                                  .outline = &outline,
                                  .spans = true,
                                  .for_pcre2 = true,
                                  .max_nesting = UINT_MAX};
    enum riffle_code rc = parse_with_limit(&parser, SIZE_MAX, &regex);
    if (rc == RIFFLE_OK && outline.rewrites.count &&
        !(*text = portable_apply(rule, &outline.rewrites, len)))
        rc = RIFFLE_ERR_NOMEM;
    regex_outline_fini(&outline);
    regex_fini(&regex);
    return rc != RIFFLE_ERR_NOMEM;
}

void regex_outline_fini(struct regex_outline *outline)
{
    free(outline->atoms);
    portable_rewrites_fini(&outline->rewrites);
    *outline = (struct regex_outline){0};
}
