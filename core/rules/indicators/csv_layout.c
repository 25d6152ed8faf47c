/* Finding a table's separator, header and column from its first rows.
 *
 * Content alone does not tell the column. A feed's row may hold the malicious URL, a link to the
 * feed's own page about it, and a family such as "win.emotet" that reads as a host name. So the
 * columns that hold indicators are ranked by their titles, and the best one is read. */
#include <stdio.h>

#include "core/base/error.h"
#include "core/rules/indicators/csv.h"
#include "core/rules/indicators/parser.h"

enum {
    SAMPLE_ROWS = 100,
    SAMPLE_LINES = 1000, /* Comments included. */
    HEADER_WITHIN = 3,   /* The header comes before this many rows with indicators. */
};

enum title_rank {
    RANK_ASIDE,     /* A reference, a reporter or a file's name. */
    RANK_UNKNOWN,   /* Or there is no header. */
    RANK_TYPE,      /* It names a type of indicator: "dst_ip". */
    RANK_INDICATOR, /* It says that this is the indicator. */
};

/* What the sample shows under one separator. */
struct csv_survey {
    uint8_t separator;
    struct csv_row header; /* No cells if there is none. */
    unsigned first_line;
    size_t rows, indicator_rows, width, rows_of_width;
    struct csv_column {
        uint16_t filled, indicators, hashes;
        struct span first; /* The first indicator. */
        bool varies;
    } columns[CSV_MAX_COLUMNS];
};

static enum title_rank rank_of(struct span title)
{
    static const char *const generic[] = {"indicator", "indicators", "ioc", "iocs",
                                          "value",     "observable", NULL};
    static const char *const types[] = {
        "url",  "urls", "uri",  "domain", "domains", "domainname", "host", "hostname", "fqdn",
        "ip",   "ips",  "ipv4", "ipv6",   "dstip",   "ipaddress",  "addr", "address",  "cidr",
        "hash", "md5",  "sha1", "sha256", "sha512",  "network",    "site", "subnet",   NULL};
    static const char *const asides[] = {"reference", "references", "ref",     "link", "source",
                                         "reporter",  "detail",     "details", "file", "filename",
                                         "type",      "feed",       "report",  "info", NULL};
    enum title_rank rank = RANK_UNKNOWN;
    for (size_t at = 0, start = 0; at <= title.len; at++) {
        bool in_word = at < title.len && ascii_is_word(title.data[at]) && title.data[at] != '_';
        bool hump = in_word && at > start && title.data[at - 1] >= 'a' && title.data[at] <= 'Z' &&
                    title.data[at] >= 'A';
        if (in_word && !hump)
            continue;
        struct span word = {title.data + start, at - start};
        start = at + !hump;
        /* "file_hash" is a hash, and "file_name" is an aside. */
        if (span_choice(word, asides) >= 0 && !span_is(word, "file"))
            return RANK_ASIDE;
        if (span_choice(word, generic) >= 0)
            rank = RANK_INDICATOR;
        else if (span_choice(word, types) >= 0)
            rank = MAX(rank, (enum title_rank)RANK_TYPE);
        else if (span_is(word, "file") && rank == RANK_UNKNOWN)
            rank = RANK_ASIDE;
    }
    return rank;
}

static bool is_wanted(struct span title, const char *wanted)
{
    if (!wanted || span_is(title, wanted))
        return wanted;
    for (struct span rest = span_of(wanted); rest.len;)
        if (span_same(span_cut(&rest, ','), title) && title.len)
            return true;
    return false;
}

/* How much the row looks like a header: 0 when no cell is a known title. */
static size_t header_score(const struct csv_row *row, const char *wanted)
{
    bool known = false;
    for (size_t i = 0; i < row->count; i++) {
        if (is_wanted(row->cells[i], wanted))
            return 2 * (size_t)CSV_MAX_COLUMNS + row->count;
        known |= row->cells[i].len <= 32 && rank_of(row->cells[i]) >= RANK_TYPE;
    }
    return known ? row->count : 0;
}

/* Counts the row's cells. Returns whether any is an indicator. */
static bool count_cells(const struct csv_row *row, struct csv_column *columns)
{
    bool any = false;
    for (size_t i = 0; i < row->count; i++) {
        struct indicator_parser parser = {0};
        indicator_parse_cell(&parser, row->cells[i]);
        bool found = parser.flags && parser.syntax != SYNTAX_UNKNOWN;
        columns[i].filled += row->cells[i].len > 0;
        if (found && !columns[i].indicators++)
            columns[i].first = row->cells[i];
        columns[i].varies |= found && !span_same(columns[i].first, row->cells[i]);
        columns[i].hashes += (parser.flags & RULE_HASH) != 0;
        any |= found;
    }
    return any;
}

