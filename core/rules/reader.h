/* The interface between read.c, which takes files to their readers, and the readers of the formats.
 */
#ifndef RIFFLE_RULES_READER_H
#define RIFFLE_RULES_READER_H
#include "core/rules/indicators/csv.h"
#include "core/rules/pitfalls.h"
#include "core/rules/rules.h"
#include "core/rules/sniff.h"

#define FORMAT_EXTENSIONS ".txt, .list, .data, .hosts, .csv, .regex, .pat or .json"

/* One file that is being read. */
struct rule_file {
    const char *name; /* May be NULL. */
    struct text text;
    struct riffle_read_options options;  /* With the format decided. */
    const struct riffle_rules *previous; /* Those of options.previous, or NULL. */
    const char *id_prefix;               /* Comes before a list's line numbers. */
    const char *column;                  /* As for csv_find_layout(). */
    bool in_folder;
    bool unnamed; /* `name` is a label, whose ending says nothing. */

    /* What format_choose() has found. */
    bool named;        /* The user gave the format. */
    bool binary;       /* A list of bytes, of which UTF-8 is not expected. */
    bool is_page;      /* As in struct rule_origin. */
    bool is_table;     /* Indicators in CSV, which `table` describes. */
    bool lacks_column; /* It failed because the table has no column to read. */
    struct sniff_result content;
    struct csv_layout table;
};

/* RIFFLE_FORMAT_AUTO when the extension stands for none. */
enum riffle_format format_by_name(const char *name);

/* Decides file->options.format, and adds any doubts about it to the warnings. */
RIFFLE_MUST_USE enum riffle_code format_choose(struct riffle_rules *rules, struct rule_file *file,
                                               struct riffle_error *err);

/* Writes the chosen format as struct rule_origin has it. */
void format_describe(const struct rule_file *file, char *out, size_t size);

/* Each appends the file's rules. A failure may leave some appended, which the caller removes. */
RIFFLE_MUST_USE enum riffle_code lines_read(struct riffle_rules *rules,
                                            const struct rule_file *file, struct riffle_error *err);
RIFFLE_MUST_USE enum riffle_code
json_rules_read(struct riffle_rules *rules, const struct rule_file *file, struct riffle_error *err);

/* The state of one worker while it reads a segment of a file into a block. */
struct line_reader {
    const struct rule_file *file;
    struct rule_block *block;
    unsigned lines_before; /* The lines of the file before the segment. */
    bool ascii;            /* The whole segment is ASCII, so a byte is a column. */
    struct text_line line; /* The current line, which is never empty. */
    const char *id;        /* The line's id as far as it is known, for a notice. */
    size_t id_len;
    char list_id[600]; /* Where a list's `id` is written. */
    struct indicator_parser indicators;
    struct notices skipped, warnings;
    struct riffle_error err;
};

/* Each adds the rules of reader->line to the block, or fills reader->err. */
RIFFLE_MUST_USE enum riffle_code list_read_line(struct line_reader *reader);
RIFFLE_MUST_USE enum riffle_code regex_read_line(struct line_reader *reader);
RIFFLE_MUST_USE enum riffle_code indicators_read_line(struct line_reader *reader);
RIFFLE_MUST_USE enum riffle_code indicators_read_row(struct line_reader *reader);
RIFFLE_MUST_USE enum riffle_code pat_read_line(struct line_reader *reader);

/* Prepares reader->indicators for a segment. */
void indicators_begin(struct line_reader *reader);

/* Makes the reader's id from the file's prefix and the line's number. */
void line_set_number_id(struct line_reader *reader);

/* Adds the pitfall, if it is one, to a list of the reader. Its text starts at byte `at`. */
RIFFLE_MUST_USE enum riffle_code line_notice(struct line_reader *reader, struct notices *list,
                                             struct pitfall pitfall, size_t at);

/* Points reader->err, which is already set, at byte `at` of the line, and returns its code. */
enum riffle_code line_fault(struct line_reader *reader, size_t at);

/* Adds a rule with the reader's id, whose pattern starts at byte `at` of the line. */
RIFFLE_MUST_USE enum riffle_code line_add(struct line_reader *reader, struct riffle_rule *rule,
                                          size_t at);

/* Hands the reader's block and notices to the list, or its error to the caller. */
RIFFLE_MUST_USE enum riffle_code line_reader_append(struct riffle_rules *rules,
                                                    struct line_reader *reader,
                                                    struct riffle_error *err);
void line_reader_fini(struct line_reader *reader);
#endif
