/* Reads what follows a backslash: a character, a set such as \d or \p{L}, an assertion or a
 * reference. The first two can also stand in a class. */
#include "core/regex/parser.h"

enum {
    MAX_PROPERTY_NAME = 48
};

static enum parser_escape fail(struct regex_parser *p, size_t at, const char *message)
{
    syntax_fail(p, at, "%s", message);
    return ESCAPE_FAILED;
}

/* Checks that a code given in digits is a character of this pattern's alphabet. */
static enum parser_escape check_code(struct regex_parser *p, size_t from, uint32_t c)
{
    if (!p->utf && c > 0xff)
        return fail(p, from, "a character above 0xff needs UTF-8, which is flag 8");
    if (c > CHAR_LAST)
        return fail(p, from, "the last code point is 0x10ffff");
    if (c >= SURROGATE_FIRST && c <= SURROGATE_LAST)
        return fail(p, from, "0xd800 to 0xdfff are surrogates, not characters");
    return ESCAPE_CHAR;
}

/* Reads at most `most` digits. A value past CHAR_LAST stops growing, so it cannot overflow. */
static uint32_t read_digits(struct regex_parser *p, int radix, size_t most)
{
    uint32_t value = 0;
    for (; most > 0 && p->at < p->len; most--, p->at++) {
        int digit = ascii_hex_value(p->text[p->at]);
        if (digit < 0 || digit >= radix)
            break;
        if (value <= CHAR_LAST)
            value = value * (uint32_t)radix + (uint32_t)digit;
    }
    return value;
}

/* Reads the rest of \x{...} or \o{...}, after the opening brace. */
static enum parser_escape braced_code(struct regex_parser *p, int radix, uint32_t *c)
{
    size_t from = p->at;
    *c = read_digits(p, radix, SIZE_MAX);
    if (p->at == from || !syntax_take(p, "}"))
        return fail(p, p->at,
                    radix == 8 ? "expected octal digits and a closing brace"
                               : "expected hex digits and a closing brace");
    return check_code(p, from, *c);
}

/* Outside a class, digits are a backreference (ESCAPE_OTHER) if there is only one, if they start
 * with 8 or 9, or if that group has opened. Otherwise they are up to three octal digits. */
static enum parser_escape digit_escape(struct regex_parser *p, bool in_class, uint32_t *c)
{
    size_t from = --p->at;
    if (!in_class && *c != '0') {
        uint32_t number = syntax_number(p);
        bool huge = p->at - from > 9;
        p->at = from + 1;
        if (!huge && (number < 10 || *c >= '8' || number <= p->last_capture))
            return ESCAPE_OTHER;
        p->unportable |= huge;
    }
    p->at = from + (*c >= '8');
    if (*c < '8')
        *c = read_digits(p, 8, 3);
    return check_code(p, from - 1, *c);
}

static enum parser_escape control_escape(struct regex_parser *p, uint32_t *c)
{
    int letter = syntax_peek(p, 0);
    if (letter < ' ' || letter > '~')
        return fail(p, p->at, "expected a printable ASCII character after \\c");
    p->at++;
    *c = (uint32_t)(letter >= 'a' && letter <= 'z' ? letter - 0x20 : letter) ^ 0x40;
    return ESCAPE_CHAR;
}

/* Reads up to the closing brace. Case, spaces, hyphens and underscores do not count. */
static bool read_property_name(struct regex_parser *p, char *name)
{
    size_t len = 0;
    while (!syntax_take(p, "}")) {
        int c = syntax_peek(p, 0);
        if (c <= 0 || c == '^')
            return false;
        p->at++;
        if (strchr(" \t\n\v\f\r_-", c))
            continue;
        if (len == MAX_PROPERTY_NAME)
            return false;
        name[len++] = (char)ascii_lower((uint8_t)c);
    }
    return true;
}

/* Reads the rest of \p or \P. */
static enum parser_escape property_escape(struct regex_parser *p, bool invert)
{
    size_t from = p->at - 2;
    char name[MAX_PROPERTY_NAME + 1] = {0};
    if (syntax_take(p, "{")) {
        invert ^= syntax_take(p, "^");
        if (!read_property_name(p, name))
            return fail(p, from, "expected a property's name and a closing brace");
    } else if (ascii_is_letter((uint8_t)syntax_peek(p, 0))) {
        name[0] = (char)ascii_lower(p->text[p->at++]);
    } else {
        return fail(p, from, "expected a letter, or a property's name in braces");
    }
    if (class_add_property(p, name, invert))
        return ESCAPE_SET;
    syntax_fail(p, from, "%.*s is not a Unicode property", (int)MIN(p->at - from, 64),
                p->text + from);
    return ESCAPE_FAILED;
}

