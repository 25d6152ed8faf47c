/* Everything that stands for one character: classes, POSIX names, shorthands, literals, the dot. */
#include "core/regex/parser.h"
#include "core/regex/unicode.h"

enum {
    LARGE_CLASS_SIZE = 16 /* A class whose UTF-8 form has more nodes is worth remembering. */
};

static const struct charset_range horizontal_space[] = {
    {'\t', '\t'},     {' ', ' '},       {0xa0, 0xa0},     {0x1680, 0x1680}, {0x180e, 0x180e},
    {0x2000, 0x200a}, {0x202f, 0x202f}, {0x205f, 0x205f}, {0x3000, 0x3000},
};
static const struct charset_range vertical_space[] = {{'\n', '\r'}, {0x85, 0x85}, {0x2028, 0x2029}};

static const struct named_class {
    const char *name;
    const char *unicode; /* What it means under flag W, when that is more. */
    size_t count;
    struct charset_range ranges[4];
} named_classes[] = {
    {"alpha", "\\p{l}", 2, {{'A', 'Z'}, {'a', 'z'}}},
    {"lower", "\\p{ll}", 1, {{'a', 'z'}}},
    {"upper", "\\p{lu}", 1, {{'A', 'Z'}}},
    {"digit", "\\p{nd}", 1, {{'0', '9'}}},
    {"space", "\\p{xsp}", 2, {{'\t', '\r'}, {' ', ' '}}},
    {"word", "\\p{xwd}", 4, {{'0', '9'}, {'A', 'Z'}, {'_', '_'}, {'a', 'z'}}},
    {"alnum", "\\p{xan}", 3, {{'0', '9'}, {'A', 'Z'}, {'a', 'z'}}},
    {"ascii", NULL, 1, {{0, 0x7f}}},
    {"blank", "\\h", 2, {{'\t', '\t'}, {' ', ' '}}},
    {"cntrl", "\\p{cc}", 2, {{0, 0x1f}, {0x7f, 0x7f}}},
    {"graph", "[[:graph:]]", 1, {{'!', '~'}}},
    {"print", "[[:print:]]", 1, {{' ', '~'}}},
    {"punct", "[[:punct:]]", 4, {{'!', '/'}, {':', '@'}, {'[', '`'}, {'{', '~'}}},
    {"xdigit", NULL, 3, {{'0', '9'}, {'A', 'F'}, {'a', 'f'}}},
};
/* Indices of the first rows of that table. */
enum {
    CLASS_ALPHA,
    CLASS_LOWER,
    CLASS_UPPER,
    CLASS_DIGIT,
    CLASS_SPACE,
    CLASS_WORD
};

/* Adds a POSIX class. Without flag W, a caseless [:lower:] or [:upper:] takes all letters. */
static void add_named(struct regex_parser *p, size_t index, bool invert)
{
    assert(index < ARRAY_LEN(named_classes));
    if (!p->ucp && p->flags & PARSE_CASELESS && index <= CLASS_UPPER)
        index = CLASS_ALPHA;
    const struct named_class *named = &named_classes[index];
    if (p->ucp && named->unicode)
        p->set.failed |= !unicode_add(&p->set, named->unicode, invert);
    else
        charset_add_all(&p->set, named->ranges, named->count, invert);
}

void class_add_shorthand(struct regex_parser *p, uint8_t letter)
{
    uint8_t lower = ascii_lower(letter);
    bool invert = letter != lower;
    if (lower == 'h')
        charset_add_all(&p->set, horizontal_space, ARRAY_LEN(horizontal_space), invert);
    else if (lower == 'v')
        charset_add_all(&p->set, vertical_space, ARRAY_LEN(vertical_space), invert);
    else
        add_named(p, lower == 'd' ? CLASS_DIGIT : lower == 's' ? CLASS_SPACE : CLASS_WORD, invert);
}

/* Adds the part of [low, high] that lies among the 26 letters from `from` in the other case. */
static void add_other_case(struct charset *set, uint32_t low, uint32_t high, uint32_t from)
{
    low = MAX(low, from);
    high = MIN(high, from + 25);
    if (low <= high)
        charset_add(set, low ^ 0x20, high ^ 0x20);
}

