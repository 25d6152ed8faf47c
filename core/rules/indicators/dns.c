/* The forms in which block lists are published for DNS servers:
 *
 *     address=/ads.example/0.0.0.0                 dnsmasq
 *     local-zone: "ads.example." always_nxdomain   unbound
 *     zone "ads.example" { type master; ... };     BIND
 *     ads.example CNAME .                          a response policy zone (RPZ)
 *
 * Each can also let a name through. There the entry with the longest name decides, so such an
 * exception has RULE_NEAREST. */
#include <stdio.h>

#include "core/rules/indicators/ip.h"
#include "core/rules/indicators/parser.h"

enum {
    LET_THROUGH = RULE_EXCEPTION | RULE_NEAREST
};

/* The line up to a comment, which starts with # after a blank. */
static struct span before_comment(struct span line)
{
    for (size_t at = span_find(line, '#'); at < line.len; at++)
        if (line.data[at] == '#' && at && span_is_space(line.data[at - 1]))
            return span_trim(span_head(line, at));
    return line;
}

/* In a DNS server, *.name does not cover the name itself. */
static void read_domain(struct indicator_parser *parser, struct span name, uint32_t flags)
{
    if (span_is(span_head(name, 2), "*."))
        flags = (flags & ~(uint32_t)RULE_NO_SUBDOMAINS) | RULE_ONLY_SUBDOMAINS;
    indicator_parse_value(parser, name, flags | VALUE_TOP_LEVEL);
}

bool dnsmasq_parse_line(struct indicator_parser *parser, struct span line)
{
    static const char *const keys[] = {"server", "local",          "address",        "ipset",
                                       "nftset", "bogus-nxdomain", "ignore-address", NULL};
    if (span_find(span_head(line, 16), '=') == MIN(line.len, (size_t)16))
        return false;
    struct span rest = before_comment(line);
    int key = span_choice(span_cut(&rest, '='), keys);
    bool of_address = key >= 5, forwards = key == 0 || key == 1;
    if (key < 0 || (!of_address && !span_eat(&rest, "/")))
        return false;
    parser->syntax = SYNTAX_DNSMASQ;
    if (of_address) {
        indicator_parse_value(parser, rest, 0);
        return true;
    }
    const uint8_t *slash = rest.len ? memrchr(rest.data, '/', rest.len) : NULL;
    struct span names = span_head(rest, slash ? (size_t)(slash - rest.data) : rest.len);
    struct span target = span_from(rest, names.len + 1);
    bool usual_servers = forwards && span_is(target, "#");
    if (forwards && target.len && !usual_servers && !indicator_is_sinkhole(target)) {
        parser->problem = "the line sends a name to another server, and does not block it";
        return true;
    }
    do
        read_domain(parser, span_cut(&names, '/'), usual_servers ? LET_THROUGH : 0);
    while (names.len);
    return true;
}

/* Takes the first word off, without any quotes. */
static struct span quoted_word(struct span *rest)
{
    if (!span_eat(rest, "\""))
        span_eat(rest, "'");
    struct span word = span_word(rest);
    return span_head(word, MIN(span_find(word, '"'), span_find(word, '\'')));
}

bool unbound_parse_line(struct indicator_parser *parser, struct span line)
{
    static const char *const open_types[] = {"transparent", "typetransparent", "always_transparent",
                                             NULL};
    uint8_t first = ascii_lower(line.data[0]);
    if (first != 's' && first != 'l' && first != 'z')
        return false;
    struct span rest = before_comment(line);
    if (span_eat(&rest, "server:") && !rest.len)
        return true;
    if (span_eat(&rest, "local-zone:")) {
        struct span name = quoted_word(&rest), type = quoted_word(&rest);
        if (span_is(type, "nodefault"))
            parser->problem = "a zone of the type nodefault blocks nothing";
        else
            read_domain(parser, name, span_choice(type, open_types) >= 0 ? LET_THROUGH : 0);
    } else if (span_eat(&rest, "local-data:") || span_eat(&rest, "zone \"")) {
        read_domain(parser, quoted_word(&rest), 0);
    } else {
        return false;
    }
    parser->syntax = SYNTAX_UNBOUND;
    return true;
}

/* ---- Response policy zones ---- */

/* Takes ".suffix" off the name, if it ends so. */
static bool take_suffix(struct span *name, const char *suffix)
{
    size_t len = strlen(suffix) + 1;
    if (name->len <= len || name->data[name->len - len] != '.' ||
        !span_is(span_from(*name, name->len - len + 1), suffix))
        return false;
    name->len -= len;
    return true;
}

/* Writes the owner's full name, without a final dot. */
static struct span full_name(const struct indicator_zone *zone, struct span owner, char *room,
                             size_t size)
{
    bool absolute = owner.len && owner.data[owner.len - 1] == '.', at_origin = span_is(owner, "@");
    const char *origin = absolute ? "" : zone->origin;
    size_t len = at_origin ? 0 : MIN(owner.len - absolute, size - 1);
    memcpy(room, owner.data, len);
    room[len] = '\0';
    if (origin[0])
        snprintf(room + len, size - len, "%s%s", len ? "." : "", origin);
    return (struct span){(const uint8_t *)room, len + strlen(room + len)};
}

/* A network is written backwards: 24.0.2.0.192 is 192.0.2.0/24, and 48.zz.db8.2001 is
 * 2001:db8::/48. */
