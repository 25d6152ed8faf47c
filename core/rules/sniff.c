/* Each line of a sample votes for the formats that it could be written in, and a format needs most
 * of the votes. So a list of phrases stays one when some of them look like regexes or addresses,
 * and a hosts file stays one when some of its lines are odd. JSON and YARA, which are not made of
 * lines, are known by how they start. */
#include "core/rules/sniff.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/rules/indicators/ip.h"
#include "core/rules/regex_syntax.h"

enum {
    HEAD_LINES = 256, /* Lines that are not comments. */
    WINDOWS = 24,     /* Spread over the rest, since sorted lists start with their oddities. */
    WINDOW_LINES = 16,
    MAX_LINE_BYTES = 16 << 10,
    SURE_LINES = 64, /* So many lines in a row in one tool's syntax settle the question. */
    FILE_HEAD_BYTES = 256 << 10,
};

struct sniff_votes {
    size_t lines, pat, ids, delimited, hashes;
    size_t regex, evident_regex;
    size_t foreign;  /* Lines with indicators that would not be found as literals. */
    size_t comments; /* Those that a list would take for rules, such as "; note". */
    size_t syntaxes[SYNTAX_COUNT];
    size_t leading; /* The lines from the start that are all in some tool's syntax. */
    bool continued; /* The last line ended within an IDS rule. */
    struct indicator_parser parser;
    struct sniff_result result;
};

static bool contains(struct span text, const char *part)
{
    return text.len && memmem(text.data, text.len, part, strlen(part));
}

/* ID:/regex/flags, which a URL, a path of Windows and file:/etc/passwd are not. */
static bool is_pat_line(struct span line)
{
    struct span id = span_cut(&line, ':');
    uint64_t number;
    if (!id.len || line.len < 3 || line.data[0] != '/' || span_find(id, '/') < id.len ||
        span_find(id, ' ') < id.len)
        return false;
    if (span_number(id, &number))
        return span_find(span_from(line, 1), '/') < line.len - 1;
    size_t close = (size_t)((const uint8_t *)memrchr(line.data, '/', line.len) - line.data),
           at = close + 1;
    while (at < line.len && line.data[at] && strchr("ismxHLV8WOP", line.data[at]))
        at++;
    return id.len > 1 && line.data[1] != '/' && close && (at == line.len || line.data[at] == '{');
}

static bool is_ids_line(struct span line)
{
    static const char *const actions[] = {
        "alert", "drop",  "pass",  "reject",  "rejectsrc", "rejectdst", "rejectboth",
        "log",   "sdrop", "block", "rewrite", "react",     "config",    NULL};
    if (span_choice(span_word(&line), actions) < 0)
        return false;
    struct span header = span_head(line, span_find(line, '('));
    bool has_arrow = contains(header, "->") || contains(header, "<>");
    if (header.len == line.len)
        return has_arrow && (contains(header, "any") || contains(header, "$"));
    return has_arrow || contains(line, "sid:") || contains(line, "msg:") ||
           header.len + 1 == line.len;
}

static void note_directives(struct sniff_votes *votes, struct span line)
{
    struct span rest = line;
    if (span_eat(&rest, "[Adblock") || span_eat(&rest, "[uBlock") || span_eat(&rest, "[AdGuard") ||
        (span_eat(&rest, "!") && span_eat(&rest, "Title:")))
        votes->result.adblock = votes->parser.dialect.adblock = true;
}

/* Whether a line that holds no indicator is surely a comment or a directive. ";id" and "//etc" may
 * be phrases. */
static bool is_neutral(const struct sniff_votes *votes, struct span line)
{
    size_t mark = line.data[0] == '/' ? 2 : 1;
    return votes->result.adblock || votes->result.zone || ascii_is_word(line.data[0]) ||
           (line.data[0] != '[' && (line.len <= mark || span_is_space(line.data[mark]) ||
                                    line.data[mark] == line.data[0]));
}

/* As in the configuration of a firewall or a web server: "deny 192.0.2.0/24;". */
static bool ends_in_network(struct span line)
{
    const uint8_t *blank = memrchr(line.data, ' ', line.len);
    struct span word = span_from(line, blank ? (size_t)(blank + 1 - line.data) : line.len);
    struct ip_network network;
    return span_find(word, '/') < word.len && ip_parse_network(span_cut(&word, ';'), &network);
}

