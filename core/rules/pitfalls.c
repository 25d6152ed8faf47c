/* Each test is narrow, so that published rule sets load without noise. */
#include "core/rules/pitfalls.h"

#include "core/base/invisible.h"

/* The main blocks of Latin, Greek, Cyrillic and Armenian. */
static bool has_case(uint32_t point)
{
    return (point >= 0xc0 && point <= 0x24f && point != 0xd7 && point != 0xf7) ||
           (point >= 0x386 && point <= 0x586) || (point >= 0x1e00 && point <= 0x1ffc);
}

static bool turns_caseless(struct span regex)
{
    return memmem(regex.data, regex.len, "(?i", 3);
}

struct pitfall pitfall_in_characters(struct span text, unsigned flags)
{
    bool is_regex = !(flags & RIFFLE_LITERAL);
    bool folds_ascii = ((flags & RIFFLE_CASELESS) || (is_regex && turns_caseless(text))) &&
                       !(flags & RIFFLE_UTF8) &&
                       !(is_regex && memmem(text.data, text.len, "(*UTF", 5));
    struct pitfall found = {0};
    for (size_t at = 0, len; at < text.len; at += len) {
        uint32_t point;
        len = invisible_next_point(text, at, &point);
        /* Persian, Indic scripts and emoji are spelt with joiners. */
        bool joins = (point == 0x200c || point == 0x200d) && at && at + len < text.len &&
                     text.data[at - 1] >= 0x80 && text.data[at + len] >= 0x80;
        if (invisible_has_no_width(point) && !joins)
            return (struct pitfall){"the rule holds an invisible character, probably pasted with "
                                    "it, and matches only text that has it too",
                                    at};
        if (invisible_is_space(point))
            return (struct pitfall){"the rule holds a no-break or other special space, probably "
                                    "pasted with it, which an ordinary blank does not match",
                                    at};
        if (folds_ascii && has_case(point) && !found.message)
            found = (struct pitfall){"caseless matching folds only ASCII letters here; for the "
                                     "others use format regex, or flag 8 in pat or JSON",
                                     at};
    }
    return found;
}

static bool is_among(uint8_t c, const char *set)
{
    return c && strchr(set, c);
}

/* Whether the regex is written as /.../flags. Without flags it may be a path, unless it has the
 * marks of a regex and no other slash. */
static bool has_delimiters(struct span regex)
{
    if (regex.len < 3 || regex.data[0] != '/')
        return false;
    size_t close = regex.len - 1;
    unsigned seen = 0;
    for (; is_among(regex.data[close], "gimsux"); close--) {
        if (seen >> (regex.data[close] - 'a') & 1)
            return false;
        seen |= 1U << (regex.data[close] - 'a');
    }
    if (close < 2 || regex.data[close] != '/' || regex.data[close - 1] == '\\')
        return false;
    struct span inner = {regex.data + 1, close - 1};
    if (inner.data[0] == '^' || inner.data[inner.len - 1] == '$')
        return true;
    bool marked = false, slashed = false;
    for (size_t i = 0; i < inner.len; i++) {
        slashed |= inner.data[i] == '/';
        marked |= is_among(inner.data[i], "\\[{(|*+");
        i += inner.data[i] == '\\';
    }
    return seen ? !slashed || (seen >> ('i' - 'a') & 1) : marked && !slashed;
}

/* PCRE2 reads \< as "<". That is often meant, as in \<\/title\> or \<a href, so the warning is for
 * a pair around a word, and for a lone one that a regex starts or ends with. */
