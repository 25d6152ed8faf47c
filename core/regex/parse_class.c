/* Reads a class in brackets. class.c knows what its members mean. */
#include "core/regex/parser.h"

struct bracket_state {
    bool can_start_range, in_range; /* `low` is the character before, or before the hyphen. */
    uint32_t low;
};

/* Just after a '[': where the closing ":]" of a POSIX item is, or 0 when this is none. */
static size_t find_posix_end(const struct regex_parser *p)
{
    int mark = syntax_peek(p, 0);
    if (mark != ':' && mark != '.' && mark != '=')
        return 0;
    for (size_t i = p->at + 1; i + 1 < p->len; i++) {
        uint8_t c = p->text[i], next = p->text[i + 1];
        if (c == '\\' && (next == ']' || next == '\\'))
            i++;
        else if (c == ']' || (c == '[' && next == mark))
            return 0;
        else if (c == mark && next == ']')
            return i;
    }
    return 0;
}

static bool read_posix(struct regex_parser *p, size_t end)
{
    size_t from = p->at - 1;
    if (!syntax_take(p, ":"))
        return syntax_fail(p, from, "POSIX collating elements are not supported");
    bool invert = syntax_take(p, "^");
    if (p->at <= end && class_add_posix(p, p->text + p->at, end - p->at, invert)) {
        p->at = end + 2;
        return true;
    }
    return syntax_fail(p, from, "%.*s is not a POSIX class", (int)MIN(end + 2 - from, 64),
                       p->text + from);
}

/* Adds a character, or the range that it ends. */
static bool add_member(struct regex_parser *p, struct bracket_state *bracket, size_t from,
                       uint32_t c)
{
    if (bracket->in_range && bracket->low > c)
        return syntax_fail(p, from, "this range ends before it starts");
    class_add_range(p, bracket->in_range ? bracket->low : c, c);
    *bracket = (struct bracket_state){.can_start_range = !bracket->in_range, .low = c};
    return true;
}

/* A member that is itself a set, such as \w, cannot be either end of a range. */
static bool check_no_range(struct regex_parser *p, struct bracket_state *bracket, size_t from)
{
    bool hyphen = syntax_peek(p, 0) == '-' && p->at + 1 < p->len && syntax_peek(p, 1) != ']';
    if (bracket->in_range || hyphen)
        return syntax_fail(p, bracket->in_range ? from : p->at,
                           "a range needs one character at each end; write \\- for a hyphen");
    bracket->can_start_range = false;
    return true;
}

static bool read_escaped_member(struct regex_parser *p, struct bracket_state *bracket, size_t from)
{
    uint32_t c;
    switch (parse_character_escape(p, true, &c)) {
    case ESCAPE_CHAR:
        return add_member(p, bracket, from, c);
    case ESCAPE_SET:
        return check_no_range(p, bracket, from);
    case ESCAPE_OTHER:
        p->unportable |= c == 'g';
        if (c == 'b' || c == 'g')
            return add_member(p, bracket, from, c == 'b' ? '\b' : c);
        return syntax_fail(p, from, "\\%c is not an escape in a class", (char)c);
    default:
        return false;
    }
}

static bool read_member(struct regex_parser *p, struct bracket_state *bracket)
{
    size_t from = p->at, end;
    uint32_t c = syntax_char(p);
    if (p->quoting)
        return add_member(p, bracket, from, c);
    if (c == '\\')
        return read_escaped_member(p, bracket, from);
    if (c == '[' && (end = find_posix_end(p)))
        return read_posix(p, end) && check_no_range(p, bracket, from);
    if (c != '-' || !bracket->can_start_range)
        return add_member(p, bracket, from, c);
    bracket->can_start_range = false;
    bracket->in_range = true;
    return true;
}

/* Passes the marks of quotation, and under (?xx) spaces and tabs. */
static void skip_in_class(struct regex_parser *p)
{
    for (;;) {
        if (syntax_take(p, "\\E"))
            p->quoting = false;
        else if (!p->quoting && syntax_take(p, "\\Q"))
            p->quoting = true;
        else if (p->quoting || !(p->flags & PARSE_EXTENDED_MORE) ||
                 !(syntax_take(p, " ") || syntax_take(p, "\t")))
            return;
    }
}

/* [[:<:]] is \b(?=\w), and [[:>:]] is \b(?<=\w); a quantifier applies to the second part. */
static bool add_word_edge(struct regex_parser *p, enum parser_group_kind side)
{
    struct parser_group look = {.kind = side, .inexact = p->tree.inexact};
    if (!syntax_add_boundary(p, 'b'))
        return false;
    struct parser_piece piece = lower_look(p, &look, class_word_edge(p, side));
    struct regex_atom atom = {
        .kind = ATOM_ASSERT, .from = p->atom_from, .first_inner = p->outline->count};
    return syntax_add_piece(p, atom, piece);
}

bool parse_class(struct regex_parser *p)
{
    if (syntax_take(p, "[:<:]]"))
        return add_word_edge(p, GROUP_AHEAD);
    if (syntax_take(p, "[:>:]]"))
        return add_word_edge(p, GROUP_BEHIND);
    if (find_posix_end(p))
        return syntax_fail(p, p->atom_from,
                           "a POSIX name belongs inside a class, as in [[:alpha:]]");
    skip_in_class(p);
    bool invert = !p->quoting && syntax_take(p, "^");
    struct bracket_state bracket = {0};
    for (bool first = true;; first = false) {
        skip_in_class(p);
        if (p->at == p->len)
            return syntax_fail(p, p->atom_from, "this class has no closing bracket");
        if (!first && !p->quoting && syntax_take(p, "]"))
            break;
        if (!read_member(p, &bracket))
            return false;
    }
    if (bracket.in_range)
        class_add_range(p, '-', '-');
    return syntax_add(p, ATOM_CHAR, class_finish(p, invert));
}
