/* Hyperscan's pattern files: ID:/regex/flags{name=number,...}. The regex runs to the line's last
 * slash, so slashes within it need no escape. */
#include "core/base/error.h"
#include "core/rules/reader.h"
#include "core/rules/syntax.h"

static enum riffle_code expected(struct line_reader *reader, size_t at, const char *what)
{
    error_set(&reader->err, RIFFLE_ERR_SYNTAX, "expected %s", what);
    return line_fault(reader, at);
}

static size_t skip_blanks(const struct text_line *line, size_t at)
{
    while (at < line->len && text_is_blank(line->bytes[at]))
        at++;
    return at;
}

/* Steps over blanks, and over the byte when it is next. */
static bool take(const struct text_line *line, size_t *at, uint8_t byte)
{
    *at = skip_blanks(line, *at);
    bool found = *at < line->len && line->bytes[*at] == byte;
    *at += found;
    return found;
}

/* Reads one name=number of the list in braces, and moves *at past it. */
static enum riffle_code read_bound(struct line_reader *reader, size_t *at, struct riffle_rule *rule)
{
    static const char names[][11] = {"min_offset", "max_offset", "min_length"};
    uint64_t *const fields[] = {&rule->min_offset, &rule->max_offset, &rule->min_length};
    const size_t name_len = sizeof names[0] - 1;
    const struct text_line *line = &reader->line;
    uint64_t *field = NULL;
    *at = skip_blanks(line, *at);
    for (size_t i = 0; i < ARRAY_LEN(names) && line->len - *at >= name_len; i++)
        if (memcmp(line->bytes + *at, names[i], name_len) == 0)
            field = fields[i];
    if (!field)
        return expected(reader, *at, "min_offset, max_offset or min_length");
    *at += name_len;
    if (!take(line, at, '='))
        return expected(reader, *at, "'=' and a number");

    size_t start = *at = skip_blanks(line, *at);
    for (*field = 0; *at < line->len && ascii_is_digit(line->bytes[*at]); ++*at)
        if (__builtin_mul_overflow(*field, 10, field) ||
            __builtin_add_overflow(*field, line->bytes[*at] - '0', field))
            return expected(reader, start, "a number below 2^64");
    if (*at == start)
        return expected(reader, start, "a number");
    if (field == &rule->max_offset && !*field)
        return expected(reader, start, "a max_offset of at least 1");
    return RIFFLE_OK;
}

/* Reads all that follows the last slash. */
static enum riffle_code read_suffix(struct line_reader *reader, size_t at, struct riffle_rule *rule)
{
    const struct text_line *line = &reader->line;
    for (; at < line->len && line->bytes[at] != '{' && !text_is_blank(line->bytes[at]); at++)
        if (syntax_add_flag(line->bytes[at], &rule->flags, &reader->err) != RIFFLE_OK)
            return line_fault(reader, at);
    if (take(line, &at, '{')) {
        do {
            if (read_bound(reader, &at, rule) != RIFFLE_OK)
                return reader->err.code;
        } while (take(line, &at, ','));
        if (!take(line, &at, '}'))
            return expected(reader, at, "',' or '}'");
    }
    return at < line->len ? expected(reader, at, "the end of the line after the flags") : RIFFLE_OK;
}

/* A regex matches bytes, so any byte may stand in it. But one that is not UTF-8 usually means
 * that the file was saved in a legacy code page, which earns a warning. Returns false when out
 * of memory. */
static bool warn_of_code_page(struct line_reader *reader)
{
    struct riffle_error what;
    return text_require_utf8(reader->file->name, &reader->line, &what) == RIFFLE_OK ||
           notices_add(&reader->warnings, reader->id, reader->id_len, &what);
}

static struct pitfall find_pitfall(const struct line_reader *reader, const struct riffle_rule *rule)
{
    struct span regex = {rule->pattern, rule->length};
    struct pitfall pitfall = pitfall_swallowed_comment(regex);
    if (!pitfall.message && !reader->ascii)
        pitfall = pitfall_in_characters(regex, rule->flags);
    return pitfall.message ? pitfall : pitfall_in_regex(regex);
}

enum riffle_code pat_read_line(struct line_reader *reader)
{
    assert(reader->line.len > 0 && !text_is_blank(reader->line.bytes[reader->line.len - 1]));
    const struct text_line *line = &reader->line;
    const uint8_t *bytes = line->bytes;
    size_t id_at = skip_blanks(line, 0), at = id_at;
    if (bytes[at] == '#')
        return RIFFLE_OK;
    while (at < line->len && bytes[at] != ':' && bytes[at] != '/' && !text_is_blank(bytes[at]))
        at++;
    reader->id = (const char *)bytes + id_at;
    reader->id_len = at - id_at;
    if (at == id_at || !take(line, &at, ':')) {
        reader->id_len = 0;
        return expected(reader, id_at, "a rule of the form ID:/regex/flags");
    }
    if (syntax_check_id(reader->id, reader->id_len, &reader->err) != RIFFLE_OK)
        return line_fault(reader, id_at);
    if (!take(line, &at, '/'))
        return expected(reader, at, "'/' before the regex");

    /* The search ends at the opening slash at the latest. */
    size_t close = line->len - 1;
    while (bytes[close] != '/')
        close--;
    if (close < at)
        return expected(reader, line->len, "'/' after the regex");
    struct riffle_rule rule = {.pattern = bytes + at, .length = close - at};
    if (read_suffix(reader, close + 1, &rule) != RIFFLE_OK)
        return reader->err.code;
    rule.flags |= reader->file->options.caseless ? RIFFLE_CASELESS : 0;
    if (line_notice(reader, &reader->warnings, find_pitfall(reader, &rule), at) != RIFFLE_OK)
        return reader->err.code;
    uint8_t *room = block_room(reader->block, line->len);
    if (!room || (!reader->ascii && !warn_of_code_page(reader)))
        return error_nomem(&reader->err);
    syntax_simplify(&rule, room);
    return line_add(reader, &rule, at);
}
