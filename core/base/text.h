/* Reading text files as people save them, in any Unicode encoding and with any line ends. Every
 * reader of rules or configuration gets its text here, so all accept the same files. */
#ifndef RIFFLE_BASE_TEXT_H
#define RIFFLE_BASE_TEXT_H
#include "core/base/util.h"
#include "core/riffle.h"

/* A file's decoded contents, released with text_fini(). */
struct text {
    const uint8_t *bytes; /* Not terminated. */
    size_t len;
    uint8_t *owned; /* NULL when `bytes` points into the caller's buffer. */
};

/* Drops a byte-order mark, converts UTF-16 and UTF-32 to UTF-8, and turns the line ends of a
 * file that has only CR into LF. Other bytes stay as they are, so the result need not be valid
 * UTF-8. Refuses archives, rich text and anything over 2 GiB. *out may borrow `bytes`, and is
 * empty after a failure. `name` is the file's name for errors, and may be NULL. */
RIFFLE_MUST_USE enum riffle_code text_decode(const char *name, const uint8_t *bytes, size_t len,
                                             struct text *out, struct riffle_error *err);

/* Reads a file or a pipe to its end, and decodes it. */
RIFFLE_MUST_USE enum riffle_code text_read_file(const char *path, struct text *out,
                                                struct riffle_error *err);
void text_fini(struct text *text);

/* One line of a text, and the position from which text_next_line() goes on. */
struct text_line {
    const uint8_t *bytes;
    size_t len;      /* Without the line end and trailing blanks. */
    unsigned number; /* From 1. */
    size_t next;     /* Where the next line starts in the text. */
};

static inline bool text_is_blank(uint8_t c)
{
    return c == ' ' || c == '\t' || c == '\r';
}

/* Moves *line, which starts all zero, to the next line. Returns false after the last one. */
static inline bool text_next_line(const struct text *text, struct text_line *line)
{
    if (line->next >= text->len)
        return false;
    const uint8_t *start = text->bytes + line->next;
    const uint8_t *end = memchr(start, '\n', text->len - line->next);
    size_t len = end ? (size_t)(end - start) : text->len - line->next;
    line->next += len + 1;
    line->number++;
    /* Joining files leaves byte-order marks at the start of lines. */
    if (UNLIKELY(len >= 3 && start[0] == 0xef && start[1] == 0xbb && start[2] == 0xbf)) {
        start += 3;
        len -= 3;
    }
    while (len && text_is_blank(start[len - 1]))
        len--;
    line->bytes = start;
    line->len = len;
    return true;
}

/* The length of the longest prefix that is valid UTF-8. */
size_t text_utf8_prefix(const uint8_t *bytes, size_t len);

/* The column, from 1 and in characters, of byte `at` of a line. */
unsigned text_column(const uint8_t *line, size_t at);

/* Fails unless the line is UTF-8, with the place and a legacy code page as the likely cause. */
RIFFLE_MUST_USE enum riffle_code text_require_utf8(const char *name, const struct text_line *line,
                                                   struct riffle_error *err);
#endif
