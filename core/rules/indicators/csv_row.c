/* Splitting a row of CSV (RFC 4180), leniently: blanks may surround a quoted cell, and a quote
 * that is never closed ends with its line, so that it spoils no other row. */
#include "core/rules/indicators/csv.h"

enum {
    MAX_CELL_BYTES = 64 << 10 /* How far a closing quote is sought on later lines. */
};

static const uint8_t *skip_blanks(const uint8_t *at, const uint8_t *end, uint8_t separator)
{
    while (at < end && text_is_blank(*at) && *at != separator)
        at++;
    return at;
}

static const uint8_t *find_or_end(const uint8_t *at, const uint8_t *end, uint8_t byte)
{
    return at + span_find((struct span){at, (size_t)(end - at)}, byte);
}

/* The first quote from `at` on that is not doubled, or `end`. */
static const uint8_t *closing_quote(const uint8_t *at, const uint8_t *end)
{
    while ((at = find_or_end(at, end, '"')) + 1 < end && at[1] == '"')
        at += 2;
    return at;
}

/* Seeks the closing quote of a cell that is open at the end of its line. If the quote is there and
 * ends a cell, moves the line and *end on to its line, and returns it. Otherwise returns *end. */
static const uint8_t *continue_cell(const struct text *text, struct text_line *line,
                                    uint8_t separator, const uint8_t **end)
{
    const uint8_t *text_end = text->bytes + text->len;
    const uint8_t *limit = *end + MIN((size_t)(text_end - *end), (size_t)MAX_CELL_BYTES);
    const uint8_t *quote = closing_quote(*end, limit);
    if (quote == limit)
        return *end;
    const uint8_t *after = skip_blanks(quote + 1, text_end, separator);
    if (after < text_end && *after != '\n' && *after != separator)
        return *end;
    struct text_line last = *line;
    while (text->bytes + last.next <= quote)
        text_next_line(text, &last);
    line->next = last.next;
    line->number = last.number;
    *end = last.bytes + last.len;
    return quote;
}

void csv_split_row(const struct text *text, struct text_line *line, uint8_t separator,
                   struct csv_row *row)
{
    const uint8_t *end = line->bytes + line->len, *at = skip_blanks(line->bytes, end, separator);
    row->comment = at < end && *at == '#';
    row->blank = true;
    row->count = 0;
    for (at += row->comment;; at++) {
        at = skip_blanks(at, end, separator);
        struct span cell = {at, 0};
        bool quoted = at < end && *at == '"';
        if (quoted) {
            cell.data++;
            at = closing_quote(cell.data, end);
            if (at == end && !row->comment)
                at = continue_cell(text, line, separator, &end);
            cell.len = (size_t)(at - cell.data);
        }
        at = separator ? find_or_end(at, end, separator) : end;
        if (!quoted)
            cell.len = (size_t)(at - cell.data);
        cell = span_trim(cell);
        row->blank &= !cell.len;
        if (row->count < CSV_MAX_COLUMNS)
            row->cells[row->count++] = cell;
        if (at == end)
            return;
    }
}
