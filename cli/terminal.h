/* Writing for people: messages, escaped text, sizes, colour and the progress bar. */
#ifndef RIFFLE_CLI_TERMINAL_H
#define RIFFLE_CLI_TERMINAL_H
#include <stdio.h>

#include "cli/command.h"
#include "core/base/util.h"
#include "core/riffle.h"

/* These print to stderr and return STATUS_TROUBLE. Users' text may be passed as it is. */
enum command_status complain(const char *format, ...) PRINTF_LIKE(1, 2);
enum command_status complain_of(const struct riffle_error *err);

/* Writes text with control characters and invalid UTF-8 as \xHH. */
void print_escaped(FILE *out, const void *text, size_t len);

static inline void print_text(FILE *out, const char *text)
{
    print_escaped(out, text, strlen(text));
}

/* The same in about `columns` columns, with "..." in place of the rest. */
void print_clipped(FILE *out, const void *text, size_t len, size_t columns);

/* Roughly the columns that a byte takes once escaped. A high byte may be part of a character. */
static inline size_t escaped_width(uint8_t byte)
{
    return byte < ' ' || byte == 0x7f ? 4 : byte < 0x80 ? 1 : 2;
}

static inline bool continues_character(uint8_t byte)
{
    return (byte & 0xc0) == 0x80;
}

/* A number written for people. The value lives to the end of the statement: printf("%s",
 * format_size(n).text). */
struct terminal_figure {
    char text[32];
};
struct terminal_figure format_size(double bytes);      /* 3.7 MB */
struct terminal_figure format_seconds(double seconds); /* 12 ms */
struct terminal_figure format_count(uint64_t count);   /* 25,021 */

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

/* True when `out` is a terminal that takes colour, and NO_COLOR is not set. */
bool terminal_wants_colour(FILE *out);

/* A monotonic clock. */
double seconds_now(void);

/* Draws a bar on stderr when that is a terminal and the work has lasted long enough to need one.
 * A total of 0 is unknown. Call progress_clear() before writing to the terminal. */
void progress_show(const char *label, uint64_t done, uint64_t total);
void progress_clear(void);
#endif
