/* Chooses a line's syntax, and reads the two that are only words: bare entries and hosts files.
 *
 *     evil.example  # a comment      one entry
 *     192.0.2.0/24 ; SBL123          one entry
 *     a.example b.example            two entries
 *     192.0.2.7 17 reports           one entry and a remark
 *     0.0.0.0 a.example b.example    a hosts file: two entries, and the address is none */
#include "core/base/invisible.h"
#include "core/rules/indicators/ip.h"
#include "core/rules/indicators/parser.h"

bool indicator_is_sinkhole(struct span word)
{
    static const char *const sinkholes[] = {"0.0.0.0", "::", "::0", "::1", "0", NULL};
    struct ip_network address;
    return span_choice(word, sinkholes) >= 0 ||
           (ip_parse_address(word, &address) && !address.v6 && address.first.high >> 56 == 127);
}

/* Every hosts file defines these names for the machine itself, and does not mean to block them. */
static bool is_own_name(struct span word)
{
    static const char *const own_names[] = {
        "localhost",
        "localhost.localdomain",
        "local",
        "broadcasthost",
        "localhost4",
        "localhost4.localdomain4",
        "localhost6",
        "localhost6.localdomain6",
        "ip6-localhost",
        "ip6-loopback",
        "ip6-localnet",
        "ip6-mcastprefix",
        "ip6-allnodes",
        "ip6-allrouters",
        "ip6-allhosts",
        "0.0.0.0",
        NULL,
    };
    uint8_t first = ascii_lower(word.data[0]);
    return (first == 'l' || first == 'b' || first == 'i' || first == '0') &&
           span_choice(word, own_names) >= 0;
}

static bool is_comment(struct span text)
{
    return text.data[0] == '#' || text.data[0] == ';' || text.data[0] == '!' ||
           span_is(span_head(text, 2), "//");
}

/* Takes the next word off, without the quotes and the comma of a list in a program. A comment
 * ends the line, and sets *commented. Within a URL, # and ; start none. */
static struct span next_entry(struct span *rest, bool *commented)
{
    struct span word = span_word(rest);
    size_t slash = span_find(word, '/'), mark = MIN(span_find(word, '#'), span_find(word, ';'));
    struct ip_network network;
    if (word.len && is_comment(word))
        mark = 0;
    if (mark < word.len && (mark <= slash || ip_parse_network(span_head(word, mark), &network))) {
        *commented = true;
        rest->len = 0;
        word.len = mark;
    }
    word.len -= word.len > 1 && word.data[word.len - 1] == ',' &&
                (word.data[0] == '"' || slash >= word.len || rest->len);
    return span_unquote(word);
}

/* Whether each word is an entry, and with `names` a host name. Emits nothing. */
static bool are_entries(const struct indicator_parser *parser, struct span rest, bool names)
{
    struct indicator_parser trial = {.dialect = parser->dialect};
    bool commented = false;
    for (struct span word; (word = next_entry(&rest, &commented)).len;)
        if (indicator_parse_value(&trial, word, 0) == SYNTAX_UNKNOWN)
            return false;
    return trial.flags && !(names && (trial.flags & (RULE_NETWORK | RULE_URL | RULE_HASH)));
}

/* Reads what follows the address of a hosts file's line. */
static void read_hosts(struct indicator_parser *parser, struct span rest, bool blocks)
{
    bool commented = false;
    for (struct span word; (word = next_entry(&rest, &commented)).len;)
        if (!is_own_name(word))
            indicator_parse_value(parser, word, VALUE_SINGLE_LABEL);
    /* A line of a log may start with an address too. */
    parser->syntax = parser->problem ? SYNTAX_UNKNOWN : blocks ? SYNTAX_HOSTS : SYNTAX_ADDRESS;
}

/* Reads "first - last", or the two columns in which DShield gives a range. */
static bool read_spaced_range(struct indicator_parser *parser, struct span first, struct span rest)
{
    struct span last = span_word(&rest);
    uint64_t bits;
    if (span_is(last, "-"))
        last = span_word(&rest);
    else if (!span_number(span_word(&rest), &bits))
        return false;
    struct ip_network address;
    if (!ip_parse_address(last, &address) || first.len > IP_MAX_TEXT || last.len > IP_MAX_TEXT)
        return false;
    uint8_t joined[2 * IP_MAX_TEXT + 1];
    memcpy(joined, first.data, first.len);
    joined[first.len] = '-';
    memcpy(joined + first.len + 1, last.data, last.len);
    parser->syntax =
        indicator_parse_value(parser, (struct span){joined, first.len + 1 + last.len}, 0);
    return true;
}

