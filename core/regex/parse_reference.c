/* Backreferences and calls of groups. Each is approximated by a copy of its group. That the group
 * exists, and the finer rules for names, are left to PCRE2's compiler. */
#include "core/regex/parser.h"

enum {
    MAX_NAME_BYTES = 32
};

bool parse_name(struct regex_parser *p, int terminator, struct parser_name *name)
{
    *name = (struct parser_name){.at = p->at};
    for (; p->at < p->len; p->at++) {
        uint8_t c = p->text[p->at];
        if (c >= 0x80 ? !p->utf : !ascii_is_word(c))
            break;
        p->ask_pcre2 |= c >= 0x80;
    }
    name->len = p->at - name->at;
    if (name->len == 0 || ascii_is_digit(p->text[name->at]))
        return syntax_fail(p, name->at, "expected a group's name, which starts with a letter or _");
    if (name->len > MAX_NAME_BYTES)
        return syntax_fail(p, name->at, "a group's name has at most %d bytes", MAX_NAME_BYTES);
    if (syntax_peek(p, 0) != terminator)
        return syntax_fail(p, p->at, "expected %c after the group's name", terminator);
    p->at++;
    return true;
}

bool syntax_sees_group_number(const struct regex_parser *p)
{
    int c = syntax_peek(p, 0);
    return syntax_sees_digit(p, c == '+' || c == '-');
}

bool parse_group_number(struct regex_parser *p, uint32_t *number)
{
    size_t from = p->at;
    int sign = syntax_sees_digit(p, 0) ? 0 : p->text[p->at++];
    *number = syntax_number(p);
    if (sign && *number == 0)
        return syntax_fail(p, from, "a relative group number is not 0");
    if (sign == '-' && *number > p->last_capture)
        return syntax_fail(p, from, "fewer groups than that come before this reference");
    if (sign)
        *number = sign == '+' ? p->last_capture + *number : p->last_capture + 1 - *number;
    return true;
}

/* A node that matches at least what a reference to this group can. If the group has not closed yet
 * in the second pass, the first pass's node serves, in which references match anything. */
static uint32_t copy_of_group(struct regex_parser *p, enum regex_atom_kind kind, uint32_t number)
{
    if (!p->second_pass || number == 0 || number > p->capture_count)
        return tree_anything(&p->tree);
    const struct parser_capture *capture = &p->captures[number - 1];
    uint32_t node = capture->closed == capture->total ? capture->node : capture->earlier_node;
    if (kind == ATOM_CALL)
        return node;
    enum tree_case fold = p->utf || p->ucp ? TREE_UNICODE_CASE : TREE_ASCII_CASE;
    return tree_backreference(&p->tree, node, p->flags & PARSE_CASELESS ? fold : TREE_SAME_CASE);
}

static bool add_reference(struct regex_parser *p, enum regex_atom_kind kind, uint32_t node)
{
    assert(kind == ATOM_BACKREF || kind == ATOM_CALL);
    p->has_references = true;
    p->tree.inexact++;
    return syntax_add(p, kind, node);
}

bool reference_by_number(struct regex_parser *p, enum regex_atom_kind kind, uint32_t number)
{
    return add_reference(p, kind, copy_of_group(p, kind, number));
}

bool parse_reference_by_name(struct regex_parser *p, enum regex_atom_kind kind, int terminator)
{
    struct parser_name wanted;
    if (!parse_name(p, terminator, &wanted))
        return false;
    if (!p->second_pass)
        return reference_by_number(p, kind, 0);
    size_t mark = p->tree.top;
    for (size_t i = 0; i < p->name_count; i++) {
        const struct parser_name *name = &p->names[i];
        if (name->len == wanted.len &&
            memcmp(p->text + name->at, p->text + wanted.at, wanted.len) == 0)
            tree_push(&p->tree, copy_of_group(p, kind, name->capture));
    }
    return add_reference(p, kind, tree_alt(&p->tree, mark));
}

/* Passes an opening mark and returns its closing one, or returns 0. */
static int take_opening(struct regex_parser *p)
{
    if (syntax_take(p, "{"))
        return '}';
    if (syntax_take(p, "<"))
        return '>';
    return syntax_take(p, "'") ? '\'' : 0;
}

bool parse_g_reference(struct regex_parser *p)
{
    int terminator = take_opening(p);
    enum regex_atom_kind kind = terminator == '>' || terminator == '\'' ? ATOM_CALL : ATOM_BACKREF;
    if (!syntax_sees_group_number(p)) {
        if (terminator)
            return parse_reference_by_name(p, kind, terminator);
        return syntax_fail(p, p->at, "expected a group's number, or {, < or ' after \\g");
    }
    uint32_t number;
    if (!parse_group_number(p, &number))
        return false;
    if (terminator && syntax_peek(p, 0) != terminator)
        return syntax_fail(p, p->at, "expected %c after the group's number", terminator);
    p->at += terminator != 0;
    return reference_by_number(p, kind, number);
}

bool parse_k_reference(struct regex_parser *p)
{
    int terminator = take_opening(p);
    if (!terminator)
        return syntax_fail(p, p->at, "expected {, < or ' after \\k");
    return parse_reference_by_name(p, ATOM_BACKREF, terminator);
}