static struct pitfall find_word_edges(struct span regex)
{
    static const char edges[] = "\\< and \\> match the signs < and > here, and are not the edges "
                                "of a word as in grep; write \\b for those";
    size_t open = SIZE_MAX, close = SIZE_MAX;
    bool markup = false;
    for (size_t at = 0; at < regex.len; at++) {
        uint8_t c = regex.data[at], next = at + 1 < regex.len ? regex.data[at + 1] : 0;
        markup |= c == '<' || c == '>' || c == '=' || c == '"';
        if (c != '\\')
            continue;
        struct span rest = span_from(regex, ++at + 1);
        if (next == 'b' && (span_eat(&rest, "{start") || span_eat(&rest, "{end")))
            return (struct pitfall){"\\b{start} and \\b{end} match their braces as text here; "
                                    "write \\b for the edge of a word",
                                    at - 1};
        if (next == '<' && rest.len &&
            (ascii_is_word(rest.data[0]) || is_among(rest.data[0], "([\\")))
            open = MIN(open, at - 1);
        else if (next == '<')
            markup = true;
        close = next == '>' ? at - 1 : close;
        markup |= next == '/' && at > 1 && regex.data[at - 2] == '<';
    }
    bool paired =
        open < close && close != SIZE_MAX && (!markup || (!open && close + 2 == regex.len));
    bool lone = !markup && (close == SIZE_MAX ? !open : open == SIZE_MAX && close + 2 == regex.len);
    return paired || lone ? (struct pitfall){edges, MIN(open, close)} : (struct pitfall){0};
}

struct pitfall pitfall_in_regex(struct span regex)
{
    if (has_delimiters(regex))
        return (struct pitfall){"the slashes and flags around the regex are matched as text; leave "
                                "them out, and give the flags apart",
                                0};
    bool suspect = span_find(regex, '<') < regex.len || span_find(regex, '>') < regex.len ||
                   span_find(regex, '{') < regex.len;
    return suspect ? find_word_edges(regex) : (struct pitfall){0};
}

struct pitfall pitfall_basic_syntax(struct span regex)
{
    size_t first = SIZE_MAX;
    for (size_t at = 0; at + 2 < regex.len; at++) {
        if (is_among(regex.data[at], "|(+?"))
            return (struct pitfall){0}; /* Its writer knows the other syntax. */
        if (regex.data[at] != '\\')
            continue;
        uint8_t sign = regex.data[++at], next = regex.data[at + 1];
        if ((sign == '{' && ascii_is_digit(next)) ||
            (sign == '|' && at > 2 && ascii_is_letter(regex.data[at - 2]) && ascii_is_letter(next)))
            first = MIN(first, at - 1);
    }
    if (first == SIZE_MAX)
        return (struct pitfall){0};
    return (struct pitfall){"\\| and \\{ match those signs here, as in grep -P; for an alternative "
                            "or a repeat leave out the backslash",
                            first};
}

struct pitfall pitfall_swallowed_comment(struct span regex)
{
    for (size_t at = span_find(regex, '/'); at < regex.len;
         at += 1 + span_find(span_from(regex, at + 1), '/')) {
        size_t end = at + 1;
        while (end < regex.len && is_among(regex.data[end], "ismxHLV8WOP"))
            end++;
        if (end < regex.len && regex.data[end] == '{')
            end += span_find(span_from(regex, end), '}') + 1;
        struct span rest = span_trim(span_from(regex, end));
        bool spaced = end < regex.len && span_is_space(regex.data[end]);
        bool comment =
            rest.len && (rest.data[0] == '#' || rest.data[0] == ';' ||
                         span_is(span_head(rest, 2), "//") || span_is(span_head(rest, 2), "/*"));
        if (comment && (spaced || (end > at + 1 && rest.data[0] == '#')) && at &&
            regex.data[at - 1] != '\\')
            return (struct pitfall){"the regex runs to the line's last slash, so this comment has "
                                    "become part of it; put the comment on a line of its own",
                                    (size_t)(rest.data - regex.data)};
    }
    return (struct pitfall){0};
}

struct pitfall pitfall_trailing_comment(struct span line)
{
    size_t at = span_find(line, '#');
    if (at < 2 || at + 1 >= line.len || !span_is_space(line.data[at - 1]) ||
        (!span_is_space(line.data[at + 1]) && line.data[at - 1] != '\t' &&
         line.data[at - 2] != ' ') ||
        !span_trim(span_head(line, at)).len)
        return (struct pitfall){0};
    return (struct pitfall){"only a whole line can be a comment, so this is part of the rule", at};
}

struct pitfall pitfall_in_json_string(struct span source, unsigned flags)
{
    size_t at = 1;
    for (; at < source.len && source.data[at] != '"'; at++)
        if (source.data[at] == '\\' && ++at < source.len && source.data[at] == 'b')
            return (struct pitfall){
                "JSON reads \\b as a backspace; write \\\\b for a backslash and "
                "a b, such as the edge of a word",
                at - 1};
    return pitfall_in_characters(span_head(source, at), flags);
}
