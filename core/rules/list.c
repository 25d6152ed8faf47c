/* The format `list`: one literal on each line, or DNA with IUPAC ambiguity codes. */
#include "core/base/error.h"
#include "core/rules/reader.h"

/* Writes each ambiguity code as a class of the bases that it stands for: ARG becomes the regex
 * A[AG]G. A line without such codes stays a literal. */
static enum riffle_code read_dna(struct line_reader *reader, struct riffle_rule *rule)
{
    static const char *const bases[256] = {
        ['a'] = "A",     ['c'] = "C",     ['g'] = "G",     ['t'] = "T",
        ['u'] = "T",     ['r'] = "[AG]",  ['y'] = "[CT]",  ['s'] = "[CG]",
        ['w'] = "[AT]",  ['k'] = "[GT]",  ['m'] = "[AC]",  ['b'] = "[CGT]",
        ['d'] = "[AGT]", ['h'] = "[ACT]", ['v'] = "[ACG]", ['n'] = "[ACGT]",
    };
    const struct text_line *line = &reader->line;
    uint8_t *out = block_room(reader->block, line->len * strlen(bases['n']) + reader->id_len);
    if (!out)
        return error_nomem(&reader->err);
    rule->pattern = out;
    for (size_t i = 0; i < line->len; i++) {
        uint8_t code = line->bytes[i];
        const char *base = bases[ascii_lower(code)];
        if (!base) {
            error_set(&reader->err, RIFFLE_ERR_SYNTAX,
                      "expected a base or an IUPAC code (ACGTU RYSWKM BDHV N), found '%c'",
                      code ? code : '?');
            return line_fault(reader, i);
        }
        for (; *base; base++)
            *out++ = code >= 'a' ? ascii_lower((uint8_t)*base) : (uint8_t)*base;
    }
    rule->length = (size_t)(out - rule->pattern);
    if (rule->length != line->len)
        rule->flags &= ~(unsigned)RIFFLE_LITERAL;
    return line_add(reader, rule, 0);
}

/* In a list that was not said to be one, what would only work in another format. */
static struct pitfall find_foreign_line(const struct rule_file *file, struct span line)
{
    if (file->content.mostly_indicators) {
        if (indicator_is_plain_name(line))
            return (struct pitfall){0};
        struct indicator_parser parser = {0};
        indicator_parse_line(&parser, line);
        if (parser.syntax >= SYNTAX_NOTATION)
            return (struct pitfall){"the line is an indicator, but is read as a literal like the "
                                    "rest of the list; use --format indicators",
                                    0};
    }
    return pitfall_trailing_comment(line);
}

static enum riffle_code warn_of_pitfalls(struct line_reader *reader, unsigned flags)
{
    const struct rule_file *file = reader->file;
    struct span line = {reader->line.bytes, reader->line.len};
    struct pitfall pitfall = {0};
    if (!reader->ascii && !file->binary)
        pitfall = pitfall_in_characters(line, flags);
    if (!pitfall.message && !file->named && !file->binary)
        pitfall = find_foreign_line(file, line);
    return pitfall.message ? line_notice(reader, &reader->warnings, pitfall, 0) : RIFFLE_OK;
}

enum riffle_code list_read_line(struct line_reader *reader)
{
    assert(reader->line.len > 0);
    const struct rule_file *file = reader->file;
    const struct text_line *line = &reader->line;
    if (line->bytes[0] == '#')
        return RIFFLE_OK;
    line_set_number_id(reader);
    if (!reader->ascii && !file->binary &&
        text_require_utf8(file->name, line, &reader->err) != RIFFLE_OK)
        return reader->err.code;
    struct riffle_rule rule = {.pattern = line->bytes, .length = line->len};
    rule.flags = RIFFLE_LITERAL | (file->options.caseless ? RIFFLE_CASELESS : 0);
    if (file->options.iupac)
        return read_dna(reader, &rule);
    enum riffle_code rc = warn_of_pitfalls(reader, rule.flags);
    return rc == RIFFLE_OK ? line_add(reader, &rule, 0) : rc;
}
