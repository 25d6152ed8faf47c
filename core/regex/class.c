/* Everything that stands for one character: POSIX names, shorthands, properties, literals and the
 * dot. Members are collected in the parser, and then become one node. */
#include <stdio.h>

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
    const char
        *unicode; /* Under flag W it means this property, or what PCRE2 makes of this item. */
    size_t count;
    struct charset_range ranges[4];
} named_classes[] = {
    {"alpha", "l", 2, {{'A', 'Z'}, {'a', 'z'}}},
    {"lower", "ll", 1, {{'a', 'z'}}},
    {"upper", "lu", 1, {{'A', 'Z'}}},
    {"digit", "nd", 1, {{'0', '9'}}},
    {"space", "xsp", 2, {{'\t', '\r'}, {' ', ' '}}},
    {"word", "xwd", 4, {{'0', '9'}, {'A', 'Z'}, {'_', '_'}, {'a', 'z'}}},
    {"alnum", "xan", 3, {{'0', '9'}, {'A', 'Z'}, {'a', 'z'}}},
    {"ascii", NULL, 1, {{0, 0x7f}}},
    {"blank", NULL, 2, {{'\t', '\t'}, {' ', ' '}}},
    {"cntrl", "cc", 2, {{0, 0x1f}, {0x7f, 0x7f}}},
    {"graph", "[:graph:]", 1, {{'!', '~'}}},
    {"print", "[:print:]", 1, {{' ', '~'}}},
    {"punct", "[:punct:]", 4, {{'!', '/'}, {':', '@'}, {'[', '`'}, {'{', '~'}}},
    {"xdigit", NULL, 3, {{'0', '9'}, {'A', 'F'}, {'a', 'f'}}},
};
/* Indices of the first rows of that table. */
enum {
    CLASS_ALPHA,
    CLASS_LOWER,
    CLASS_UPPER,
    CLASS_DIGIT,
    CLASS_SPACE,
    CLASS_WORD,
    CLASS_ALNUM,
    CLASS_ASCII,
    CLASS_BLANK,
    CLASS_XDIGIT = ARRAY_LEN(named_classes) - 1,
};

/* ---- Properties ---- */

/* Adds \w under flag W, which is the letters, the numbers and the underscore. Since 10.43, PCRE2
 * also counts the non-spacing marks and all connecting punctuation. */
static void add_unicode_word(struct regex_parser *p, bool invert)
{
    struct charset word = {0};
    word.failed |= !unicode_add(&word, "\\p{xan}", false);
    charset_add(&word, '_', '_');
    charset_sort(&word);
    charset_add_all(&p->properties, word.ranges, word.count, invert);
    p->unportable |= pcre_is_after_10_42();
    portable_append(&p->property_text, invert ? "\\P{xwd}\\p{mn}" : "_\\p{xan}");
    word.count = 0;
    if (invert)
        word.failed |= !unicode_add(&word, "\\p{pc}", false);
    for (size_t i = 0; i < word.count; i++)
        if (word.ranges[i].low != '_')
            charset_add(&p->set, word.ranges[i].low, word.ranges[i].high);
    p->set.failed |= word.failed;
    charset_fini(&word);
}

bool class_add_property(struct regex_parser *p, const char *name, bool invert)
{
    if (strcmp(name, "xwd") == 0) {
        add_unicode_word(p, invert);
        return true;
    }
    char expression[64];
    snprintf(expression, sizeof expression, "\\p{%s}", name);
    if (!unicode_add(&p->properties, expression, invert))
        return false;
    portable_append(&p->property_text, "\\%c{%s}", invert ? 'P' : 'p', name);
    /* Since 10.45, PCRE2 lets each of these match letters of any case under flag i. */
    p->unportable |= p->flags & PARSE_CASELESS &&
                     (!strcmp(name, "lu") || !strcmp(name, "ll") || !strcmp(name, "lt"));
    return true;
}

/* Adds an item such as [:graph:], which under flag W is no single property. */
static void add_unicode_item(struct regex_parser *p, const char *item, bool invert)
{
    char expression[16];
    snprintf(expression, sizeof expression, "[%s]", item);
    p->set.failed |= !unicode_add(&p->properties, expression, invert);
    portable_append(&p->property_text, "[:%s%s", invert ? "^" : "", item + 2);
}

/* ---- Other members ---- */

