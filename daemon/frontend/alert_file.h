/* A file that lines of alerts are appended to, and that can be opened again after it was rotated.
 * Any thread may use it. */
#ifndef RIFFLE_DAEMON_FRONTEND_ALERT_FILE_H
#define RIFFLE_DAEMON_FRONTEND_ALERT_FILE_H
#include <pthread.h>
#include <stdatomic.h>

#include "proto/json/buffer.h"

struct alert_file {
    const char *path;      /* Borrowed. */
    _Atomic uint64_t lost; /* Alerts that could not be written. */

    pthread_mutex_t lock; /* Guards the rest. */
    int fd;
    bool torn; /* The file ends within a line. */
};

/* False, with errno set, when it cannot be opened. There is then nothing to close. */
bool alert_file_open(struct alert_file *file, const char *path);
void alert_file_close(struct alert_file *file);

/* After a failure, which is logged, the old file stays in use. */
void alert_file_reopen(struct alert_file *file);

/* Appends `count` whole lines, and empties the buffer. A failure is logged and counted. */
void alert_file_write(struct alert_file *file, struct buffer *lines, uint64_t count);
#endif
