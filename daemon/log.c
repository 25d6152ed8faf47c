#include "daemon/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include "core/base/error.h"
#include "daemon/clock.h"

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

void log_write(enum log_level level, const char *format, ...)
{
    static const int priorities[] = {LOG_ERR, LOG_WARNING, LOG_INFO, LOG_DEBUG};
    static const char *const labels[] = {"error: ", "warning: ", "", "debug: "};
    if (level > threshold)
        return;
    char raw[1536], line[2048];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof raw, format, args);
    va_end(args);
    error_escape(line, sizeof line, (const uint8_t *)raw, strlen(raw));
    if (to_journal)
        fprintf(stderr, "<%d>%s\n", priorities[level], line);
    else
        fprintf(stderr, "riffled: %s%s\n", labels[level], line);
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

bool log_gate_opens(log_gate *gate)
{
    uint64_t now = clock_now(), opens = atomic_load(gate);
    return now >= opens && atomic_compare_exchange_strong(gate, &opens, now + 10 * SECOND);
}
