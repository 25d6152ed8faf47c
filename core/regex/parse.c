/* The parser's main loop, and the simple things that it meets: comments and white space, plain
 * characters and quantifiers. Escapes, classes, groups and references each have a file. */
#include <stdarg.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/utf8.h"
#include "core/regex/parser.h"

bool syntax_fail_as(struct regex_parser *p, enum riffle_code code, size_t at, const char *message)
{
    assert(at <= p->len);
    unsigned column = MAX(p->rule->column, 1);
    for (size_t i = 0, len; i < at; i += MAX(len, 1), column++) {
        uint32_t c;
        len = utf8_decode(p->text + i, p->len - i, &c);
    }
    error_set(p->err, code, "%s", message);
    error_locate(p->err, p->rule->file, p->rule->line, column);
    error_excerpt(p->err, p->text, p->len, at);
    return false;
}

bool syntax_fail(struct regex_parser *p, size_t at, const char *format, ...)
{
    char message[sizeof p->err->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    return syntax_fail_as(p, RIFFLE_ERR_SYNTAX, at, message);
}

bool syntax_nomem(struct regex_parser *p)
{
    error_nomem(p->err);
    return false;
}

uint32_t syntax_char(struct regex_parser *p)
{
    assert(p->at < p->len);
    uint32_t c = p->text[p->at];
    p->at += p->utf && c >= 0x80 ? utf8_decode(p->text + p->at, p->len - p->at, &c) : 1;
    return c;
}

uint32_t syntax_number(struct regex_parser *p)
{
    uint32_t value = 0;
    for (; syntax_sees_digit(p, 0); p->at++)
        if (value <= PARSE_MAX_COUNT)
            value = value * 10 + (p->text[p->at] - '0');
    return value;
}

bool syntax_add_piece(struct regex_parser *p, struct regex_atom atom, struct parser_piece piece)
{
    struct regex_outline *outline = p->outline;
    if (!ARRAY_RESERVE(p->pieces, p->piece_capacity, p->piece_count + 1))
        return syntax_nomem(p);
    p->pieces[p->piece_count++] = piece;
    p->quantifiable = true;
    p->atom_end = p->at;
    if (!p->spans)
        return true;
    if (!ARRAY_RESERVE(outline->atoms, outline->capacity, outline->count + 1))
        return syntax_nomem(p);
    atom.to = atom.end = p->at;
    atom.min = atom.max = 1;
    outline->atoms[outline->count++] = atom;
    return true;
}

/* Records for the outline which bytes a character atom takes. */
static void describe_char(const struct tree *tree, uint32_t id, struct regex_atom *atom)
{
    struct regex_node node = tree_node(tree, id);
    atom->wide = node.kind != REGEX_BYTE;
    atom->bytes = tree_edge_bytes(tree, id, TREE_FIRST);
    if (atom->wide)
        atom->bytes.words[2] = atom->bytes.words[3] = 0;
}

bool syntax_add(struct regex_parser *p, enum regex_atom_kind kind, uint32_t node)
{
    struct regex_atom atom = {
        .kind = kind, .from = p->atom_from, .first_inner = p->outline->count, .quoted = p->quoting};
    if (p->spans && kind == ATOM_CHAR) {
        describe_char(&p->tree, node, &atom);
        p->outline->ordered |= p->tree.inexact > p->atom_inexact; /* Its bytes are not known. */
    }
    if (!syntax_add_piece(p, atom, (struct parser_piece){.node = node, .inexact = p->atom_inexact}))
        return false;
    p->quantifiable = kind < ATOM_ASSERT;
    return true;
}

bool syntax_add_char(struct regex_parser *p, uint32_t c)
{
    if (p->unportable) {
        portable_begin_rewrite(&p->outline->rewrites, p->atom_from, p->at);
        portable_append(&p->outline->rewrites.text, "\\x{%x}", c);
    }
    return syntax_add(p, ATOM_CHAR, class_literal(p, c));
}

bool syntax_add_boundary(struct regex_parser *p, uint8_t letter)
{
    if (!syntax_add(p, ATOM_ASSERT, lower_anchor(p, letter)))
        return false;
    p->pieces[p->piece_count - 1].is_wide_boundary = p->ucp && letter == 'b';
    if (p->spans && p->ucp)
        p->outline->atoms[p->outline->count - 1].boundary = letter;
    return true;
}

/* ---- What stands between atoms ---- */

static bool is_pattern_space(uint32_t c)
{
    return c == ' ' || (c >= '\t' && c <= '\r') || c == 0x85 || c == 0x200e || c == 0x200f ||
           c == 0x2028 || c == 0x2029;
}

/* Reads one character, and tells whether it ends a line under the pattern's newline setting. */
static bool take_line_end(struct regex_parser *p)
{
    uint32_t c = syntax_char(p);
    switch (p->newline) {
    case NEWLINE_LF:
        return c == '\n';
    case NEWLINE_CR:
        return c == '\r';
    case NEWLINE_CRLF:
        return c == '\r' && syntax_take(p, "\n");
    case NEWLINE_NUL:
        return c == 0;
    case NEWLINE_ANYCRLF:
        return c == '\n' || c == '\r';
    default:
        return (c >= '\n' && c <= '\r') || c == 0x85 || c == 0x2028 || c == 0x2029;
    }
}

/* Under flag x, passes one white space character or one # comment. False if there is neither. */
static bool skip_extended(struct regex_parser *p)
{
    size_t from = p->at;
    uint32_t c = syntax_char(p);
    if (c == '#') {
        while (p->at < p->len)
            if (take_line_end(p))
                return true;
        p->outline->body_end = from;
    } else if (!is_pattern_space(c)) {
        p->at = from;
    }
    return p->at > from;
}

/* Passes comments, white space and the marks of quotation. */
static bool skip_ignored(struct regex_parser *p)
{
    while (p->at < p->len) {
        size_t from = p->at;
        if (syntax_take(p, "\\E")) {
            p->quoting = false;
        } else if (!p->quoting && syntax_take(p, "\\Q")) {
            p->quoting = true;
        } else if (!p->quoting && syntax_take(p, "(?#")) {
            const uint8_t *end = memchr(p->text + p->at, ')', p->len - p->at);
            if (!end)
                return syntax_fail(p, from, "this comment has no closing parenthesis");
            p->at = (size_t)(end - p->text) + 1;
        } else if (p->quoting || !(p->flags & PARSE_EXTENDED) || !skip_extended(p)) {
            break;
        }
    }
    return true;
}

/* ---- Quantifiers ---- */

static size_t past_digits(const struct regex_parser *p, size_t ahead)
{
    while (syntax_sees_digit(p, ahead))
        ahead++;
    return ahead;
}

bool syntax_sees_quantifier(const struct regex_parser *p)
{
    int c = syntax_peek(p, 0);
    if (c != '{')
        return c == '*' || c == '+' || c == '?';
    size_t end = past_digits(p, 1);
    if (syntax_peek(p, end) == ',' && (end > 1 || (p->for_pcre2 && syntax_sees_digit(p, 2))))
        end = past_digits(p, end + 1);
    return end > 1 && syntax_peek(p, end) == '}';
}

/* Refuses {,n}, which is a repeat in some engines and plain text in others. */
static bool check_open_minimum(struct regex_parser *p)
{
    size_t end = syntax_peek(p, 1) == ',' ? past_digits(p, 2) : 0;
    if (end <= 2 || syntax_peek(p, end) != '}')
        return true;
    int len = (int)MIN(end - 2, 20);
    const uint8_t *digits = p->text + p->at + 2;
    return syntax_fail(p, p->at,
                       "{,%.*s} means different things in different engines: write {0,%.*s} for a "
                       "repeat, or \\{,%.*s} for the text",
                       len, digits, len, digits, len, digits);
}

/* Reads *, +, ? or a count in braces, which syntax_sees_quantifier() has seen. */
static bool read_counts(struct regex_parser *p, struct regex_atom *atom)
{
    size_t from = p->at;
    uint8_t c = p->text[p->at++];
    atom->min = c == '+';
    atom->max = c == '?' ? 1 : REGEX_UNBOUNDED;
    if (c != '{')
        return true;
    if (syntax_peek(p, 0) == ',') {
        portable_begin_rewrite(&p->outline->rewrites, from, p->at);
        portable_append(&p->outline->rewrites.text, "{0");
    }
    atom->min = atom->max = syntax_number(p);
    if (syntax_take(p, ","))
        atom->max = syntax_sees_digit(p, 0) ? syntax_number(p) : REGEX_UNBOUNDED;
    p->at++;
    if (atom->min > PARSE_MAX_COUNT ||
        (atom->max > PARSE_MAX_COUNT && atom->max != REGEX_UNBOUNDED))
        return syntax_fail(p, from, "a repeat's count is at most %d", PARSE_MAX_COUNT);
    if (atom->max < atom->min)
        return syntax_fail(p, from, "the repeat's minimum, %u, is above its maximum, %u", atom->min,
                           atom->max);
    return true;
}

/* Applies a quantifier, with its ? or + suffix, to the latest piece. */
static bool parse_quantifier(struct regex_parser *p)
{
    if (!p->quantifiable)
        return syntax_fail(p, p->at, "nothing to repeat before '%c'; write \\%c for the character",
                           p->text[p->at], p->text[p->at]);
    assert(p->piece_count > syntax_frame(p)->first_piece);
    struct regex_atom unrecorded = {0};
    struct regex_atom *atom = p->spans ? &p->outline->atoms[p->outline->count - 1] : &unrecorded;
    /* A rewritten class switches flag i back on, which it must do after its quantifier. */
    struct portable_rewrites *rewrites = &p->outline->rewrites;
    bool restores_caseless =
        rewrites->count && rewrites->items[rewrites->count - 1].from == p->atom_end;
    rewrites->count -= restores_caseless;
    if (!read_counts(p, atom))
        return false;
    atom->end = p->at;
    if (!skip_ignored(p))
        return false;
    bool lazy = p->flags & PARSE_UNGREEDY;
    int suffix = p->quoting ? -1 : syntax_peek(p, 0);
    atom->suffixed = suffix == '?' || suffix == '+';
    if (atom->suffixed)
        atom->end = ++p->at;
    if (restores_caseless) {
        portable_begin_rewrite(rewrites, atom->end, atom->end);
        portable_append(&rewrites->text, "(?i)");
    }
    if (suffix == '?')
        lazy = !lazy;
    atom->greed = suffix == '+' ? ATOM_POSSESSIVE : lazy ? ATOM_LAZY : ATOM_GREEDY;
    lower_repeat(p, &p->pieces[p->piece_count - 1], atom);
    p->quantifiable = false;
    return true;
}

/* ---- The loop ---- */

/* Reads one atom, quantifier, bar or parenthesis. */
static bool parse_item(struct regex_parser *p)
{
    p->atom_from = p->at;
    p->atom_inexact = p->tree.inexact;
    p->unportable = false;
    if (syntax_frame(p)->wants_condition && (p->quoting || p->text[p->at] != '('))
        return syntax_fail(p, p->at, "expected an assertion as the condition");
    if (p->quoting)
        return syntax_add(p, ATOM_CHAR, class_literal(p, syntax_char(p)));
    if (syntax_sees_quantifier(p))
        return parse_quantifier(p);
    if (p->text[p->at] == '{' && !check_open_minimum(p))
        return false;
    uint32_t c = syntax_char(p);
    switch (c) {
    case '\\':
        return parse_escape(p);
    case '[':
        return parse_class(p);
    case '(':
        return parse_group(p);
    case '|':
        return parse_bar(p);
    case ')':
        return parse_group_end(p);
    case '^':
        return syntax_add(p, ATOM_ASSERT, lower_anchor(p, '^'));
    case '$':
        return syntax_add(p, p->flags & PARSE_MULTILINE ? ATOM_ASSERT : ATOM_LINE_END,
                          lower_anchor(p, '$'));
    case '.':
        return syntax_add(p, ATOM_CHAR, class_dot(p, p->flags & PARSE_DOTALL));
    case '{': /* Since 10.43, PCRE2 takes a repeat with spaces in it. */
        p->unportable =
            p->at < p->len && p->text[p->at] && strchr("0123456789, \t", p->text[p->at]);
        return syntax_add_char(p, c);
    default:
        return syntax_add_char(p, c);
    }
}

bool parse_pattern(struct regex_parser *p, uint32_t *root)
{
    p->frame_count = 0;
    if (!group_open(p, GROUP_PLAIN))
        return false;
    for (;;) {
        if (!skip_ignored(p))
            return false;
        if (p->at == p->len)
            break;
        if (!parse_item(p))
            return false;
        if (p->tree.failed || p->outline->rewrites.text.failed)
            return syntax_nomem(p);
    }
    if (p->frame_count > 1)
        return syntax_fail(p, syntax_frame(p)->from, "this group has no closing parenthesis");
    tree_push(&p->tree, lower_branch(p));
    *root = tree_alt(&p->tree, syntax_frame(p)->first_branch);
    return true;
}
