/* A log being read: a file or a pipe, plain or gzip, perhaps followed as it grows and rotates. */
#ifndef RIFFLE_CLI_EVE_LOG_H
#define RIFFLE_CLI_EVE_LOG_H
#include "core/base/span.h"
#include "core/riffle.h"

struct eve_log;

enum eve_log_event {
    LOG_BYTES,
    LOG_IDLE,      /* Nothing came for a moment, or a signal did. */
    LOG_RESTARTED, /* The file was rotated or truncated: what follows starts a new one. */
    LOG_ENDED,
    LOG_FAILED,
};

/* path may be "-", and must outlive the log. NULL on failure. */
struct eve_log *eve_log_open(const char *path, bool follow, struct riffle_error *err);
void eve_log_close(struct eve_log *log);

/* *bytes lasts until the next call. */
enum eve_log_event eve_log_read(struct eve_log *log, struct span *bytes, struct riffle_error *err);

/* The bytes of the file that have been read, and its size, which is 0 when unknown. */
void eve_log_progress(const struct eve_log *log, uint64_t *done, uint64_t *total);
#endif
