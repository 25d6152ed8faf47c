/* One indicator, brought to the form in which it is searched for:
 *
 *     hxxps://user@Evil[.]example:443/a.exe#top   the URL      Evil.example/a.exe
 *     http://evil.example/  or  *.evil.example.   the name     evil.example
 *     192.0.2.7:8080                              the network  192.0.2.7
 *     192.0.2.0-192.0.2.2                         two networks 192.0.2.0/31 and 192.0.2.2/32 */
#include "core/base/text.h"
#include "core/rules/indicators/ip.h"
#include "core/rules/indicators/parser.h"

enum {
    VALUE_FLAGS = VALUE_SINGLE_LABEL | VALUE_TOP_LEVEL | VALUE_ANY_CASE,
    LEAST_FIXED_BYTES = 4, /* After the last wildcard. Fewer would be found all over the input. */
};

/* What a host name holds. */
enum {
    HAS_DOT = 1,
    HAS_STAR = 2,
    HAS_WIDE = 4, /* A byte that is not ASCII. */
    HAS_OTHER = 8,
};

static const bool name_bytes[256] = {
    ['a' ... 'z'] = true, ['A' ... 'Z'] = true, ['0' ... '9'] = true,
    ['_'] = true,         ['-'] = true,         ['.'] = true,
};

static const char NOT_AN_INDICATOR[] = "expected a host name, an address, a URL or a hash";

static enum indicator_syntax refuse(struct indicator_parser *parser, const char *problem)
{
    parser->problem = problem;
    return SYNTAX_UNKNOWN;
}

static void emit(struct indicator_parser *parser, struct span text, uint32_t flags)
{
    flags = (flags & ~(uint32_t)VALUE_FLAGS) | RULE_INDICATOR | RIFFLE_LITERAL | RIFFLE_CASELESS;
    parser->flags |= flags;
    if (parser->emit)
        parser->emit(parser, text, flags);
}

bool indicator_is_plain_name(struct span text)
{
    size_t at = 0;
    while (at < text.len && name_bytes[text.data[at]])
        at++;
    return at && at == text.len;
}

static unsigned survey(struct span text)
{
    uint8_t dots = 0, stars = 0, bytes = 0, others = 0;
    for (size_t i = 0; i < text.len; i++) {
        uint8_t c = text.data[i], dot = c == '.', star = c == '*';
        dots |= dot;
        stars |= star;
        bytes |= c;
        others |= !(name_bytes[c] | star | c >> 7);
    }
    return dots * HAS_DOT | stars * HAS_STAR | (bytes >> 7) * HAS_WIDE | others * HAS_OTHER;
}

static bool is_number(struct span text)
{
    size_t at = 0;
    while (at < text.len && ascii_is_digit(text.data[at]))
        at++;
    return at && at == text.len;
}

/* No top-level domain is a number, so such a name is a broken address, a version or a date. */
static bool ends_in_number(struct span name)
{
    if (!ascii_is_digit(name.data[name.len - 1]))
        return false;
    const uint8_t *dot = memrchr(name.data, '.', name.len);
    return is_number(span_from(name, dot ? (size_t)(dot + 1 - name.data) : 0));
}

/* MD5, SHA-1 and the SHA-2 family. */
static bool is_hash(struct span text)
{
    if (text.len != 32 && text.len != 40 && text.len != 56 && text.len != 64 && text.len != 96 &&
        text.len != 128)
        return false;
    for (size_t i = 0; i < text.len; i++)
        if (ascii_hex_value(text.data[i]) < 0)
            return false;
    return true;
}

