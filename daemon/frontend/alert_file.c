/* Lines are written under a lock, so those of different connections never mix. */
#include "daemon/frontend/alert_file.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "core/base/span.h"
#include "daemon/runtime/log.h"

static int open_for_appending(const char *path)
{
    return open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640);
}

bool alert_file_open(struct alert_file *file, const char *path)
{
    *file = (struct alert_file){
        .path = path, .lock = PTHREAD_MUTEX_INITIALIZER, .fd = open_for_appending(path)};
    return file->fd >= 0;
}

void alert_file_close(struct alert_file *file)
{
    close(file->fd);
    pthread_mutex_destroy(&file->lock);
}

void alert_file_reopen(struct alert_file *file)
{
    /* Opening under the lock means that no alert goes to the old file once the new one exists. */
    pthread_mutex_lock(&file->lock);
    int fd = open_for_appending(file->path), cause = errno;
    if (fd >= 0) {
        close(file->fd);
        file->fd = fd;
    }
    pthread_mutex_unlock(&file->lock);
    if (fd < 0)
        log_write(LEVEL_ERROR, "cannot reopen %s, so alerts go to the old file: %s", file->path,
                  strerror(cause));
}

/* The caller holds the lock. Returns errno, or 0. */
static int append(struct alert_file *file, struct span rest)
{
    if (file->torn && write(file->fd, "\n", 1) == 1)
        file->torn = false;
    for (ssize_t done; rest.len; rest = span_from(rest, (size_t)done)) {
        done = write(file->fd, rest.data, rest.len);
        if (done <= 0) {
            for (size_t i = 0; i < rest.len; i++)
                file->lost += rest.data[i] == '\n';
            return errno;
        }
        file->torn = rest.data[done - 1] != '\n';
    }
    return 0;
}

void alert_file_write(struct alert_file *file, struct buffer *lines, uint64_t count)
{
    static log_ratelimit ratelimit;
    int cause = 0;
    if (lines->failed) {
        cause = ENOMEM;
        file->lost += count;
    } else if (lines->len) {
        pthread_mutex_lock(&file->lock);
        cause = append(file, (struct span){(const uint8_t *)lines->data, lines->len});
        pthread_mutex_unlock(&file->lock);
    }
    if (cause && log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_ERROR, "losing alerts: cannot write %s: %s", file->path, strerror(cause));
    buffer_fini(lines);
}