/* \N is "not a newline", unless it is \N{U+...}. */
static enum parser_escape named_character(struct regex_parser *p, uint32_t *c)
{
    size_t from = p->at - 2;
    if (syntax_peek(p, 0) != '{' || syntax_sees_quantifier(p))
        return ESCAPE_OTHER;
    if (!syntax_take(p, "{U+"))
        return fail(p, from, "characters have no names here; write \\x{...} with the code point");
    if (!p->utf)
        return fail(p, from, "\\N{U+...} needs UTF-8, which is flag 8");
    return braced_code(p, 16, c);
}

enum parser_escape parse_character_escape(struct regex_parser *p, bool in_class, uint32_t *c)
{
    static const char letters[] = "aefnrt", controls[] = "\a\x1b\f\n\r\t";
    if (p->at == p->len)
        return fail(p, p->at - 1, "the pattern ends in a backslash");
    *c = syntax_char(p);
    if (*c >= 0x80 || !(ascii_is_letter((uint8_t)*c) || ascii_is_digit((uint8_t)*c)))
        return ESCAPE_CHAR;
    if (ascii_is_digit((uint8_t)*c))
        return digit_escape(p, in_class, c);
    switch (*c) {
    case 'x':
        if (syntax_take(p, "{"))
            return braced_code(p, 16, c);
        p->unportable |= p->at == p->len || ascii_hex_value(p->text[p->at]) < 0;
        *c = read_digits(p, 16, 2);
        return ESCAPE_CHAR;
    case 'o':
        return syntax_take(p, "{") ? braced_code(p, 8, c)
                                   : fail(p, p->at, "expected an opening brace after \\o");
    case 'c':
        return control_escape(p, c);
    case 'p':
    case 'P':
        return property_escape(p, *c == 'P');
    case 'N':
        return named_character(p, c);
    case 'u':
        return fail(p, p->at - 2, "\\u is not PCRE2's syntax; write \\x{...} with the code point");
    default:
        break;
    }
    const char *control = strchr(letters, (int)*c);
    if (control) {
        *c = (uint8_t)controls[control - letters];
        return ESCAPE_CHAR;
    }
    if (!strchr("dswhv", ascii_lower((uint8_t)*c)))
        return ESCAPE_OTHER;
    class_add_shorthand(p, (uint8_t)*c);
    return ESCAPE_SET;
}

/* An escape that is neither a character nor a set. */
static bool other_escape(struct regex_parser *p, uint8_t letter)
{
    switch (letter) {
    case 'b':
    case 'B':
        return syntax_add_boundary(p, letter);
    case 'A':
    case 'G':
        return syntax_add(p, ATOM_TEXT_START, lower_anchor(p, letter));
    case 'z':
    case 'Z':
        return syntax_add(p, ATOM_TEXT_END, lower_anchor(p, letter));
    case 'K':
        return syntax_add(p, ATOM_VERB, TREE_EMPTY); /* A start is where the matching starts. */
    case 'C':
        return syntax_add(p, ATOM_CHAR, tree_range(&p->tree, 0, 255));
    case 'N':
        return syntax_add(p, ATOM_CHAR, class_dot(p, false));
    case 'R':
        return syntax_add(p, ATOM_CLUSTER, lower_line_break(p));
    case 'X':
        return syntax_add(p, ATOM_CLUSTER, lower_cluster(p));
    case 'g':
        return parse_g_reference(p);
    case 'k':
        return parse_k_reference(p);
    default:
        if (!ascii_is_digit(letter))
            return syntax_fail(p, p->atom_from, "\\%c is not an escape", letter);
        p->at--;
        return reference_by_number(p, ATOM_BACKREF, syntax_number(p));
    }
}

bool parse_escape(struct regex_parser *p)
{
    uint32_t c;
    switch (parse_character_escape(p, false, &c)) {
    case ESCAPE_CHAR:
        return syntax_add_char(p, c);
    case ESCAPE_SET:
        return syntax_add(p, ATOM_CHAR, class_finish(p, false));
    case ESCAPE_OTHER:
        return other_escape(p, (uint8_t)c);
    default:
        return false;
    }
}
