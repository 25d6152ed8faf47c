/* Adblock filters, as browsers' and DNS blockers' lists have them. riffle sees text, and not the
 * page that made a request or the type of what it asked for. So it takes the filters that name a
 * host or the start of a URL, and leaves out those that need such context:
 *
 *     ||ads.example^               the name and those below it
 *     ||cdn.example/ads/           a URL that starts so
 *     @@||ok.ads.example^          an exception
 *     ||cdn.example^$domain=x.org  left out: it holds only on one site
 *     x.org##.banner               left out: it hides an element of a page */
#include "core/rules/indicators/parser.h"

static bool take_front(struct span *text, const char *front)
{
    bool found = span_is(span_head(*text, strlen(front)), front);
    *text = span_from(*text, found ? strlen(front) : 0);
    return found;
}

static bool take_back(struct span *text, uint8_t byte)
{
    bool found = text->len && text->data[text->len - 1] == byte;
    text->len -= found;
    return found;
}

/* Whether the first word holds ##, #@#, #?#, #$#, #%# or the like. */
static bool hides_elements(const struct indicator_parser *parser, struct span line)
{
    size_t hash = span_find(line, '#');
    if (hash == line.len || (!hash && !parser->dialect.adblock) ||
        MIN(span_find(line, ' '), span_find(line, '\t')) < hash)
        return false;
    size_t at = hash + 1;
    while (at < line.len && at < hash + 4 && line.data[at] && strchr("@?$%", line.data[at]))
        at++;
    if (at + 1 >= line.len || line.data[at] != '#')
        return false;
    /* A row of hash signs, with or without a title, is a comment. */
    struct span selector = span_from(line, at + 1);
    take_front(&selector, "#");
    return selector.len && selector.data[0] != '#' && !span_is_space(selector.data[0]);
}

/* Adds the flags that the options stand for. Returns why the filter is left out, or NULL. */
static const char *read_options(struct span options, uint32_t *flags)
{
    static const char *const whole_site[] = {"all", "document", "doc", NULL};
    /* A request that they block is one to the listed host, whatever else is true of it. */
    static const char *const harmless[] = {"third-party",  "3p",     "strict3p", "popup",
                                           "network",      "reason", "empty",    "dnsrewrite",
                                           "~first-party", "~1p",    NULL};
    const char *problem = NULL;
    bool blocks_site = false, restricted = false;
    while (options.len) {
        struct span value = span_cut(&options, ','), name = span_cut(&value, '=');
        if (span_is(name, "important"))
            *flags |= RULE_IMPORTANT;
        else if (span_is(name, "match-case"))
            *flags &= ~(uint32_t)VALUE_ANY_CASE;
        else if (span_choice(name, whole_site) >= 0)
            blocks_site = true;
        else if (span_is(name, "badfilter"))
            problem = "$badfilter is not applied, so the filter that it names still matches";
        else if (span_choice(name, harmless) >= 0 && !(*flags & RULE_EXCEPTION))
            continue;
        else if (value.len && !problem)
            problem = "the filter depends on the site, the client or the query, or changes a reply";
        else
            restricted = true;
    }
    if (!problem && restricted && !blocks_site)
        problem = "the filter holds only for some kinds of request";
    return problem;
}

/* Whether an unanchored filter is simply a name, which DNS blockers take it for. */
static bool is_bare_name(struct span pattern, bool closed)
{
    return pattern.len && span_find(pattern, '/') == pattern.len &&
           span_find(pattern, '?') == pattern.len && span_find(pattern, '.') < pattern.len &&
           (closed || (ascii_is_word(pattern.data[0]) && pattern.data[0] != '_')) &&
           pattern.data[0] != '-';
}

static const char *read_pattern(struct indicator_parser *parser, struct span pattern,
                                uint32_t flags)
{
    static const char unanchored[] = "the filter is a piece of any URL, and names no host";
    bool at_end = take_back(&pattern, '|');
    if (pattern.len > 2 && span_is(span_from(pattern, pattern.len - 2), "^*"))
        pattern.len--;
    bool separated = take_back(&pattern, '^'), closed = at_end || separated;
    if (take_front(&pattern, "||")) {
        flags |= closed ? VALUE_TOP_LEVEL : 0;
    } else {
        bool anchored = take_front(&pattern, "|");
        anchored |= take_front(&pattern, "://") || take_front(&pattern, "http://") ||
                    take_front(&pattern, "https://") || take_front(&pattern, "http*://");
        if (!anchored && !is_bare_name(pattern, closed))
            return unanchored;
        flags |= anchored ? RULE_NO_SUBDOMAINS : 0;
    }
    if (take_front(&pattern, "*.") || take_front(&pattern, "."))
        flags = (flags & ~(uint32_t)RULE_NO_SUBDOMAINS) | RULE_ONLY_SUBDOMAINS;
    if (span_find(pattern, '^') < pattern.len || span_find(pattern, '#') < pattern.len ||
        (at_end && !separated && span_find(pattern, '/') + 1 == pattern.len))
        return "a separator within a URL, or its very end, cannot be expressed";
    if (pattern.len && pattern.data[pattern.len - 1] == '.' &&
        span_find(pattern, '/') == pattern.len)
        return "a name that ends in a wildcard cannot be expressed";
    indicator_parse_value(parser, pattern, flags | (closed ? 0 : RULE_OPEN_END));
    return parser->problem;
}

static const char *read_filter(struct indicator_parser *parser, struct span line)
{
    uint32_t flags = VALUE_ANY_CASE | (take_front(&line, "@@") ? RULE_EXCEPTION : 0);
    if (line.len > 2 && line.data[0] == '/' &&
        (line.data[line.len - 1] == '/' || memmem(line.data, line.len, "/$", 2)))
        return "the filter is a regex or a piece of any URL, and names no host";
    for (size_t at = 1; at < line.len; at++)
        if (span_is_space(line.data[at - 1]) && (line.data[at] == '#' || line.data[at] == '!'))
            line = span_trim(span_head(line, at));
    size_t dollar = span_find(line, '$');
    const char *problem = read_options(span_from(line, dollar + 1), &flags);
    return problem ? problem : read_pattern(parser, span_head(line, dollar), flags);
}

bool adblock_parse_line(struct indicator_parser *parser, struct span line)
{
    assert(line.len > 0);
    if (hides_elements(parser, line)) {
        parser->syntax = SYNTAX_ADBLOCK;
        parser->problem = "the filter changes what a page shows, and blocks nothing";
        return true;
    }
    struct span word = span_head(line, MIN(span_find(line, ' '), span_find(line, '\t')));
    uint8_t first = word.data[0], last = word.data[word.len - 1];
    bool marked = first == '|' || span_is(span_head(word, 2), "@@") ||
                  (first != '#' && (last == '^' || memmem(word.data, word.len, "^$", 2)));
    /* DNS blockers also take bare entries and the lines of hosts files. */
    bool starts_entry = ascii_is_letter(first) || ascii_is_digit(first) || first >= 0x80 ||
                        span_is(span_head(word, 2), "::") || span_is(span_head(word, 2), "*.");
    bool piece = parser->dialect.adblock && first != '#' &&
                 (!starts_entry || span_find(word, '$') < word.len || last == '.');
    if (!marked && !piece)
        return false;
    parser->problem = read_filter(parser, line);
    /* Shell fragments such as "||id" start with the same bars. */
    bool named = parser->flags || (line.data[0] != '/' && span_find(line, '$') < line.len &&
                                   span_find(line, '.') < span_find(line, '$'));
    parser->syntax = marked && named ? SYNTAX_ADBLOCK : SYNTAX_UNKNOWN;
    return true;
}