/* Returns whether the line is an entry. `number` is 0 past the head. */
static bool vote(struct sniff_votes *votes, struct span raw, unsigned number)
{
    struct span line = span_trim(raw);
    if (!line.len || line.data[0] == '#')
        return false;
    uint8_t last = line.data[line.len - 1];
    votes->continued =
        votes->continued && (last == ';' || last == '\\' || last == ')' || last == '(');
    if (votes->continued || is_ids_line(line)) {
        votes->ids++;
        votes->lines++;
        votes->continued = last != ')';
        return true;
    }
    note_directives(votes, line);
    indicator_parse_line(&votes->parser, raw);
    enum indicator_syntax syntax = votes->parser.syntax;
    votes->result.zone |=
        syntax == SYNTAX_RPZ && (votes->parser.zone.has_apex || line.data[0] == '$');
    if (syntax == SYNTAX_NONE && is_neutral(votes, line)) {
        votes->comments += !ascii_is_word(line.data[0]) && !votes->result.zone;
        return false;
    }
    votes->hashes += (votes->parser.flags & RULE_HASH) != 0;
    if (syntax >= SYNTAX_NOTATION ||
        (syntax == SYNTAX_UNKNOWN && (votes->parser.flags || ends_in_network(line))))
        votes->result.indicator_line = votes->foreign++ ? votes->result.indicator_line : number;
    syntax = syntax == SYNTAX_NONE ? SYNTAX_UNKNOWN : syntax;
    votes->syntaxes[syntax]++;
    votes->leading += votes->leading == votes->lines && syntax >= SYNTAX_HOSTS;

    struct delimited_regex delimited;
    votes->delimited += regex_line_split(line, &delimited);
    uint64_t id;
    struct span rest = line;
    votes->result.starts_as_pat |= !votes->lines && span_number(span_cut(&rest, ':'), &id) &&
                                   rest.len > 1 && rest.data[0] == '/';
    if (is_pat_line(line)) {
        votes->result.pat_line = votes->pat++ ? votes->result.pat_line : number;
    } else if (syntax <= SYNTAX_PLAIN && line.len <= MAX_LINE_BYTES) {
        enum regex_evidence evidence = regex_line_evidence(line);
        votes->evident_regex += evidence == REGEX_EVIDENT;
        if (evidence != REGEX_UNLIKELY)
            votes->result.regex_line = votes->regex++ ? votes->result.regex_line : number;
    }
    votes->lines++;
    return true;
}

static void take_sample(const struct text *text, struct sniff_votes *votes)
{
    struct text_line line = {0};
    for (size_t seen = 0; seen < HEAD_LINES && text_next_line(text, &line);)
        seen += vote(votes, (struct span){line.bytes, line.len}, line.number);
    for (size_t window = 0, head = line.next; window < WINDOWS && head < text->len; window++) {
        size_t start = head + (text->len - head) / WINDOWS * window;
        if (start > line.next) {
            line.next = start;
            text_next_line(text, &line); /* It was entered in its middle. */
            votes->continued = votes->ids > votes->lines / 2;
        }
        for (size_t i = 0; i < WINDOW_LINES && text_next_line(text, &line); i++)
            vote(votes, (struct span){line.bytes, line.len}, 0);
    }
}

/* Plain names, URLs and hashes work as literals and could be the names of files or classes, so
 * alone they make a list. It takes entries that a literal would get wrong to make indicators. */
static bool elects_indicators(struct sniff_votes *votes)
{
    const size_t *count = votes->syntaxes;
    size_t unknown = count[SYNTAX_UNKNOWN] + votes->ids, known = votes->lines - unknown, marked = 0;
    votes->result.syntax = SYNTAX_PLAIN;
    for (enum indicator_syntax syntax = SYNTAX_PLAIN; syntax < SYNTAX_COUNT; syntax++) {
        marked += syntax >= SYNTAX_NOTATION ? count[syntax] : 0;
        if (count[syntax] > count[votes->result.syntax])
            votes->result.syntax = syntax;
    }
    size_t addresses = count[SYNTAX_ADDRESS];
    bool filter_list = votes->result.adblock && (count[SYNTAX_ADBLOCK] || known >= unknown);
    votes->result.adblock = filter_list || 2 * count[SYNTAX_ADBLOCK] > votes->lines;
    votes->result.mostly_indicators =
        (known > unknown ||
         (marked && marked == unknown && votes->result.syntax >= SYNTAX_HOSTS)) &&
        (unknown <= MAX(votes->lines / 5, (size_t)1) || 2 * (marked + addresses) > votes->lines);
    if (filter_list || votes->leading >= SURE_LINES)
        return true;
    /* Shell fragments such as "; id" pass for comments, and must not be outvoted by one entry. */
    if (known == 1 && votes->comments > 4)
        return false;
    /* Addresses beside hashes are a report's indicators, however few. */
    marked += votes->comments + (addresses && votes->hashes ? votes->hashes : 0);
    return votes->result.mostly_indicators &&
           ((marked >= 2 && 25 * marked >= known) || 2 * (marked + addresses) >= known ||
            (marked + addresses >= 2 && 5 * (marked + addresses) >= known));
}

