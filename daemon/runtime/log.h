/* The log: one line for each event, on stderr. Any thread may write to it. */
#ifndef RIFFLE_DAEMON_RUNTIME_LOG_H
#define RIFFLE_DAEMON_RUNTIME_LOG_H
#include <stdatomic.h>

#include "config/config.h"
#include "core/base/util.h"

/* Call it before other threads start. */
void log_init(enum log_level level);

/* Control characters are escaped, so names from outside may be passed. Scanned bytes may not. */
void log_write(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

/* Writes "context: file:line:column: message", then the excerpt and its caret. */
void log_error(enum log_level level, const char *context, const struct riffle_error *err);

/* For events that a client can cause at will: true at most once in ten seconds for each limit. */
typedef _Atomic uint64_t log_ratelimit;
bool log_ratelimit_allows(log_ratelimit *limit);
#endif
