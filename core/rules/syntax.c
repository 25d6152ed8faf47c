/* Flags, ids and bounds, and the conversions between literals and regexes. Pattern files write
 * literals as regexes too. Recognising them here spares most rules the regex parser. */
#include "core/rules/syntax.h"

#include "core/base/error.h"
#include "core/base/text.h"
#include "core/rules/block.h"

enum {
    MAX_ID_BYTES = 1024
};

enum riffle_code syntax_add_flag(uint8_t letter, unsigned *flags, struct riffle_error *err)
{
    static const uint16_t meaning[256] = {
        ['i'] = RIFFLE_CASELESS, ['s'] = RIFFLE_DOTALL,   ['m'] = RIFFLE_MULTILINE,
        ['H'] = RIFFLE_ONCE,     ['L'] = RIFFLE_LEFTMOST, ['V'] = RIFFLE_ALLOW_EMPTY,
        ['8'] = RIFFLE_UTF8,     ['W'] = RIFFLE_UCP,      ['x'] = RIFFLE_EXTENDED,
    };
    *flags |= meaning[letter];
    /* Hyperscan's O lets matches come in any order, and P lets it report more than there are.
     * Exact matches in order satisfy both. */
    if (meaning[letter] || letter == 'O' || letter == 'P')
        return RIFFLE_OK;
    char shown[8];
    error_escape(shown, sizeof shown, &letter, 1);
    return error_set(err, RIFFLE_ERR_SYNTAX, "expected a flag (i s m x H L V 8 W O P), found '%s'",
                     shown);
}

enum riffle_code syntax_check_id(const char *id, size_t len, struct riffle_error *err)
{
    if (!len || len > MAX_ID_BYTES)
        return error_set(err, RIFFLE_ERR_SYNTAX, "expected an id of 1 to %d bytes, found %zu",
                         MAX_ID_BYTES, len);
    size_t ascii = 0;
    while (ascii < len && id[ascii] >= ' ' && id[ascii] <= '~')
        ascii++;
    char shown[MAX_ID_BYTES + 8];
    /* Escaping lengthens whatever is not printable, so an equal length means that all is. */
    if (ascii == len || error_escape(shown, sizeof shown, (const uint8_t *)id, len) == len)
        return RIFFLE_OK;
    return error_set(err, RIFFLE_ERR_SYNTAX, "expected an id of printable UTF-8, found \"%s\"",
                     shown);
}

enum riffle_code syntax_check_rule(const struct riffle_rule *rule, struct riffle_error *err)
{
    if (rule->length > RULE_MAX_BYTES)
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "the pattern is over the limit of 1 GiB");
    if ((rule->flags & RIFFLE_LITERAL) && !rule->length)
        return error_set(err, RIFFLE_ERR_SYNTAX, "the literal is empty, and would match anywhere");
    if (rule->max_offset && MAX(rule->min_offset, rule->min_length) > rule->max_offset)
        return error_set(err, RIFFLE_ERR_SYNTAX, "%s is above max_offset, so nothing can match",
                         rule->min_offset > rule->max_offset ? "min_offset" : "min_length");
    return RIFFLE_OK;
}

/* Whether these flags give one of the bytes another case than its ASCII one. */
static bool folds_beyond_ascii(const uint8_t *bytes, size_t len, unsigned flags)
{
    if (!(flags & RIFFLE_CASELESS) || !(flags & (RIFFLE_UTF8 | RIFFLE_UCP)))
        return false;
    /* In Unicode the Kelvin sign (U+212A) is a case of k, and the long s (U+017F) one of s. */
    for (size_t i = 0; i < len; i++)
        if (bytes[i] >= 0x80 || ascii_lower(bytes[i]) == 'k' || ascii_lower(bytes[i]) == 's')
            return true;
    return false;
}

bool syntax_needs_regex(const struct riffle_rule *rule)
{
    return (rule->flags & RIFFLE_LITERAL) &&
           folds_beyond_ascii(rule->pattern, rule->length, rule->flags);
}

void syntax_quote(struct riffle_rule *rule, uint8_t *room)
{
    assert(rule->flags & RIFFLE_LITERAL);
    size_t used = 0;
    for (size_t i = 0; i < rule->length; i++) {
        uint8_t byte = rule->pattern[i];
        if (byte > ' ' && byte <= '~' && !ascii_is_word(byte))
            room[used++] = '\\';
        room[used++] = byte;
    }
    rule->pattern = room;
    rule->length = used;
    rule->flags &= ~(unsigned)(RIFFLE_LITERAL | RIFFLE_EXTENDED);
}

/* Steps over what follows a backslash. Returns the one byte that the escape stands for, or -1
 * when it means something else, which is then left to the regex parser. */
static int read_escape(const uint8_t **cursor, const uint8_t *end, bool utf8)
{
    static const uint8_t control[128] = {
        ['n'] = '\n', ['r'] = '\r', ['t'] = '\t', ['f'] = '\f', ['a'] = '\a', ['e'] = 0x1b};
    const uint8_t *at = *cursor;
    if (end - at >= 3 && at[0] == 'x') {
        int high = ascii_hex_value(at[1]), low = ascii_hex_value(at[2]);
        *cursor += 3;
        return high < 0 || low < 0 || (utf8 && high >= 8) ? -1 : high << 4 | low;
    }
    if (at == end || at[0] >= 0x80)
        return -1;
    *cursor += 1;
    if (ascii_is_letter(at[0]) || ascii_is_digit(at[0]))
        return control[at[0]] ? control[at[0]] : -1;
    return at[0];
}

void syntax_simplify(struct riffle_rule *rule, uint8_t *room)
{
    static const bool special[256] = {
        ['\\'] = true, ['^'] = true, ['$'] = true, ['.'] = true, ['|'] = true, ['?'] = true,
        ['*'] = true,  ['+'] = true, ['('] = true, [')'] = true, ['['] = true, ['{'] = true,
    };
    bool utf8 = rule->flags & RIFFLE_UTF8;
    if (!rule->length || (rule->flags & (RIFFLE_EXTENDED | RIFFLE_LITERAL)) ||
        (utf8 && text_utf8_prefix(rule->pattern, rule->length) < rule->length))
        return;
    uint8_t *out = room;
    for (const uint8_t *at = rule->pattern, *end = at + rule->length; at < end;) {
        int byte = *at++;
        if (special[byte] && (byte != '\\' || (byte = read_escape(&at, end, utf8)) < 0))
            return;
        *out++ = (uint8_t)byte;
    }
    if (folds_beyond_ascii(room, (size_t)(out - room), rule->flags))
        return;
    rule->pattern = room;
    rule->length = (size_t)(out - room);
    rule->flags |= RIFFLE_LITERAL;
}
