/* Makes rules of the lines of the format `regex`, and of regexes that come by themselves. */
#include "core/base/error.h"
#include "core/rules/read.h"
#include "core/rules/reader.h"
#include "core/rules/regex_syntax.h"
#include "core/rules/syntax.h"

/* grep in a UTF-8 locale matches characters. A regex that is all ASCII stays on bytes, where it is
 * faster and also matches within text that is not UTF-8. */
static bool wants_utf8(struct span regex)
{
    bool wide = memmem(regex.data, regex.len, "\\p", 2) || memmem(regex.data, regex.len, "\\P", 2);
    for (size_t at = 0; at < regex.len; at++)
        wide |= regex.data[at] >= 0x80 || (span_is(span_head(span_from(regex, at), 3), "\\x{") &&
                                           span_find(span_from(regex, at), '}') > 5);
    return wide && text_utf8_prefix(regex.data, regex.len) == regex.len;
}

/* Adds a regex that lies in the reader's line. */
static enum riffle_code add_regex(struct line_reader *reader, struct span regex, unsigned flags)
{
    size_t at = (size_t)(regex.data - reader->line.bytes);
    flags |= RIFFLE_MULTILINE | (wants_utf8(regex) ? RIFFLE_UTF8 : 0) |
             (reader->file->options.caseless ? RIFFLE_CASELESS : 0);
    uint8_t *room = malloc((REGEX_LINE_GROWTH + 1) * regex.len + 1);
    if (!room)
        return error_nomem(&reader->err);
    struct span confined = regex_line_confine(regex, flags, room);
    struct riffle_rule rule = {.pattern = confined.data, .length = confined.len, .flags = flags};
    if (confined.data == regex.data)
        syntax_simplify(&rule, room);

    struct pitfall pitfall = pitfall_in_characters(regex, flags);
    if (!pitfall.message)
        pitfall = pitfall_in_regex(confined);
    if (!pitfall.message)
        pitfall = pitfall_basic_syntax(regex);
    pitfall.at = MIN(pitfall.at, regex.len);
    enum riffle_code rc = line_notice(reader, &reader->warnings, pitfall, at);
    if (rc == RIFFLE_OK)
        rc = line_add(reader, &rule, at);
    if (rc == RIFFLE_OK && confined.data != regex.data && !block_keep_written(reader->block, regex))
        rc = error_nomem(&reader->err);
    free(room);
    return rc;
}

/* Takes off what Pi-hole allows after a regex. Its reply types change no match. */
static enum riffle_code take_pihole_options(struct line_reader *reader, struct span *regex)
{
    for (const uint8_t *mark; (mark = memrchr(regex->data, ';', regex->len));) {
        size_t at = (size_t)(mark - regex->data);
        struct span option = span_from(*regex, at + 1);
        if (!at)
            break;
        if (span_is(option, "invert") || span_eat(&option, "querytype=")) {
            regex->len = 0;
            return line_notice(
                reader, &reader->skipped,
                (struct pitfall){"Pi-hole's invert and querytype cannot be expressed", at}, 0);
        }
        if (!span_eat(&option, "reply="))
            break;
        regex->len = at;
    }
    return RIFFLE_OK;
}

enum riffle_code regex_read_line(struct line_reader *reader)
{
    const struct text *text = &reader->file->text;
    struct text_line *line = &reader->line;
    if (line->bytes[0] == '#')
        return RIFFLE_OK;
    line_set_number_id(reader);
    if (!reader->ascii && text_require_utf8(reader->file->name, line, &reader->err) != RIFFLE_OK)
        return reader->err.code;
    /* Blanks at the end of a line are dropped, but one that is escaped is meant. */
    size_t backslashes = 0;
    while (backslashes < line->len && line->bytes[line->len - 1 - backslashes] == '\\')
        backslashes++;
    if (backslashes % 2 && line->bytes + line->len < text->bytes + text->len &&
        line->bytes[line->len] == ' ')
        line->len++;

    struct span regex = {line->bytes, line->len};
    struct delimited_regex delimited;
    if (regex_line_split(span_trim(regex), &delimited) &&
        (!delimited.ambiguous || reader->file->content.delimited))
        return add_regex(reader, delimited.regex, delimited.flags);
    enum riffle_code rc = take_pihole_options(reader, &regex);
    if (rc == RIFFLE_OK && !memmem(regex.data, regex.len, "(?x", 3))
        rc = line_notice(reader, &reader->warnings, pitfall_trailing_comment(regex), 0);
    return rc == RIFFLE_OK && regex.len ? add_regex(reader, regex, 0) : rc;
}

enum riffle_code rules_add_regex(struct riffle_rules *rules, const char *name, const char *id,
                                 const char *regex, bool caseless, struct riffle_error *err)
{
    const struct rule_file file = {.name = name, .options.caseless = caseless};
    struct line_reader reader = {
        .file = &file,
        .block = block_new(name),
        .line = {.bytes = (const uint8_t *)regex, .len = strlen(regex), .number = 1},
        .id = id,
        .id_len = strlen(id),
    };
    if (!reader.block)
        return error_nomem(err);
    enum riffle_code rc = add_regex(&reader, span_of(regex), 0);
    if (rc == RIFFLE_OK)
        rc = line_reader_append(rules, &reader, err);
    else
        *err = reader.err;
    line_reader_fini(&reader);
    return rc;
}
