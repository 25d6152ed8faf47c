/* Tables of indicators, as feeds and spreadsheets write them. */
#ifndef RIFFLE_RULES_INDICATORS_CSV_H
#define RIFFLE_RULES_INDICATORS_CSV_H
#include "core/base/span.h"
#include "core/base/text.h"

enum {
    CSV_MAX_COLUMNS = 256 /* Further ones are not looked at. */
};

struct csv_row {
    struct span cells[CSV_MAX_COLUMNS]; /* Trimmed and without their outer quotes. */
    size_t count;
    bool comment; /* It starts with #, which the first cell leaves out. */
    bool blank;   /* No cell holds anything. */
};

/* Splits the row that starts with the line. When a quoted cell holds line breaks, line->next and
 * line->number are moved on past them. A separator of 0 gives a single cell. */
void csv_split_row(const struct text *text, struct text_line *line, uint8_t separator,
                   struct csv_row *row);

/* Where a table has its indicators. */
struct csv_layout {
    uint8_t separator;
    unsigned first_line; /* The lines before it are titles and the header. */
    bool is_read[CSV_MAX_COLUMNS];
    bool titled;       /* A title says that the column holds indicators. */
    bool convincing;   /* It is a table even if its file's name does not say so. */
    char columns[128]; /* Those that are read, for people. */
    char unread[128];  /* Others that seem to hold indicators too, or empty. */
};

/* Finds the layout from the first rows. `wanted` is NULL, or names or numbers of columns with
 * commas between them. Fails, without a place, when there is no such column. */
RIFFLE_MUST_USE enum riffle_code csv_find_layout(const struct text *text, const char *wanted,
                                                 struct csv_layout *out, struct riffle_error *err);
#endif
