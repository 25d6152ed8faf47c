/* Feeds the configuration file to inih a line at a time, so that each error has its line. */
#include <ini.h>
#include <limits.h>
#include <stdio.h>

#include "config/config.h"
#include "core/base/error.h"
#include "core/base/text.h"

enum {
    LINE_BYTES = 16384,
    SECTION_BYTES = 128,
};

struct config_reader {
    struct config *config;
    struct text text;
    struct text_line line;
    char folder[PATH_MAX];
    char section[SECTION_BYTES]; /* inih cuts long headings short, and hides empty sections. */
    struct riffle_error *err;
    bool failed;
};

/* After a failure, adds the current line to the error and stops the reading. */
static bool succeeds(struct config_reader *reader, enum riffle_code rc)
{
    if (rc != RIFFLE_OK) {
        error_locate(reader->err, reader->config->file, reader->line.number, 0);
        reader->failed = true;
    }
    return rc == RIFFLE_OK;
}

static enum riffle_code read_heading(struct config_reader *reader, const char *line)
{
    const char *from = line + 1 + strspn(line + 1, " \t"), *end = strchr(from, ']');
    const char *rest = end ? end + 1 + strspn(end + 1, " \t") : NULL;
    if (!end || !strchr("#;", *rest))
        return error_set(reader->err, RIFFLE_ERR_SYNTAX, "expected [section], found '%s'", line);
    while (end > from && text_is_blank((uint8_t)end[-1]))
        end--;
    snprintf(reader->section, sizeof reader->section, "%.*s", (int)(end - from), from);
    struct set_config *set;
    enum riffle_code rc = config_open_section(reader->config, reader->section, &set, reader->err);
    if (rc == RIFFLE_OK && set)
        set->line = reader->line.number;
    return rc;
}

/* Text that was copied from a web page has no-break spaces, which become plain ones here. Those
 * in the middle of a value are kept. */
static void replace_no_break_spaces(char *line)
{
    static const char space[] = "\xc2\xa0";
    for (char *at = line; (at = strstr(at, space)); at += 2) {
        const char *equals = memchr(line, '=', (size_t)(at - line));
        bool within =
            equals && equals + strspn(equals, "= \t") < at && at[strspn(at, " \t\xc2\xa0")];
        if (!within)
            memset(at, ' ', 2);
    }
}

/* Checks the current line, and copies it for inih without its indentation, which inih would take
 * for the continuation of a value. A comment becomes an empty line. */
static enum riffle_code copy_line(struct config_reader *reader, char *out, size_t size)
{
    const struct text_line *line = &reader->line;
    size_t indent = 0;
    while (indent < line->len && text_is_blank(line->bytes[indent]))
        indent++;
    out[0] = '\0';
    if (indent == line->len || line->bytes[indent] == '#' || line->bytes[indent] == ';')
        return RIFFLE_OK;
    if (line->len >= size)
        return error_set(reader->err, RIFFLE_ERR_SYNTAX, "a line may take %zu bytes", size - 1);
    if (memchr(line->bytes, '\0', line->len))
        return error_set(reader->err, RIFFLE_ERR_SYNTAX, "expected text, found a NUL byte");
    enum riffle_code rc = text_require_utf8(reader->config->file, line, reader->err);
    if (rc != RIFFLE_OK)
        return rc;
    memcpy(out, line->bytes + indent, line->len - indent);
    out[line->len - indent] = '\0';
    replace_no_break_spaces(out);
    indent = strspn(out, " \t");
    memmove(out, out + indent, strlen(out + indent) + 1);
    return out[0] == '[' ? read_heading(reader, out) : RIFFLE_OK;
}

/* inih's reader callback, which behaves like fgets(). */
static char *next_line(char *out, int size, void *context)
{
    struct config_reader *reader = context;
    if (reader->failed || !text_next_line(&reader->text, &reader->line))
        return NULL;
    return succeeds(reader, copy_line(reader, out, (size_t)size)) ? out : NULL;
}

/* inih's handler for each key. It drops the quotes around a value. */
static int take_value(void *context, const char *section, const char *key, const char *value)
{
    struct config_reader *reader = context;
    char bare[LINE_BYTES];
    size_t len = strlen(value);
    bool quoted = len >= 2 && (value[0] == '"' || value[0] == '\'') && value[len - 1] == value[0];
    snprintf(bare, sizeof bare, "%.*s", (int)(quoted ? len - 2 : len), value + quoted);
    return succeeds(reader, config_apply(reader->config, reader->section, key, bare, reader->folder,
                                         reader->err));
}

enum riffle_code config_read(struct config *config, const char *path, struct riffle_error *err)
{
    struct config_reader reader = {.config = config, .err = err};
    enum riffle_code rc = text_read_file(path, &reader.text, err);
    if (rc != RIFFLE_OK)
        return rc;
    config->file = path;
    const char *slash = strrchr(path, '/');
    snprintf(reader.folder, sizeof reader.folder, "%.*s", slash ? (int)(slash - path) + 1 : 0,
             path);
#ifdef RIFFLE_INI_SETTINGS
    ini_max_line = LINE_BYTES;
    ini_inline_comment_prefixes = ";#";
#endif
    int line = ini_parse_stream(next_line, &reader, take_value, &reader);
    if (line && (!reader.failed || (unsigned)line < err->line)) {
        reader.line.number = (unsigned)MAX(line, 0);
        succeeds(&reader, error_set(err, RIFFLE_ERR_SYNTAX, "expected key = value or [section]"));
    }
    text_fini(&reader.text);
    return reader.failed ? err->code : RIFFLE_OK;
}
