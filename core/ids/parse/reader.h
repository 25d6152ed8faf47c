/* Finds the rules in a file's text. A rule goes on past a line that ends in a backslash, and, as
 * Snort 3 allows, until the parenthesis that closes it. */
#ifndef RIFFLE_IDS_PARSE_READER_H
#define RIFFLE_IDS_PARSE_READER_H
#include "core/base/span.h"
#include "core/base/text.h"

/* Set `text`, and leave the rest zero. */
struct ids_reader {
    const struct text *text;
    struct span rule; /* The current rule, with its lines joined. */
    bool failed;      /* Memory ran out. */

    struct text_line line;
    /* Where each line of the current rule came from, for the positions of errors. */
    struct ids_piece {
        struct text_line line;
        size_t skipped; /* Bytes of the line that come before the piece. */
        size_t at;      /* Where it starts in `rule`. */
    } * pieces;
    size_t piece_count, piece_capacity;
    uint8_t *joined;
    size_t joined_capacity;
};

/* Moves to the next rule, past comments and blank lines. Returns false after the last one, or
 * with `failed` set. */
bool ids_reader_next(struct ids_reader *reader);

/* Finds the line that holds the byte of the current rule at `at`, and its offset in that line. A
 * pointer outside the rule stands for the rule's start. */
const struct text_line *ids_reader_locate(const struct ids_reader *reader, const uint8_t *at,
                                          size_t *offset);
void ids_reader_fini(struct ids_reader *reader);
#endif