/* Feeds often put the header in the last comment. Without a known title, the header is the last
 * row before the indicators. */
static void find_header(const struct text *text, const char *wanted, struct csv_survey *survey)
{
    struct text_line line = {0};
    struct csv_row row;
    struct csv_column ignored[CSV_MAX_COLUMNS] = {0};
    size_t best = 0, seen = 0;
    while (seen < HEADER_WITHIN && line.number < SAMPLE_LINES && text_next_line(text, &line)) {
        csv_split_row(text, &line, survey->separator, &row);
        if (row.blank)
            continue;
        size_t score = header_score(&row, wanted);
        if (score <= CSV_MAX_COLUMNS && count_cells(&row, ignored)) {
            seen += !row.comment;
            continue;
        }
        /* A title may be a known word too, but is narrower than the header. Among comments the
         * last one wins, and among rows the first, since a row of data may have such a word. */
        bool wins = score ? score > best || (score == best && survey->header.comment)
                          : !best && !row.comment;
        if (wins && (!seen || score > MAX(best, (size_t)1))) {
            survey->header = row;
            survey->first_line = row.comment ? survey->first_line : line.number + 1;
            best = score;
        }
    }
}

static void take_survey(const struct text *text, const char *wanted, struct csv_survey *survey)
{
    uint16_t widths[CSV_MAX_COLUMNS + 1] = {0};
    struct text_line line = {0};
    struct csv_row row;
    survey->width = 1;
    find_header(text, wanted, survey);
    while (survey->rows < SAMPLE_ROWS && line.number < SAMPLE_LINES &&
           text_next_line(text, &line)) {
        csv_split_row(text, &line, survey->separator, &row);
        if (row.blank || row.comment || line.number < survey->first_line)
            continue;
        survey->rows++;
        survey->indicator_rows += count_cells(&row, survey->columns);
        if (++widths[row.count] > widths[survey->width])
            survey->width = row.count;
    }
    survey->rows_of_width = widths[survey->width];
    if (survey->header.comment && survey->header.count < survey->width)
        survey->header.count = 0;
}

/* A separator shows by rows of equal width, with indicators in cells of their own. */
static size_t merit(const struct csv_survey *survey)
{
    if (survey->separator && survey->width == 1 && survey->header.count <= 1)
        return 0;
    return 1 + 2 * survey->indicator_rows + (survey->separator ? survey->rows_of_width : 0) +
           (survey->header.count > 1 ? 2 : 0);
}

static void choose_separator(const struct text *text, const char *wanted, struct csv_survey *best,
                             struct csv_survey *trial)
{
    struct span start = {text->bytes, text->len};
    /* Excel lets a file name its separator in the first line. */
    bool named = text->len > 5 && span_is(span_head(start, 4), "sep=");
    const uint8_t separators[] = {named ? text->bytes[4] : ',', ';', '\t', '|', 0};
    for (size_t i = 0; i < (named ? 1 : ARRAY_LEN(separators)); i++) {
        *trial = (struct csv_survey){.separator = separators[i], .first_line = named ? 2 : 1};
        if (separators[i] && !memchr(text->bytes, separators[i], MIN(text->len, (size_t)1 << 20)))
            continue;
        take_survey(text, wanted, trial);
        if (named || merit(trial) > merit(best))
            *best = *trial;
    }
}

static struct span title_of(const struct csv_survey *survey, size_t column)
{
    return column < survey->header.count ? survey->header.cells[column] : span_of("");
}

/* Appends the column's title, or else its number, to a list for people. */
static void name_column(const struct csv_survey *survey, size_t column, char *list, size_t size)
{
    size_t used = strlen(list);
    char title[48];
    struct span text = title_of(survey, column);
    if (!error_escape(title, sizeof title, text.data, text.len))
        snprintf(title, sizeof title, "%zu", column + 1);
    if (used + strlen(title) + 3 <= size)
        snprintf(list + used, size - used, "%s%s", used ? ", " : "", title);
}

