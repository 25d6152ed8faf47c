/* grep and its kin give a regex one line at a time, and riffle gives it the whole input. To get the
 * same matches, a rule has flag m, and whatever could match a line break loses it:
 *
 *     \Akey\s*=[^;]+   becomes   ^key[^\S\n]*=[^\n;]+
 *
 * A rule that asks for line breaks, by \n or by flag s, gets them. */
#include "core/rules/regex_syntax.h"

#include "core/regex/pcre.h"

static bool is_among(uint8_t c, const char *set)
{
    return c && strchr(set, c);
}

/* The flags of Perl, JavaScript and rspamd. Those without a meaning here change no match. */
static bool read_flags(struct span letters, unsigned *flags)
{
    static const char names[] = "imsxugrOL";
    static const unsigned meanings[sizeof names] = {RIFFLE_CASELESS, RIFFLE_MULTILINE,
                                                    RIFFLE_DOTALL, RIFFLE_EXTENDED,
                                                    RIFFLE_UTF8 | RIFFLE_UCP};
    *flags = 0;
    for (size_t i = 0; i < letters.len; i++) {
        if (!is_among(letters.data[i], names) || span_find(letters, letters.data[i]) < i)
            return false;
        *flags |= meanings[strchr(names, letters.data[i]) - names];
    }
    return true;
}

/* Whether the text can follow the flags: a comment, or one word such as SYMBOL:2.5. */
static bool is_remark(struct span text)
{
    size_t at = 0;
    while (at < text.len && (ascii_is_word(text.data[at]) || is_among(text.data[at], ":.,-")))
        at++;
    text = span_trim(span_from(text, at));
    return !text.len || text.data[0] == '#';
}

bool regex_line_split(struct span line, struct delimited_regex *out)
{
    if (line.len < 3 || line.data[0] != '/')
        return false;
    bool slashed = false;
    for (size_t at = 1; at < line.len; at += 1 + (line.data[at] == '\\')) {
        if (line.data[at] != '/')
            continue;
        struct span rest = span_from(line, at + 1), letters = span_head(rest, 0);
        if (rest.len && !span_is_space(rest.data[0]))
            letters = span_word(&rest);
        if (at > 1 && read_flags(letters, &out->flags) && is_remark(span_trim(rest))) {
            out->regex = (struct span){line.data + 1, at - 1};
            out->ambiguous =
                !letters.len ? slashed || rest.len : slashed && !(out->flags & RIFFLE_CASELESS);
            return true;
        }
        slashed = true;
    }
    return false;
}

/* Whether PCRE2 takes the regex and, given a subject, finds it there. */
static bool pcre_accepts(struct span regex, unsigned flags, const char *subject)
{
    struct pcre_fault fault;
    pcre2_code *code = pcre_compile_rule(regex.data, regex.len, flags, 0, &fault);
    pcre2_match_data *data = code && subject ? pcre2_match_data_create(1, NULL) : NULL;
    bool accepts = subject ? data && pcre2_match(code, (const uint8_t *)subject, strlen(subject), 0,
                                                 0, data, NULL) >= 0
                           : code || pcre_fault_is_size(&fault);
    pcre2_match_data_free(data);
    pcre2_code_free(code);
    return accepts;
}

/* The length of the class that the text starts with. */
static size_t class_length(struct span text)
{
    size_t at = 1;
    at += at < text.len && text.data[at] == '^';
    at += at < text.len && text.data[at] == ']';
    for (; at < text.len && text.data[at] != ']'; at++) {
        const uint8_t *posix = span_is(span_head(span_from(text, at), 2), "[:")
                                   ? memmem(text.data + at, MIN(text.len - at, (size_t)12), ":]", 2)
                                   : NULL;
        at = posix ? (size_t)(posix - text.data) + 1 : at + (text.data[at] == '\\');
    }
    return MIN(at + 1, text.len);
}

static bool is_repeated(struct span after)
{
    return after.len && (is_among(after.data[0], "*+?") ||
                         (after.len > 2 && after.data[0] == '{' && ascii_is_digit(after.data[1])));
}

/* Whether something that only a regex has starts here. Paths of Windows hold \s and \b too. */
static bool starts_with_mark(struct span text, bool at_start)
{
    uint8_t c = text.data[0], next = text.len > 1 ? text.data[1] : 0;
    struct span after = span_from(text, 2);
    switch (c) {
    case '\\':
        if (is_among(next, "dDsSwWh"))
            return is_repeated(after) ||
                   (next == 'd' && (!after.len || !ascii_is_letter(after.data[0])));
        if (next == 'b')
            return !after.len || !ascii_is_letter(after.data[0]) ||
                   (at_start && span_find(after, '\\') == after.len);
        if (next == '.')
            return !after.len || !is_among(after.data[0], ".\\");
        return is_among(next, "()|+/") || (next == 'p' && after.len && after.data[0] == '{');
    case '.':
        return next == '+' || (next == '*' && !at_start && after.len) ||
               (next == '{' && is_repeated(span_from(text, 1)));
    case '(':
        return (next == '?' && after.len && is_among(after.data[0], ":=!<Pimsx")) ||
               (span_find(text, '|') < span_find(text, ')') &&
                !memmem(text.data, text.len, "||", 2) && span_find(text, ')') < text.len &&
                next != '|');
    case ')':
        return is_repeated(span_from(text, 1));
    case '[': {
        struct span class = span_head(text, class_length(text));
        size_t dash = span_find(class, '-');
        return class.len > 2 &&
               (is_repeated(span_from(text, class.len)) || next == '^' || next == '[' ||
                (dash == 2 && class.len >= 5) ||
                (class.len == 4 && ascii_is_letter(next) && (next ^ 0x20) == text.data[2]));
    }
    case '^':
        return at_start && next;
    default:
        return ascii_is_word(c) && next == '{' && after.len > 1 && ascii_is_digit(after.data[0]);
    }
}