/* Adds a range, with its other cases if the pattern is caseless here. */
static void add_range(struct regex_parser *p, uint32_t low, uint32_t high)
{
    assert(low <= high);
    charset_add(&p->set, low, high);
    if (!(p->flags & PARSE_CASELESS))
        return;
    if (p->utf || p->ucp) {
        unicode_add_cases(&p->set, low, high);
    } else {
        add_other_case(&p->set, low, high, 'A');
        add_other_case(&p->set, low, high, 'a');
    }
}

/* Encoding a class such as \p{L} is slow, and a pattern often repeats one, so the latest large
 * class is remembered. */
uint32_t class_node(struct regex_parser *p)
{
    struct charset set = p->set;
    charset_sort(&set);
    p->tree.failed |= set.failed;
    uint32_t node;
    if (!p->utf || set.count == 0) {
        node = charset_as_byte(&set, &p->tree);
    } else if (set.count == p->last_set.count &&
               memcmp(set.ranges, p->last_set.ranges, set.count * sizeof *set.ranges) == 0) {
        node = p->last_set_node;
    } else if (p->encoded_size > 2 * (uint64_t)REGEX_MAX_SIZE) {
        /* The tree is too large to be exact, so encoding more would only cost time. */
        node = tree_repeat(&p->tree, tree_range(&p->tree, 0, 255), 1, 4);
        p->tree.inexact++;
    } else {
        node = charset_as_utf8(&set, &p->tree);
        if (p->tree.facts[node].size > LARGE_CLASS_SIZE) {
            p->encoded_size += p->tree.facts[node].size;
            p->set = p->last_set;
            p->last_set = set;
            p->last_set_node = node;
        }
    }
    p->set.count = 0;
    return node;
}

uint32_t class_literal(struct regex_parser *p, uint32_t c)
{
    bool caseless = p->flags & PARSE_CASELESS;
    /* The Kelvin sign is a case of k, and the long s one of s. */
    bool has_wide_case = caseless && p->utf && ((c | 0x20) == 'k' || (c | 0x20) == 's');
    if (c < 0x80 ? !has_wide_case : !p->utf && !p->ucp)
        return tree_byte(&p->tree, (uint8_t)c, caseless);
    add_range(p, c, c);
    return class_node(p);
}

/* Collects the characters that the dot refuses, and inverts them. */
uint32_t class_dot(struct regex_parser *p, bool dotall)
{
    enum parser_newline newline = p->newline;
    if (dotall || newline == NEWLINE_CRLF) {
        p->tree.inexact += !dotall; /* It refuses a CR only before an LF. */
    } else if (newline == NEWLINE_ANY) {
        class_add_shorthand(p, 'v');
    } else if (newline == NEWLINE_NUL) {
        charset_add(&p->set, 0, 0);
    } else {
        if (newline != NEWLINE_CR)
            charset_add(&p->set, '\n', '\n');
        if (newline != NEWLINE_LF)
            charset_add(&p->set, '\r', '\r');
    }
    charset_invert(&p->set);
    return class_node(p);
}

/* ---- Brackets ---- */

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
    for (size_t i = 0; i < ARRAY_LEN(named_classes); i++) {
        if (p->at + strlen(named_classes[i].name) == end && syntax_take(p, named_classes[i].name)) {
            add_named(p, i, invert);
            p->at += 2;
            return true;
        }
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
    add_range(p, bracket->in_range ? bracket->low : c, c);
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
    uint32_t boundary = lower_anchor(p, 'b');
    class_add_shorthand(p, 'w');
    struct parser_piece piece = lower_look(p, &look, class_node(p));
    if (!syntax_add(p, ATOM_ASSERT, boundary))
        return false;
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
        add_range(p, '-', '-');
    if (invert)
        charset_invert(&p->set);
    return syntax_add(p, ATOM_CHAR, class_node(p));
}