static struct span skip_yara_comments(struct span text)
{
    for (;;) {
        text = span_trim(text);
        const uint8_t *end = NULL;
        if (span_is(span_head(text, 2), "//"))
            end = memchr(text.data, '\n', text.len);
        else if (span_is(span_head(text, 2), "/*") &&
                 (end = memmem(text.data + 2, text.len - 2, "*/", 2)))
            end++;
        if (!end)
            return text;
        text = span_from(text, (size_t)(end + 1 - text.data));
    }
}

/* Imports and includes, and then "rule NAME : TAGS {" with a condition after it. */
static bool is_yara(struct span text)
{
    bool has_condition = contains(span_head(text, FILE_HEAD_BYTES), "condition");
    bool includes = false;
    for (;;) {
        text = skip_yara_comments(text);
        if (!text.len)
            return includes || has_condition; /* Its rules may all be commented out. */
        if (span_eat(&text, "import") || span_eat(&text, "include")) {
            if (!span_eat(&text, "\""))
                return false;
            includes |= contains(span_cut(&text, '"'), ".yar");
            continue;
        }
        struct span word = span_word(&text);
        if (span_is(word, "rule"))
            break;
        if (!span_is(word, "private") && !span_is(word, "global"))
            return false;
    }
    while ((text = skip_yara_comments(text)).len &&
           (ascii_is_word(text.data[0]) || text.data[0] == ':'))
        text = span_from(text, 1);
    return span_eat(&text, "{") && contains(text, "condition");
}

/* An object with "rules", or rules by themselves in a list or on lines of their own. */
static bool is_json_rules(struct span text)
{
    bool listed = span_eat(&text, "[");
    if (!span_eat(&text, "{") || !span_eat(&text, "\""))
        return false;
    struct span head = span_head(text, 4096);
    if (contains(head, "id\"") &&
        (contains(head, "regex\"") || contains(head, "literal\"") || contains(head, "hex\"")))
        return true;
    const uint8_t *key = listed ? NULL : memmem(text.data - 1, text.len + 1, "\"rules\"", 7);
    text = span_trim(span_from(text, key ? (size_t)(key + 7 - text.data) : text.len));
    return span_eat(&text, ":") && span_eat(&text, "[");
}

struct sniff_result sniff_text(const struct text *text)
{
    struct span all = span_trim((struct span){text->bytes, text->len});
    if (is_json_rules(all))
        return (struct sniff_result){.format = SNIFF_JSON};
    if (is_yara(all))
        return (struct sniff_result){.format = SNIFF_YARA};

    struct sniff_votes votes = {0};
    take_sample(text, &votes);
    struct sniff_result *result = &votes.result;
    result->delimited = 2 * votes.delimited > votes.lines;
    if (2 * votes.ids > votes.lines)
        result->format = SNIFF_IDS;
    else if (2 * votes.pat > votes.lines)
        result->format = SNIFF_PAT;
    else if (elects_indicators(&votes))
        result->format = SNIFF_INDICATORS;
    else if ((2 * votes.regex > votes.lines && 3 * votes.evident_regex >= votes.regex) ||
             (votes.delimited == votes.lines && 4 * votes.evident_regex > votes.lines))
        result->format = SNIFF_REGEX;
    if (10 * votes.regex < votes.lines && 25 * votes.evident_regex < votes.lines)
        result->regex_line = 0;
    if (5 * votes.foreign < votes.lines || result->mostly_indicators)
        result->indicator_line = 0;
    if (10 * votes.pat < votes.lines)
        result->pat_line = 0;
    return *result;
}

struct sniff_result sniff_file(const char *path)
{
    struct sniff_result result = {0};
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return result;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    uint8_t *head = fd < 0 ? NULL : malloc(FILE_HEAD_BYTES);
    ssize_t len = head ? pread(fd, head, FILE_HEAD_BYTES, 0) : -1;
    struct text text;
    struct riffle_error ignored; /* The reader meets the same fault, and reports it. */
    if (len > 0 && text_decode(path, head, (size_t)len, &text, &ignored) == RIFFLE_OK) {
        result = sniff_text(&text);
        text_fini(&text);
    }
    free(head);
    if (fd >= 0)
        close(fd);
    return result;
}