/* Copies the text without the disguises that keep reports from being clicked. */
static struct span refang(struct span text, uint8_t *room)
{
    static const char *const forms[][2] = {
        {"[.]", "."},   {"(.)", "."}, {"{.}", "."},     {"[dot]", "."}, {"(dot)", "."},
        {"{dot}", "."}, {"[:]", ":"}, {"[://]", "://"}, {"[:/]", ":/"}, {"[//]", "//"},
        {"[/]", "/"},   {"[@]", "@"}, {"[at]", "@"},    {"(at)", "@"},
    };
    size_t len = 0;
    for (size_t at = 0; at < text.len;) {
        uint8_t c = text.data[at];
        size_t form = c == '[' || c == '(' || c == '{' ? 0 : ARRAY_LEN(forms);
        while (form < ARRAY_LEN(forms) &&
               !span_is(span_head(span_from(text, at), strlen(forms[form][0])), forms[form][0]))
            form++;
        if (form == ARRAY_LEN(forms)) {
            room[len++] = text.data[at++];
            continue;
        }
        for (const char *plain = forms[form][1]; *plain; plain++)
            room[len++] = (uint8_t)*plain;
        at += strlen(forms[form][0]);
    }
    return (struct span){room, len};
}

/* Takes "scheme://" off the front, and returns the scheme, which is empty if there is none. */
static struct span take_scheme(struct span *text)
{
    size_t len = 0;
    while (len < text->len && (ascii_is_word(text->data[len]) || text->data[len] == '*' ||
                               text->data[len] == '+' || text->data[len] == '-'))
        len++;
    if (!len || !span_is(span_head(span_from(*text, len), 3), "://"))
        return span_head(*text, 0);
    struct span scheme = span_head(*text, len);
    *text = span_from(*text, len + 3);
    return scheme;
}

static bool read_range(struct indicator_parser *parser, struct span text, uint32_t flags)
{
    struct ip_network range, last, network;
    struct span first = span_cut(&text, '-');
    if (!text.len || !ip_parse_address(first, &range) || !ip_parse_address(text, &last) ||
        range.v6 != last.v6 || ip_below(last.first, range.first))
        return false;
    for (bool more = true; more;) {
        char written[IP_NETWORK_TEXT_SIZE];
        more = ip_split_range(&range, last.first, &network);
        size_t len = ip_format_network(&network, written);
        emit(parser, (struct span){(const uint8_t *)written, len}, flags | RULE_NETWORK);
    }
    return true;
}

/* A URL, a host with a port, or a mail address, taken apart. */
struct indicator_url {
    struct span scheme, user, host, port, path;
};

/* Returns false when the port is no number. */
static bool split_url(struct span text, struct indicator_url *url)
{
    *url = (struct indicator_url){.scheme = take_scheme(&text)};
    text = span_head(text, span_find(text, '#'));
    struct span host = span_head(text, MIN(span_find(text, '/'), span_find(text, '?')));
    url->path = span_from(text, host.len);
    const uint8_t *at = host.len ? memrchr(host.data, '@', host.len) : NULL;
    if (at) {
        url->user = span_head(host, (size_t)(at + 1 - host.data));
        host = span_from(host, url->user.len);
    }
    size_t bracket = host.len && host.data[0] == '[' ? span_find(host, ']') : 0;
    url->host = span_head(host, bracket + span_find(span_from(host, bracket), ':'));
    url->port = span_from(host, url->host.len);
    if (url->port.len && !is_number(span_from(url->port, 1)))
        return false;
    /* Clients leave out the default port. */
    if (url->scheme.len && span_is(url->port, url->scheme.len == 5 ? ":443" : ":80"))
        url->port.len = 0;
    return true;
}

static void emit_url(struct indicator_parser *parser, struct span host,
                     const struct indicator_url *url, uint32_t flags)
{
    uint8_t joined[INDICATOR_MAX_BYTES + INDICATOR_MAX_NAME];
    if (!url->path.len) {
        emit(parser, host, flags);
        return;
    }
    assert(host.len + url->port.len + url->path.len <= sizeof joined);
    memcpy(joined, host.data, host.len);
    memcpy(joined + host.len, url->port.data, url->port.len);
    memcpy(joined + host.len + url->port.len, url->path.data, url->path.len);
    emit(parser, (struct span){joined, host.len + url->port.len + url->path.len}, flags);
}

