/* The interface between read.c, which chooses a file's format, and the readers of the formats. */
#ifndef RIFFLE_RULES_READER_H
#define RIFFLE_RULES_READER_H
#include "core/base/text.h"
#include "core/rules/rules.h"

/* One file that is being read. */
struct rule_file {
    const char *name; /* May be NULL. */
    struct text text;
    struct riffle_read_options options;  /* With the format decided. */
    const struct riffle_rules *previous; /* Those of options.previous, or NULL. */
    const char *id_prefix;               /* Comes before a list's line numbers. */
    bool binary;                         /* A list of bytes, of which UTF-8 is not expected. */
};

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
    struct notices skipped, warnings;
    struct riffle_error err;
};

/* Each adds the rules of reader->line to the block, or fills reader->err. */
RIFFLE_MUST_USE enum riffle_code list_read_line(struct line_reader *reader);
RIFFLE_MUST_USE enum riffle_code hosts_read_line(struct line_reader *reader);
RIFFLE_MUST_USE enum riffle_code pat_read_line(struct line_reader *reader);

/* Points reader->err, which is already set, at byte `at` of the line, and returns its code. */
enum riffle_code line_fault(struct line_reader *reader, size_t at);

/* Adds a rule with the reader's id, whose pattern starts at byte `at` of the line. */
RIFFLE_MUST_USE enum riffle_code line_add(struct line_reader *reader, struct riffle_rule *rule,
                                          size_t at);

/* Whether a list's first lines are those of a hosts file. */
bool hosts_detect(const struct text *text);
#endif