/* Adds a POSIX class. Without flag W, a caseless [:lower:] or [:upper:] takes all letters. */
static void add_named(struct regex_parser *p, size_t index, bool invert)
{
    assert(index < ARRAY_LEN(named_classes));
    if (!p->ucp && p->flags & PARSE_CASELESS && index <= CLASS_UPPER)
        index = CLASS_ALPHA;
    const struct named_class *named = &named_classes[index];
    /* Since 10.43, PCRE2 counts the full-width hex digits under flag W. */
    p->unportable |= p->ucp && index == CLASS_XDIGIT;
    p->has_complement |= invert && !(p->ucp && named->unicode);
    if (p->ucp && index == CLASS_BLANK)
        charset_add_all(&p->set, horizontal_space, ARRAY_LEN(horizontal_space), invert);
    else if (!p->ucp || !named->unicode)
        charset_add_all(&p->set, named->ranges, named->count, invert);
    else if (named->unicode[0] == '[')
        add_unicode_item(p, named->unicode, invert);
    else
        p->set.failed |= !class_add_property(p, named->unicode, invert);
}

bool class_add_posix(struct regex_parser *p, const uint8_t *name, size_t len, bool invert)
{
    for (size_t i = 0; i < ARRAY_LEN(named_classes); i++) {
        if (strlen(named_classes[i].name) == len && memcmp(named_classes[i].name, name, len) == 0) {
            add_named(p, i, invert);
            return p->has_posix = true;
        }
    }
    return false;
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

void class_add_range(struct regex_parser *p, uint32_t low, uint32_t high)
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

/* ---- Nodes ---- */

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

/* Notes a rewrite that spells the class out. Its ranges have their other cases already, so flag i
 * is switched off for it. */
static void rewrite_class(struct regex_parser *p, bool invert)
{
    struct portable_rewrites *rewrites = &p->outline->rewrites;
    uint32_t last = p->utf ? CHAR_LAST : 0xff;
    bool caseless = p->flags & PARSE_CASELESS;
    portable_begin_rewrite(rewrites, p->atom_from, p->at);
    portable_append(&rewrites->text, "%s[%s", caseless ? "(?-i)" : "", invert ? "^" : "");
    charset_sort(&p->set);
    for (size_t i = 0; i < p->set.count && p->set.ranges[i].low <= last; i++) {
        struct charset_range range = p->set.ranges[i];
        portable_append(&rewrites->text, "\\x{%x}", range.low);
        if (range.high > range.low)
            portable_append(&rewrites->text, "-\\x{%x}", MIN(range.high, last));
    }
    for (size_t i = 0; i < p->property_text.len; i++)
        portable_append(&rewrites->text, "%c", p->property_text.bytes[i]);
    portable_append(&rewrites->text, "]");
    if (caseless) {
        portable_begin_rewrite(rewrites, p->at, p->at);
        portable_append(&rewrites->text, "(?i)");
    }
}

/* Moves the properties into p->set, and forgets all else about the class. */
static void merge_properties(struct regex_parser *p)
{
    charset_add_all(&p->set, p->properties.ranges, p->properties.count, false);
    p->set.failed |= p->properties.failed || p->property_text.failed;
    p->properties.count = p->property_text.len = 0;
    p->has_posix = p->has_complement = false;
}

uint32_t class_finish(struct regex_parser *p, bool invert)
{
    /* Up to 10.44, PCRE2 can forget the wide characters of a complement in such a class. */
    bool mixed = p->utf && p->has_complement && (p->has_posix || p->property_text.len);
    if (p->unportable || mixed)
        rewrite_class(p, invert);
    merge_properties(p);
    if (invert)
        charset_invert(&p->set);
    return class_node(p);
}

/* A rewrite of [[:<:]] has only its lookaround, since a callout decides the \b before that. */
uint32_t class_word_edge(struct regex_parser *p, enum parser_group_kind side)
{
    class_add_shorthand(p, 'w');
    if (p->unportable && !p->for_pcre2) {
        portable_begin_rewrite(&p->outline->rewrites, p->atom_from, p->at);
        portable_append(&p->outline->rewrites.text, "(?%s=[_\\p{xan}])",
                        side == GROUP_AHEAD ? "" : "<");
    }
    merge_properties(p);
    return class_node(p);
}

uint32_t class_literal(struct regex_parser *p, uint32_t c)
{
    bool caseless = p->flags & PARSE_CASELESS;
    /* The Kelvin sign is a case of k, and the long s one of s. */
    bool has_wide_case = caseless && p->utf && ((c | 0x20) == 'k' || (c | 0x20) == 's');
    if (c < 0x80 ? !has_wide_case : !p->utf && !p->ucp)
        return tree_byte(&p->tree, (uint8_t)c, caseless);
    class_add_range(p, c, c);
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
