/* The formats `indicators` and `hosts`: makes rules of the entries that indicators/parser.h finds.
 * Published lists always hold some entries that cannot be expressed, so those are skipped and
 * listed, whether or not skip_invalid is set. */
#include <stddef.h>

#include "core/base/error.h"
#include "core/rules/reader.h"

/* Where the current entry starts in the line. An entry that was cleaned or put together lies
 * elsewhere, and counts as starting with the line. */
static size_t entry_offset(const struct line_reader *reader)
{
    size_t at = (uintptr_t)reader->indicators.place - (uintptr_t)reader->line.bytes;
    return at < reader->line.len ? at : 0;
}

static void add_entry(struct indicator_parser *parser, struct span text, uint32_t flags)
{
    struct line_reader *reader =
        (struct line_reader *)((char *)parser - offsetof(struct line_reader, indicators));
    struct riffle_rule rule = {.pattern = text.data, .length = text.len, .flags = flags};
    if (reader->err.code == RIFFLE_OK && line_add(reader, &rule, entry_offset(reader)) != RIFFLE_OK)
        assert(reader->err.code == RIFFLE_ERR_NOMEM);
}

void indicators_begin(struct line_reader *reader)
{
    const struct rule_file *file = reader->file;
    reader->indicators = (struct indicator_parser){
        .dialect = {.hosts = file->options.format == RIFFLE_FORMAT_HOSTS,
                    .adblock = file->content.adblock,
                    .caseless_paths = file->options.caseless},
        .emit = add_entry,
    };
}

static enum riffle_code skip(struct line_reader *reader, const char *problem, size_t at)
{
    if (reader->err.code != RIFFLE_OK || !problem)
        return reader->err.code;
    return line_notice(reader, &reader->skipped, (struct pitfall){problem, 0}, at);
}

enum riffle_code indicators_read_line(struct line_reader *reader)
{
    line_set_number_id(reader);
    indicator_parse_line(&reader->indicators, (struct span){reader->line.bytes, reader->line.len});
    return skip(reader, reader->indicators.problem, entry_offset(reader));
}

enum riffle_code indicators_read_row(struct line_reader *reader)
{
    const struct rule_file *file = reader->file;
    struct text_line last = reader->line;
    struct csv_row row;
    csv_split_row(&file->text, &last, file->table.separator, &row);
    line_set_number_id(reader);
    enum riffle_code rc = RIFFLE_OK;
    if (!row.blank && !row.comment && reader->line.number >= file->table.first_line) {
        bool filled = false;
        for (size_t i = 0; rc == RIFFLE_OK && i < row.count; i++) {
            if (!file->table.is_read[i] || !row.cells[i].len)
                continue;
            indicator_parse_cell(&reader->indicators, row.cells[i]);
            filled = filled || reader->indicators.flags || reader->indicators.problem;
            rc = skip(reader, reader->indicators.problem, entry_offset(reader));
        }
        if (!filled)
            rc = skip(reader, "the row has no indicator in the column that is read", 0);
    }
    reader->line = last;
    return rc;
}