/* Drops a path that says nothing, and adds the flags for one that stays. */
static const char *settle_path(const struct indicator_parser *parser, struct span *path,
                               uint32_t *flags)
{
    for (; path->len && path->data[path->len - 1] == '*'; path->len--)
        *flags |= RULE_OPEN_END;
    if (path->len <= 1) {
        path->len = 0;
        *flags &= ~(uint32_t)RULE_OPEN_END;
        return NULL;
    }
    if (span_find(*path, '*') < path->len)
        return "a wildcard within a path cannot be expressed";
    if (text_utf8_prefix(path->data, path->len) < path->len)
        return "the entry is not UTF-8; save the file as UTF-8";
    *flags |= RULE_URL | (ascii_is_word(path->data[path->len - 1]) ? 0 : RULE_OPEN_END) |
              (parser->dialect.caseless_paths || (*flags & VALUE_ANY_CASE) ? 0 : RULE_EXACT_PATH);
    return NULL;
}

static const char *check_wildcards(struct span name, const struct indicator_url *url,
                                   uint32_t flags)
{
    struct span fixed = span_from(
        name, (size_t)((const uint8_t *)memrchr(name.data, '*', name.len) - name.data) + 1);
    if (fixed.len < LEAST_FIXED_BYTES || span_find(fixed, '.') == fixed.len)
        return "a name that ends in a wildcard cannot be expressed";
    return url->path.len || (flags & RULE_EXCEPTION)
               ? "a wildcard within the name of a URL or an exception cannot be expressed"
               : NULL;
}

static enum indicator_syntax read_name(struct indicator_parser *parser,
                                       const struct indicator_url *url, uint32_t flags)
{
    struct span name = url->host;
    size_t lead = span_is(span_head(name, 2), "*.") || span_is(span_head(name, 2), "+.") ? 2
                  : span_is(span_head(name, 1), ".")                                     ? 1
                                                                                         : 0;
    name = span_from(name, lead);
    name.len -= name.len && name.data[name.len - 1] == '.';
    unsigned has = survey(name);
    if (!name.len || name.len > INDICATOR_MAX_NAME || (has & HAS_OTHER) || name.data[0] == '.' ||
        span_is(name, "-"))
        return refuse(parser, NOT_AN_INDICATOR);
    if ((has & HAS_WIDE) && text_utf8_prefix(name.data, name.len) < name.len)
        return refuse(parser, "the entry is not UTF-8; save the file as UTF-8");
    if (ends_in_number(name) && !(flags & VALUE_SINGLE_LABEL))
        return refuse(parser, has & HAS_DOT ? "not a valid address" : NOT_AN_INDICATOR);
    if (!(has & HAS_DOT) && (lead || (flags & VALUE_TOP_LEVEL)))
        flags |= RULE_ONLY_SUBDOMAINS;
    else if (!(has & HAS_DOT) && !(flags & VALUE_SINGLE_LABEL) && !url->path.len)
        return refuse(parser, "a name without a dot would match as an ordinary word");
    else if (!(has & HAS_DOT) && !(flags & VALUE_SINGLE_LABEL) && !url->scheme.len)
        return refuse(parser, NOT_AN_INDICATOR);
    const char *problem = has & HAS_STAR ? check_wildcards(name, url, flags) : NULL;
    if (problem)
        return refuse(parser, problem);

    emit_url(parser, name, url, flags | (has & HAS_STAR ? RULE_WILDCARD : 0));
    uint8_t ascii[INDICATOR_MAX_NAME];
    size_t len =
        (has & (HAS_WIDE | HAS_STAR)) == HAS_WIDE ? punycode_name(name, ascii, sizeof ascii) : 0;
    if (len)
        emit_url(parser, (struct span){ascii, len}, url, flags);
    return (lead == 2 && (has & HAS_DOT)) ? SYNTAX_NOTATION : SYNTAX_PLAIN;
}