static void read_words(struct indicator_parser *parser, struct span line)
{
    bool commented = false;
    struct span rest = line, first = next_entry(&rest, &commented), after = rest;
    struct span second = next_entry(&after, &commented);
    struct ip_network address;
    /* The address may have a zone, as in fe80::1%lo0. */
    bool addressed =
        second.len && (span_is(first, "0") ||
                       ip_parse_address(span_head(first, span_find(first, '%')), &address));
    bool blocks = addressed && indicator_is_sinkhole(first);
    if (addressed && !blocks && read_spaced_range(parser, first, rest))
        return;
    if (blocks || (addressed && (parser->dialect.hosts || is_own_name(second) ||
                                 are_entries(parser, rest, true)))) {
        read_hosts(parser, rest, blocks);
        return;
    }
    bool lone_name = parser->dialect.hosts && !second.len;
    if (lone_name && first.len && is_own_name(first))
        return;
    parser->syntax = indicator_parse_value(parser, first, lone_name ? VALUE_SINGLE_LABEL : 0);
    if (parser->syntax == SYNTAX_UNKNOWN)
        return;
    if (!second.len) {
        /* Quotes, a comma or a comment would spoil the entry as a literal. */
        if (first.len < line.len && line.data[first.len] != '#')
            parser->syntax = SYNTAX_NOTATION;
        return;
    }
    /* Other entries among the words count too. The rest is a remark, such as a score or a date. */
    bool is_network = parser->flags & RULE_NETWORK, all_entries = true;
    for (struct span word; (word = next_entry(&rest, &commented)).len;)
        all_entries &= indicator_parse_value(parser, word, 0) != SYNTAX_UNKNOWN;
    parser->problem = NULL;
    uint64_t score;
    if (all_entries || (is_network && span_number(second, &score)))
        parser->syntax = SYNTAX_NOTATION;
    else if (parser->syntax != SYNTAX_NOTATION)
        parser->syntax = SYNTAX_UNKNOWN;
}

/* Drops the blanks in "evil [.] example". Returns the text itself if it has none, or is too long.
 */
static struct span close_up_dots(struct span text, uint8_t *room, size_t size)
{
    if (text.len > size || span_find(text, ']') == text.len)
        return text;
    size_t len = 0;
    for (size_t at = 0; at < text.len; at++) {
        bool before = span_is(span_head(span_from(text, at), 4), " [.]");
        bool after = at >= 3 && span_is(span_head(span_from(text, at - 3), 4), "[.] ");
        if (!before && !after)
            room[len++] = text.data[at];
    }
    return len < text.len ? (struct span){room, len} : text;
}

/* MISP joins two values with a bar: a name and its address, an address and its port, or a file's
 * name and its hash. Returns false if the cell is no such pair. */
static bool read_pair(struct indicator_parser *parser, struct span cell)
{
    struct span first = span_cut(&cell, '|');
    if (!first.len || !cell.len || span_find(first, '/') < first.len)
        return false;
    parser->syntax = indicator_parse_value(parser, cell, 0);
    parser->problem = NULL;
    if (!(parser->flags & RULE_HASH))
        parser->syntax = indicator_parse_value(parser, first, 0);
    return true;
}

static void begin(struct indicator_parser *parser, struct span line)
{
    parser->syntax = SYNTAX_NONE;
    parser->problem = NULL;
    parser->place = line.data;
    parser->flags = 0;
}

static void parse_visible(struct indicator_parser *parser, struct span line)
{
    uint8_t room[INDICATOR_MAX_NAME];
    struct span text = span_trim(line);
    if (!text.len || (is_comment(text) && text.data[0] != '#'))
        return;
    if (text.data[0] == '[' && text.data[text.len - 1] == ']' && span_find(text, ' ') < text.len)
        return; /* [Adblock Plus 2.0] */
    if (span_is(text, "[Adblock]"))
        return;
    if (text.data[0] == '#' && !parser->dialect.adblock)
        return;
    if (!adblock_parse_line(parser, text) && text.data[0] != '#' &&
        !dnsmasq_parse_line(parser, text) && !unbound_parse_line(parser, text) &&
        !zone_parse_line(parser, line))
        read_words(parser, close_up_dots(text, room, sizeof room));
    if (parser->syntax == SYNTAX_PLAIN && text.data != line.data)
        parser->syntax = SYNTAX_NOTATION; /* As a literal it would begin with its indentation. */
}

/* Reads the usual lines, "name" and "0.0.0.0 name", without trying each syntax in turn. */
static bool parse_usual(struct indicator_parser *parser, struct span line)
{
    size_t skip = line.len > 8 && memcmp(line.data, "0.0.0.0 ", 8) == 0       ? 8
                  : line.len > 10 && memcmp(line.data, "127.0.0.1 ", 10) == 0 ? 10
                                                                              : 0;
    struct span name = span_from(line, skip);
    if (!indicator_is_plain_name(name) || parser->zone.in_parentheses || parser->dialect.adblock ||
        is_own_name(name))
        return false;
    bool hosts = skip || parser->dialect.hosts;
    parser->syntax = indicator_parse_value(parser, name, hosts ? VALUE_SINGLE_LABEL : 0);
    if (skip && !parser->problem)
        parser->syntax = SYNTAX_HOSTS;
    return true;
}

void indicator_parse_line(struct indicator_parser *parser, struct span line)
{
    uint8_t room[INDICATOR_MAX_BYTES];
    begin(parser, line);
    if (!parse_usual(parser, line))
        parse_visible(parser, invisible_drop(line, room, sizeof room));
}

void indicator_parse_cell(struct indicator_parser *parser, struct span cell)
{
    uint8_t room[INDICATOR_MAX_BYTES];
    begin(parser, cell);
    cell = span_trim(invisible_drop(cell, room, sizeof room));
    /* A URL in a cell may hold blanks. Anything else with blanks is read as a line would be. */
    size_t blank = span_find(cell, ' ');
    if (blank < cell.len && memmem(cell.data, blank, "://", 3) &&
        !memmem(cell.data + blank, cell.len - blank, "://", 3))
        parser->syntax = indicator_parse_value(parser, cell, 0);
    else if (!read_pair(parser, cell))
        parse_visible(parser, cell);
}