static enum riffle_code choose_wanted(const struct csv_survey *survey, const char *wanted,
                                      struct csv_layout *out, struct riffle_error *err)
{
    size_t width = MAX(survey->width, survey->header.count);
    struct span rest = span_of(wanted);
    do {
        size_t column = 0;
        uint64_t number;
        while (column < width && !span_same(title_of(survey, column), rest))
            column++;
        struct span name = span_cut(&rest, column < width ? '\0' : ',');
        for (column = 0; column < width && !span_same(title_of(survey, column), name);)
            column++;
        if (column == width && span_number(name, &number) && number >= 1 && number <= width)
            column = (size_t)number - 1;
        if (column == width) {
            char all[200] = "";
            for (size_t i = 0; i < width; i++)
                name_column(survey, i, all, sizeof all);
            return error_set(err, RIFFLE_ERR_SYNTAX, "the table has no column \"%.*s\"; it has %s",
                             SPAN_ARGS(name), all);
        }
        out->is_read[column] = true;
    } while (rest.len);
    return RIFFLE_OK;
}

static bool holds_indicators(const struct csv_survey *survey, size_t column)
{
    const struct csv_column *counts = &survey->columns[column];
    return counts->indicators && (2 * counts->indicators >= counts->filled ||
                                  rank_of(title_of(survey, column)) >= RANK_TYPE);
}

/* Returns the column that is read, or CSV_MAX_COLUMNS. Among equals it is the leftmost, unless
 * another is twice as full, or it repeats one value, as the name of the feed would. */
static size_t best_column(const struct csv_survey *survey)
{
    size_t best = CSV_MAX_COLUMNS;
    for (size_t i = 0; i < CSV_MAX_COLUMNS; i++) {
        if (!holds_indicators(survey, i))
            continue;
        int lead = best == CSV_MAX_COLUMNS
                       ? 1
                       : (int)rank_of(title_of(survey, i)) - (int)rank_of(title_of(survey, best));
        const struct csv_column *column = &survey->columns[i];
        if (lead > 0 || (!lead && (column->indicators > 2 * survey->columns[best].indicators ||
                                   (column->varies && !survey->columns[best].varies))))
            best = i;
    }
    return best;
}

static enum riffle_code choose_by_content(const struct csv_survey *survey, struct csv_layout *out,
                                          struct riffle_error *err)
{
    size_t best = best_column(survey);
    if (best == CSV_MAX_COLUMNS)
        return !survey->rows && (!survey->header.count || header_score(&survey->header, NULL))
                   ? RIFFLE_OK
                   : error_set(
                         err, RIFFLE_ERR_SYNTAX,
                         "no column of the table holds host names, addresses, URLs or hashes; "
                         "name one with --column, or use --format list for plain lines");
    const struct csv_column *chosen = &survey->columns[best];
    enum title_rank rank = rank_of(title_of(survey, best));
    out->is_read[best] = true;
    for (size_t i = 0; i < CSV_MAX_COLUMNS; i++) {
        const struct csv_column *other = &survey->columns[i];
        if (i == best || !holds_indicators(survey, i) ||
            rank_of(title_of(survey, i)) < MIN(rank, (enum title_rank)RANK_TYPE))
            continue;
        /* Several hashes of one file are all its indicators, and so are columns that take turns. */
        out->is_read[i] =
            (other->hashes == other->indicators && chosen->hashes == chosen->indicators) ||
            (size_t)other->filled + chosen->filled <= survey->rows;
        if (!out->is_read[i])
            name_column(survey, i, out->unread, sizeof out->unread);
    }
    out->titled = rank >= RANK_TYPE;
    out->convincing =
        survey->width > 1 && 4 * survey->indicator_rows >= 3 * survey->rows &&
        4 * survey->rows_of_width >= 3 * survey->rows &&
        (out->titled || (survey->rows > 1 && chosen->indicators == survey->indicator_rows));
    return RIFFLE_OK;
}

enum riffle_code csv_find_layout(const struct text *text, const char *wanted,
                                 struct csv_layout *out, struct riffle_error *err)
{
    struct csv_survey best = {.separator = ',', .width = 1}, trial;
    choose_separator(text, wanted, &best, &trial);
    *out = (struct csv_layout){.separator = best.separator, .first_line = best.first_line};
    enum riffle_code rc =
        wanted ? choose_wanted(&best, wanted, out, err) : choose_by_content(&best, out, err);
    for (size_t i = 0; i < CSV_MAX_COLUMNS; i++)
        if (out->is_read[i])
            name_column(&best, i, out->columns, sizeof out->columns);
    return rc;
}