static enum indicator_syntax read_url(struct indicator_parser *parser, struct span text,
                                      uint32_t flags)
{
    struct indicator_url url;
    if (!split_url(text, &url))
        return refuse(parser, NOT_AN_INDICATOR);
    if (url.user.len && !url.scheme.len) {
        if (url.user.len == 1 || url.path.len || url.port.len || survey(url.host) != HAS_DOT)
            return refuse(parser, NOT_AN_INDICATOR);
        emit(parser, span_head(text, url.user.len + url.host.len), flags | RULE_NO_SUBDOMAINS);
        return SYNTAX_PLAIN;
    }
    struct span bare = url.host;
    if (bare.len > 2 && bare.data[0] == '[' && bare.data[bare.len - 1] == ']')
        bare = (struct span){bare.data + 1, bare.len - 2};
    struct ip_network network;
    bool is_address = ip_parse_address(bare, &network);
    if (is_address && !url.scheme.len && !url.port.len && is_number(span_from(url.path, 1)))
        return refuse(parser, "the network's prefix is longer than its address");
    const char *problem = settle_path(parser, &url.path, &flags);
    if (problem)
        return refuse(parser, problem);
    if (!url.path.len && url.port.len && (flags & RULE_EXCEPTION))
        return refuse(parser, "an exception for one port cannot be expressed");

    enum indicator_syntax syntax = SYNTAX_PLAIN;
    if (is_address && url.path.len)
        emit_url(parser, url.host, &url, flags | RULE_NO_SUBDOMAINS);
    else if (is_address)
        emit(parser, bare, flags | RULE_NETWORK);
    else
        syntax = read_name(parser, &url, flags);
    bool defanged = span_is(span_head(url.scheme, 4), "hxxp") || span_is(url.scheme, "fxp");
    return defanged && syntax == SYNTAX_PLAIN ? SYNTAX_NOTATION : syntax;
}

static enum indicator_syntax read_value(struct indicator_parser *parser, struct span text,
                                        uint32_t flags)
{
    struct ip_network network;
    if (ip_parse_network(text, &network)) {
        emit(parser, text, flags | RULE_NETWORK);
        return span_find(text, '/') < text.len ? SYNTAX_NOTATION : SYNTAX_ADDRESS;
    }
    if (read_range(parser, text, flags))
        return SYNTAX_NOTATION;
    if (is_hash(text) && !(flags & (VALUE_SINGLE_LABEL | RULE_EXCEPTION))) {
        emit(parser, text, RULE_HASH);
        return SYNTAX_PLAIN;
    }
    return read_url(parser, text, flags);
}

enum indicator_syntax indicator_parse_value(struct indicator_parser *parser, struct span text,
                                            uint32_t flags)
{
    parser->place = text.data;
    if (!text.len || text.len > INDICATOR_MAX_BYTES)
        return refuse(parser, text.len ? "the entry is longer than 8 KiB" : NOT_AN_INDICATOR);
    /* Most entries are names that need no change but for a final dot. */
    struct span name = span_head(text, text.len - (text.data[text.len - 1] == '.'));
    if (indicator_is_plain_name(name) && name.data[0] != '.' && name.len <= INDICATOR_MAX_NAME &&
        ascii_is_letter(name.data[name.len - 1]) && span_find(name, '.') < name.len) {
        emit(parser, name, flags & ~(uint32_t)RULE_OPEN_END);
        return SYNTAX_PLAIN;
    }
    uint8_t room[INDICATOR_MAX_BYTES];
    struct span plain = refang(text, room);
    enum indicator_syntax syntax = read_value(parser, plain, flags);
    return plain.len < text.len && syntax != SYNTAX_UNKNOWN ? SYNTAX_NOTATION : syntax;
}