/* Whether the line is words with single bars between them. */
static bool is_alternation(struct span line)
{
    for (size_t at = 0; at < line.len; at++)
        if (line.data[at] == '|' ? !at || at + 1 == line.len || line.data[at + 1] == '|'
                                 : !ascii_is_word(line.data[at]) && !is_among(line.data[at], " -."))
            return false;
    return span_find(line, '|') < line.len && !memmem(line.data, line.len, " |", 2);
}

enum regex_evidence regex_line_evidence(struct span line)
{
    struct delimited_regex delimited = {0};
    bool marked = false;
    if (regex_line_split(line, &delimited) && !delimited.ambiguous) {
        marked = delimited.flags & RIFFLE_CASELESS;
        line = delimited.regex;
    }
    for (size_t at = 0; !marked && at < line.len; at += 1 + (line.data[at] == '\\'))
        marked = starts_with_mark(span_head(span_from(line, at), 256), !at);
    bool hinted = line.len > 2 && (line.data[line.len - 1] == '$' || is_alternation(line) ||
                                   span_is(span_from(line, line.len - 2), ".*"));
    if (!(marked || hinted) || !pcre_accepts(line, 0, NULL))
        return REGEX_UNLIKELY;
    return marked ? REGEX_EVIDENT : REGEX_POSSIBLE;
}

/* ---- Keeping a regex within a line ---- */

static void append(uint8_t **out, struct span text)
{
    memcpy(*out, text.data, text.len);
    *out += text.len;
}

static void confine_class(uint8_t **out, struct span class, unsigned flags)
{
    bool negated = class.len > 3 && class.data[1] == '^';
    bool asked = !negated && (memmem(class.data, class.len, "\\n", 2) ||
                              memmem(class.data, class.len, "\\x0a", 4));
    if (asked || !pcre_accepts(class, flags, "\n")) {
        append(out, class);
    } else if (negated && !is_among(class.data[2], "]-")) {
        append(out, span_of("[^\\n"));
        append(out, span_from(class, 2));
    } else {
        append(out, span_of("(?:(?!\\n)"));
        append(out, class);
        append(out, span_of(")"));
    }
}

/* Writes the escape that the text starts with, and returns its length. */
static size_t confine_escape(uint8_t **out, struct span text, unsigned flags, bool spans_lines)
{
    static const char *const forms[][2] = {
        {"\\b{start}", "\\b(?=\\w)"},
        {"\\b{end}", "\\b(?<=\\w)"}, /* As in ripgrep. */
        {"\\s", "[^\\S\\n]"},
        {"\\W", "[^\\w\\n]"},
        {"\\D", "[^\\d\\n]"},
        {"\\H", "[^\\h\\n]"},
        {"\\A", "^"},
        {"\\z", "$"},
        {"\\Z", "$"},
    };
    for (size_t i = 0; i < (spans_lines ? 2 : ARRAY_LEN(forms)); i++) {
        size_t len = strlen(forms[i][0]);
        if (text.len >= len && memcmp(text.data, forms[i][0], len) == 0) {
            append(out, span_of(forms[i][1]));
            return len;
        }
    }
    uint8_t letter = text.len > 2 ? text.data[1] : 0;
    struct span escape = span_head(text, letter == 'c' ? 3 : 2);
    if (letter == 'Q') {
        const uint8_t *end = memmem(text.data, text.len, "\\E", 2);
        escape.len = end ? (size_t)(end - text.data) + 2 : text.len;
    } else if (ascii_lower(letter) == 'p') {
        escape = span_head(text, text.data[2] == '{' ? span_find(text, '}') + 1 : 3);
    }
    if (ascii_lower(letter) == 'p' && !spans_lines)
        confine_class(out, escape, flags);
    else
        append(out, escape);
    return escape.len;
}

static bool sets_dotall(struct span regex)
{
    for (size_t at = 0; at + 2 < regex.len; at += 1 + (regex.data[at] == '\\')) {
        bool opens = regex.data[at] == '(' && regex.data[at + 1] == '?';
        for (size_t i = at + 2; opens && i < regex.len && is_among(regex.data[i], "imsx"); i++)
            if (regex.data[i] == 's')
                return true;
    }
    return false;
}

struct span regex_line_confine(struct span regex, unsigned flags, uint8_t *room)
{
    bool spans_lines = (flags & RIFFLE_DOTALL) || sets_dotall(regex);
    uint8_t *out = room;
    for (struct span rest = regex; rest.len;) {
        size_t len = rest.data[0] == '[' ? class_length(rest) : 1;
        if (rest.data[0] == '\\')
            len = confine_escape(&out, rest, flags, spans_lines);
        else if (rest.data[0] == '[' && !spans_lines)
            confine_class(&out, span_head(rest, len), flags);
        else
            append(&out, span_head(rest, len));
        rest = span_from(rest, len);
    }
    struct span confined = {room, (size_t)(out - room)};
    assert(confined.len <= REGEX_LINE_GROWTH * regex.len);
    bool changed = confined.len != regex.len || memcmp(room, regex.data, regex.len) != 0;
    /* An invalid regex is left as it is, so that the error points at the right column. */
    return changed && pcre_accepts(confined, flags, NULL) ? confined : regex;
}
