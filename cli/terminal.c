#include "cli/terminal.h"

#include <inttypes.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "core/base/clock.h"
#include "core/base/error.h"

#define PROGRESS_DELAY_SECONDS 0.25
#define PROGRESS_INTERVAL_SECONDS 0.1
#define BAR_CELLS 20

/* The state of the one progress bar. */
static struct {
    double next_draw; /* 0 before the first call. */
    bool enabled, drawn;
} progress;

/* Keeps messages in order with results when both go to one place. */
static void begin_message(void)
{
    progress_clear();
    fflush(stdout);
    fputs("riffle: ", stderr);
}

enum command_status complain(const char *format, ...)
{
    char text[8192];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    begin_message();
    print_text(stderr, text);
    fputc('\n', stderr);
    return STATUS_TROUBLE;
}

enum command_status complain_of(const struct riffle_error *err)
{
    char text[sizeof *err + 256];
    begin_message();
    fprintf(stderr, "%s\n", riffle_error_format(err, true, text, sizeof text));
    return STATUS_TROUBLE;
}

/* Escapes a piece at a time, and never cuts a piece within a UTF-8 character. */
void print_escaped(FILE *out, const void *text, size_t len)
{
    enum {
        PIECE = 256,
        LONGEST_TAIL = 3
    };
    const uint8_t *bytes = text;
    char escaped[4 * (PIECE + LONGEST_TAIL) + 1];
    while (len) {
        size_t take = MIN(len, (size_t)PIECE);
        while (take < len && take < PIECE + LONGEST_TAIL && continues_character(bytes[take]))
            take++;
        fwrite(escaped, 1, error_escape(escaped, sizeof escaped, bytes, take), out);
        bytes += take;
        len -= take;
    }
}

void print_clipped(FILE *out, const void *text, size_t len, size_t columns)
{
    const uint8_t *bytes = text;
    size_t shown = 0;
    while (shown < len && escaped_width(bytes[shown]) <= columns)
        columns -= escaped_width(bytes[shown++]);
    for (int i = 0; i < 3 && shown && shown < len && continues_character(bytes[shown]); i++)
        shown--;
    print_escaped(out, text, shown);
    if (shown < len)
        fputs("...", out);
}

/* Divides by 1,000 until the value fits a unit. With `whole_first`, the first unit has no
 * decimals. */
static struct terminal_figure format_scaled(double value, const char *const *units,
                                            bool whole_first)
{
    struct terminal_figure figure;
    size_t unit = 0;
    for (; value >= 999.5 && units[unit + 1]; unit++)
        value /= 1000;
    int decimals = value < 9.95 && (unit || !whole_first);
    snprintf(figure.text, sizeof figure.text, "%.*f %s", decimals, value, units[unit]);
    return figure;
}

struct terminal_figure format_size(double bytes)
{
    return format_scaled(bytes, (const char *const[]){"B", "kB", "MB", "GB", "TB", NULL}, true);
}

struct terminal_figure format_seconds(double seconds)
{
    return format_scaled(seconds * 1e6, (const char *const[]){"us", "ms", "s", NULL}, false);
}

struct terminal_figure format_count(uint64_t count)
{
    struct terminal_figure figure = {{0}};
    char digits[24];
    int len = snprintf(digits, sizeof digits, "%" PRIu64, count), used = 0;
    for (int i = 0; i < len; i++) {
        if (i && (len - i) % 3 == 0)
            figure.text[used++] = ',';
        figure.text[used++] = digits[i];
    }
    return figure;
}

static bool is_capable_terminal(FILE *out)
{
    const char *term = getenv("TERM");
    return isatty(fileno(out)) && !(term && strcmp(term, "dumb") == 0);
}

bool terminal_wants_colour(FILE *out)
{
    const char *refused = getenv("NO_COLOR");
    return !(refused && refused[0]) && is_capable_terminal(out);
}

double seconds_now(void)
{
    return (double)clock_now() / SECOND;
}

/* Prints the end of the label in `room` columns, as ASCII so that its width is known. */
static void print_label(const char *label, size_t room)
{
    size_t len = strlen(label);
    for (const char *at = label + (len > room ? len - room : 0); *at; at++)
        fputc(*at >= ' ' && *at <= '~' ? *at : '?', stderr);
}

void progress_show(const char *label, uint64_t done, uint64_t total)
{
    double now = seconds_now();
    if (progress.next_draw == 0) {
        progress.enabled = is_capable_terminal(stderr);
        progress.next_draw = now + PROGRESS_DELAY_SECONDS;
    }
    if (!progress.enabled || now < progress.next_draw)
        return;
    progress.next_draw = now + PROGRESS_INTERVAL_SECONDS;
    progress.drawn = true;

    char line[128];
    int used;
    if (total) {
        double share = MIN((double)done / (double)total, 1.0);
        used = snprintf(line, sizeof line, "[%-*.*s] %3d%% of %s  ", BAR_CELLS,
                        (int)(share * BAR_CELLS), "####################", (int)(share * 100),
                        format_size((double)total).text);
    } else {
        used = snprintf(line, sizeof line, "%s  ", format_size((double)done).text);
    }
    struct winsize size;
    int room = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col - 1 : 79;
    fprintf(stderr, "\r%.*s", room, line);
    print_label(label, (size_t)MAX(room - used, 0));
    fputs("\x1b[K", stderr);
    fflush(stderr);
}

void progress_clear(void)
{
    if (!progress.drawn)
        return;
    progress.drawn = false;
    fputs("\r\x1b[K", stderr);
    fflush(stderr);
}
