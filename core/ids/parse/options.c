/* Cutting one rule into its header and options, telling its dialect, and compiling each option. */
#include "core/ids/parse/parser.h"

/* The first semicolon from `at` on that no backslash escapes, or the end. */
static size_t next_semicolon(struct span text, size_t at)
{
    for (;; at++) {
        at += span_find(span_from(text, at), ';');
        size_t slashes = 0;
        while (slashes < at && text.data[at - 1 - slashes] == '\\')
            slashes++;
        if (at >= text.len || slashes % 2 == 0)
            return MIN(at, text.len);
    }
}

/* The first quote from `at` on that no backslash escapes, or the end. */
static size_t next_quote(struct span text, size_t at)
{
    while (at < text.len && text.data[at] != '"')
        at += text.data[at] == '\\' ? 2 : 1;
    return MIN(at, text.len);
}

/* Suricata ends a value at any bare semicolon, and Snort 3 not within quotes. So a semicolon is
 * passed over only while the quote that opens the value has not been closed. */
static size_t value_length(struct span text)
{
    size_t end = next_semicolon(text, 0), open = 0;
    while (open < end && (span_is_space(text.data[open]) || text.data[open] == '!'))
        open++;
    if (open == end || text.data[open] != '"')
        return end;
    size_t close = next_quote(text, open + 1);
    if (close < end || close == text.len)
        return end;
    struct span after = span_trim(span_from(text, close + 1));
    bool closes = !after.len || after.data[0] == ';' || after.data[0] == ',';
    return closes ? next_semicolon(text, close) : end;
}

/* Drops blanks and Snort 3's comments. */
static struct span skip_filler(struct span text)
{
    for (;;) {
        text = span_trim(text);
        if (text.len && text.data[0] == '#') {
            text = span_from(text, span_find(text, '\n'));
            continue;
        }
        const uint8_t *end = text.len > 2 && text.data[0] == '/' && text.data[1] == '*'
                                 ? memmem(text.data + 2, text.len - 2, "*/", 2)
                                 : NULL;
        if (!end)
            return text;
        text = span_from(text, (size_t)(end + 2 - text.data));
    }
}

/* Cuts one `name;` or `name:value;` off the front of *rest, and adds it to the parser's options. */
static bool split_option(struct ids_parser *p, struct span *rest)
{
    assert(rest->len > 0);
    size_t len = 0;
    while (len < rest->len &&
           (ascii_is_word(rest->data[len]) || rest->data[len] == '.' || rest->data[len] == '-'))
        len++;
    struct ids_option option = {.name = span_head(*rest, len)};
    if (rest->data[0] == ')')
        return parser_invalid(p, span_trim(span_from(*rest, 1)),
                              "expected nothing but a # comment after the closing parenthesis");
    if (!len)
        return parser_invalid(p, *rest, "expected a keyword, found '%.*s'",
                              SPAN_ARGS(span_head(*rest, 20)));
    *rest = span_trim(span_from(*rest, len));
    option.value = span_head(*rest, 0);
    if (rest->len && rest->data[0] == ':') {
        len = value_length(span_from(*rest, 1));
        option.value = span_trim(span_head(span_from(*rest, 1), len));
        option.has_value = true;
        *rest = span_from(*rest, len + 1);
    }
    if (rest->len && rest->data[0] != ';')
        return parser_invalid(p, *rest, "expected ':' or ';' after '%.*s', found '%.*s'",
                              SPAN_ARGS(option.name), SPAN_ARGS(span_head(*rest, 20)));
    *rest = span_from(*rest, 1);
    option.keyword = keyword_find(option.name);
    if (!ARRAY_RESERVE(p->options, p->option_capacity, p->option_count + 1))
        return parser_nomem(p);
    p->options[p->option_count++] = option;
    return true;
}

/* The place of the parenthesis that ends the options, after which only a comment may follow. */
static size_t find_close(struct span body)
{
    if (body.len && body.data[body.len - 1] == ')') {
        struct span before = span_trim(span_head(body, body.len - 1));
        if (!before.len || before.data[before.len - 1] == ';')
            return body.len - 1;
    }
    for (size_t at = 0; (at = next_semicolon(body, at)) < body.len; at++) {
        struct span after = skip_filler(span_from(body, at + 1));
        if (after.len && after.data[0] == ')') {
            struct span tail = skip_filler(span_from(after, 1));
            if (!tail.len || span_is(tail, ";"))
                return (size_t)(after.data - body.data);
        }
    }
    return body.len && body.data[body.len - 1] == ')' ? body.len - 1 : body.len;
}

