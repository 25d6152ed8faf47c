#include "daemon/runtime/log.h"

#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include "core/base/error.h"
#include "daemon/runtime/clock.h"

static enum log_level threshold = LEVEL_INFO;
static bool to_journal;

static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char ours[48];
    if (!stream || fstat(STDERR_FILENO, &status) != 0)
        return false;
    snprintf(ours, sizeof ours, "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

void log_init(enum log_level level)
{
    threshold = level;
    to_journal = stderr_is_journal();
}

/* A reader that has stopped must not stop the daemon: after one short wait, lines are counted. */
static void emit(enum log_level level, const char *line)
{
    static const int priorities[] = {LOG_ERR, LOG_WARNING, LOG_INFO, LOG_DEBUG};
    static const char *const labels[] = {"error: ", "warning: ", "", "debug: "};
    static atomic_size_t lost;
    if (poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, lost ? 0 : 200) == 0) {
        lost++;
        return;
    }
    char note[64] = "";
    size_t count = atomic_exchange(&lost, 0);
    if (count)
        snprintf(note, sizeof note, " (%zu earlier lines could not be written)", count);
    if (to_journal)
        fprintf(stderr, "<%d>%s%s\n", priorities[level], line, note);
    else
        fprintf(stderr, "riffled: %s%s%s\n", labels[level], line, note);
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;
    char raw[1536], line[2048];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof raw, format, args);
    va_end(args);
    error_escape(line, sizeof line, (const uint8_t *)raw, strlen(raw));
    emit(level, line);
}

void log_error(enum log_level level, const char *context, const struct riffle_error *err)
{
    char text[sizeof *err];
    log_write(level, "%s%s%s", context, *context ? ": " : "",
              riffle_error_format(err, false, text, sizeof text));
    if (err->excerpt[0]) {
        log_write(level, "  %s", err->excerpt);
        log_write(level, "  %*s^", (int)err->caret, "");
    }
}

bool log_ratelimit_allows(log_ratelimit *limit)
{
    uint64_t now = clock_now(), opens = atomic_load(limit);
    return now >= opens && atomic_compare_exchange_strong(limit, &opens, now + 10 * SECOND);
}