static void read_reversed_network(struct indicator_parser *parser, struct span name, uint32_t flags)
{
    struct span bits = span_cut(&name, '.'), labels[8];
    size_t count = 0, len = 0;
    bool v6 = memmem(name.data, name.len, "zz", 2);
    while (name.len && count < ARRAY_LEN(labels))
        labels[count++] = span_head(span_cut(&name, '.'), 5);
    v6 |= count != 4;
    char text[IP_NETWORK_TEXT_SIZE];
    for (size_t i = count; i-- > 0;) {
        bool gap = span_is(labels[i], "zz"), outer = !i || i == count - 1;
        struct span label = gap ? span_of(outer ? ":" : "") : labels[i];
        len += (size_t)snprintf(text + len, sizeof text - len, "%.*s%s", SPAN_ARGS(label),
                                !i   ? ""
                                : v6 ? ":"
                                     : ".");
    }
    snprintf(text + len, sizeof text - len, "/%.*s", SPAN_ARGS(span_head(bits, 4)));
    struct ip_network network;
    if (!name.len && ip_parse_network(span_of(text), &network))
        indicator_parse_value(parser, span_of(text), flags);
    else
        parser->problem = "expected a prefix length and an address, written backwards";
}

static void read_policy(struct indicator_parser *parser, struct span owner, struct span target)
{
    char room[INDICATOR_MAX_NAME + 2];
    struct span name = full_name(&parser->zone, owner, room, sizeof room);
    if (span_is(name, parser->zone.apex))
        return;
    if (parser->zone.apex[0])
        take_suffix(&name, parser->zone.apex);
    /* Older zones let a name through by making it its own alias. */
    target.len -= target.len && target.data[target.len - 1] == '.';
    uint32_t flags = span_is(target, "rpz-passthru") || span_same(target, name) ? LET_THROUGH : 0;
    if (take_suffix(&name, "rpz-ip") || take_suffix(&name, "rpz-client-ip") ||
        take_suffix(&name, "rpz-nsip")) {
        read_reversed_network(parser, name, flags);
        return;
    }
    take_suffix(&name, "rpz-nsdname");
    read_domain(parser, name, flags | (flags ? RULE_NO_SUBDOMAINS : 0));
}

static bool read_directive(struct indicator_parser *parser, struct span rest)
{
    struct indicator_zone *zone = &parser->zone;
    struct span directive = span_word(&rest);
    if (span_is(directive, "$ORIGIN")) {
        char origin[sizeof zone->origin] = "";
        full_name(zone, span_word(&rest), origin, sizeof origin);
        memcpy(zone->origin, origin, sizeof origin);
        if (!zone->has_apex)
            memcpy(zone->apex, origin, sizeof origin);
        zone->has_apex = true;
    } else if (span_is(directive, "$INCLUDE") || span_is(directive, "$GENERATE")) {
        parser->problem = "$INCLUDE and $GENERATE are not followed";
    } else if (!span_is(directive, "$TTL")) {
        return false;
    }
    parser->syntax = SYNTAX_RPZ;
    return true;
}

static bool is_time_or_class(struct span word)
{
    return span_is(word, "IN") || (word.len && word.len <= 10 && ascii_is_digit(word.data[0]) &&
                                   span_find(word, '.') == word.len);
}

bool zone_parse_line(struct indicator_parser *parser, struct span line)
{
    enum {
        SOA,
        NS,
        CNAME,
        A,
        AAAA
    };
    static const char *const types[] = {"SOA", "NS", "CNAME", "A", "AAAA", "TXT", "MX", NULL};
    struct indicator_zone *zone = &parser->zone;
    struct span record = span_head(line, span_find(line, ';')), rest = record;
    if (zone->in_parentheses) {
        /* A record whose bracket is never closed must not swallow the policies after it. */
        struct span first = span_word(&rest);
        zone->in_parentheses = span_find(record, ')') == record.len;
        if (!rest.len || !first.len || !memmem(record.data, record.len, "CNAME", 5))
            return true;
        zone->in_parentheses = false;
        rest = record;
    }
    if (line.data[0] == '$')
        return read_directive(parser, record);
    struct span owner = span_word(&rest), word = owner;
    if (span_is_space(line.data[0]) && (is_time_or_class(word) || span_choice(word, types) >= 0))
        owner.len = 0; /* The record belongs to the name before it. */
    else
        word = span_word(&rest);
    for (size_t i = 0; i < 2 && is_time_or_class(word); i++)
        word = span_word(&rest);
    int type = span_choice(word, types);
    struct ip_network address;
    struct span target = span_word(&rest);
    if (type < 0 || !target.len ||
        ((type == A || type == AAAA) && !ip_parse_address(target, &address)))
        return false;

    if (span_is(owner, "0") || ip_parse_address(owner, &address))
        return false; /* A hosts file may have the names "ns" and "mx". */

    parser->syntax = SYNTAX_RPZ;
    if (type == SOA) {
        zone->in_parentheses =
            span_find(record, '(') < record.len && span_find(record, ')') == record.len;
        full_name(zone, owner.len ? owner : span_of("@"), zone->apex, sizeof zone->apex);
        zone->has_apex = true;
        if (!zone->origin[0] && owner.len && owner.data[owner.len - 1] == '.')
            memcpy(zone->origin, zone->apex, sizeof zone->origin);
    } else if (type != NS && owner.len) {
        read_policy(parser, owner, type == CNAME ? target : span_of(""));
    }
    return true;
}