bool parse_split(struct ids_parser *p, struct span text)
{
    p->option = NULL;
    p->option_count = 0;
    struct span first = text;
    first = span_word(&first);
    size_t open = span_find(text, '(');
    if (!parse_is_action(span_head(first, span_find(first, '('))))
        return parser_invalid(p, first,
                              "expected a rule that starts with alert, drop, reject or pass, "
                              "found '%.*s'",
                              SPAN_ARGS(first));
    if (open == text.len)
        return parser_invalid(p, span_from(text, open), "expected '(' and the rule's options");
    p->header = span_trim(span_head(text, open));
    struct span body = span_trim(span_from(text, open + 1));
    size_t close = find_close(body);
    for (struct span rest = span_head(body, close); (rest = skip_filler(rest)).len;)
        if (!split_option(p, &rest))
            return false;
    return close < body.len ||
           parser_invalid(p, span_from(body, close), "expected ')' at the end of the rule");
}

/* Only Snort 3 writes anything after a content's closing quote. */
static bool is_snort3_content(const struct ids_option *option)
{
    return option->keyword->parse == parse_content && option->value.len &&
           option->value.data[option->value.len - 1] != '"';
}

int parse_dialect(const struct ids_parser *p)
{
    struct span header = p->header;
    span_word(&header);
    span_word(&header);
    /* Only Snort 3 allows a header without addresses. */
    bool snort3 = !header.len;
    /* A buffer's name that follows no content cannot modify one, and one that no step follows
     * cannot be sticky. */
    bool content = false, dangling = false;
    for (size_t i = 0; i < p->option_count; i++) {
        const struct ids_option *option = &p->options[i];
        if (!option->keyword) {
            if (span_find(option->name, '.') < option->name.len)
                return snort3 ? 1 : -1;
            content &= ids_buffer_find(option->name) < 0;
            continue;
        }
        unsigned traits = option->keyword->traits;
        if (traits & KEYWORD_NOT_SNORT3)
            return -1;
        snort3 |= (traits & KEYWORD_ONLY_SNORT3) || is_snort3_content(option);
        if (traits & KEYWORD_BUFFER_MODIFIER) {
            snort3 |= !content || option->has_value;
            content = false;
            dangling = true;
        } else if (traits & KEYWORD_STEP) {
            content |= option->keyword->parse == parse_content;
            dangling = false;
        }
    }
    return snort3 ? 1 : dangling ? -1 : 0;
}

/* Compiles one option. Its name is a keyword, a sticky buffer or a fact, in that order of
 * preference. */
static bool parse_option(struct ids_parser *p, const struct ids_option *option)
{
    const struct ids_keyword *keyword = option->keyword;
    if (keyword) {
        if ((keyword->traits & KEYWORD_VALUE) && !option->value.len)
            return parser_expected(p, "a value", option->value);
        if ((keyword->traits & KEYWORD_BARE) && option->value.len)
            return parser_expected(p, "no value", option->value);
        return keyword->parse(p, option->value, keyword->variant);
    }
    int found = ids_buffer_find(option->name);
    if (found >= 0)
        return parse_buffer(p, option->value, found);
    found = ids_fact_find(option->name);
    if (found >= 0 && ids_fact_info((unsigned)found)->form != FACT_INTERNAL)
        return parse_fact(p, option->value, found);
    return parser_skip(p, "keyword '%.*s' is not supported", SPAN_ARGS(option->name));
}

bool parse_rule(struct ids_parser *p, bool snort3)
{
    draft_begin(p, snort3);
    /* `requires` excuses whatever else is wrong with a rule for a later engine. */
    for (size_t i = 0; i < p->option_count; i++) {
        p->option = &p->options[i];
        if (p->option->keyword && p->option->keyword->parse == parse_requires &&
            !parse_option(p, p->option))
            return false;
    }
    p->option = NULL;
    if (!parse_header(p))
        return false;
    for (size_t i = 0; i < p->option_count; i++) {
        p->option = &p->options[i];
        if (!parse_option(p, p->option))
            return false;
    }
    p->option = NULL;
    return draft_finish(p);
}
