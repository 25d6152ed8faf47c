#include "cli/eve_log.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "core/base/error.h"

enum {
    CHUNK_BYTES = 256 << 10,
    IDLE_MS = 100,
    KEPT_BYTES = 4096,
};

struct eve_log {
    const char *path;
    int fd;
    bool follows;
    struct stat file;
    uint64_t offset;
    /* The first and the last bytes read, by which a file that was rewritten is known. Lines often
     * end alike, so each part is long enough to hold some whole ones, with their times. */
    uint8_t head[KEPT_BYTES], tail[KEPT_BYTES];
    size_t kept; /* Of each. */

    bool gzip;
    bool member_ended; /* A gzip file may hold several members, one after another. */
    bool has_more;     /* zlib can give more output without another read. */
    z_stream stream;
    uint8_t input[CHUNK_BYTES], output[CHUNK_BYTES];
};

static enum eve_log_event fail(const struct eve_log *log, const char *why, struct riffle_error *err)
{
    error_set(err, RIFFLE_ERR_IO, "%s", why);
    error_locate(err, log->path, 0, 0);
    return LOG_FAILED;
}

/* Takes the descriptor, which is at the start of its file. */
static bool begin_file(struct eve_log *log, int fd)
{
    if (log->fd >= 0 && log->fd != fd)
        close(log->fd);
    log->fd = fd;
    log->offset = log->kept = 0;
    log->gzip = log->member_ended = log->has_more = false;
    return fd >= 0 && fstat(fd, &log->file) == 0 && inflateReset(&log->stream) == Z_OK;
}

struct eve_log *eve_log_open(const char *path, bool follow, struct riffle_error *err)
{
    struct eve_log *log = calloc(1, sizeof *log);
    if (!log || inflateInit2(&log->stream, MAX_WBITS + 16) != Z_OK) {
        free(log);
        error_nomem(err);
        return NULL;
    }
    bool piped = strcmp(path, "-") == 0;
    log->path = path;
    log->fd = -1;
    if (!begin_file(log, piped ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC))) {
        fail(log, strerror(errno), err);
        eve_log_close(log);
        return NULL;
    }
    log->follows = follow && !piped && S_ISREG(log->file.st_mode);
    return log;
}

void eve_log_close(struct eve_log *log)
{
    if (log->fd >= 0)
        close(log->fd);
    inflateEnd(&log->stream);
    free(log);
}

static enum eve_log_event inflate_more(struct eve_log *log, struct span *bytes,
                                       struct riffle_error *err)
{
    z_stream *stream = &log->stream;
    if (log->member_ended)
        inflateReset(stream);
    stream->next_out = log->output;
    stream->avail_out = sizeof log->output;
    int status = inflate(stream, Z_SYNC_FLUSH);
    *bytes = (struct span){log->output, sizeof log->output - stream->avail_out};
    bool damaged = status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR;
    /* What came before the damage is handed over first. */
    if (damaged && !bytes->len)
        return fail(log, "the gzip data is damaged", err);
    log->member_ended = status == Z_STREAM_END;
    log->has_more = damaged || stream->avail_in || (!stream->avail_out && !log->member_ended);
    return LOG_BYTES;
}

static bool still_has(const struct eve_log *log, const uint8_t *kept, uint64_t offset)
{
    uint8_t now[KEPT_BYTES];
    return pread(log->fd, now, log->kept, (off_t)offset) == (ssize_t)log->kept &&
           memcmp(now, kept, log->kept) == 0;
}

/* Whether the bytes before the offset have changed, as they do after a copy and a truncation. */
static bool was_rewritten(const struct eve_log *log)
{
    return !still_has(log, log->head, 0) || !still_has(log, log->tail, log->offset - log->kept);
}

/* Moves the offset past the bytes that were just read. */
static void advance(struct eve_log *log, size_t got)
{
    size_t kept = MIN(log->kept + got, KEPT_BYTES), fresh = MIN(got, kept);
    memcpy(log->head + log->kept, log->input, kept - log->kept);
    memmove(log->tail, log->tail + log->kept - (kept - fresh), kept - fresh);
    memcpy(log->tail + kept - fresh, log->input + got - fresh, fresh);
    log->kept = kept;
    log->offset += got;
}

/* Called at the end of a followed file. After a rotation the writer goes on with the old file
 * until it is told of the new one. So the new one is opened only once it has bytes, and the old
 * one has been read to its end after that. */
static enum eve_log_event await_more(struct eve_log *log, struct riffle_error *err)
{
    struct stat named, held;
    if (stat(log->path, &named) != 0 || !named.st_size ||
        (named.st_ino == log->file.st_ino && named.st_dev == log->file.st_dev)) {
        poll(NULL, 0, IDLE_MS);
        return LOG_IDLE;
    }
    if (fstat(log->fd, &held) == 0 && (uint64_t)held.st_size > log->offset)
        return LOG_IDLE;
    int fd = open(log->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0 && errno == ENOENT)
        return LOG_IDLE;
    return begin_file(log, fd) ? LOG_RESTARTED : fail(log, strerror(errno), err);
}

enum eve_log_event eve_log_read(struct eve_log *log, struct span *bytes, struct riffle_error *err)
{
    if (log->has_more)
        return inflate_more(log, bytes, err);
    if (log->follows && was_rewritten(log))
        return lseek(log->fd, 0, SEEK_SET) == 0 && begin_file(log, log->fd)
                   ? LOG_RESTARTED
                   : fail(log, strerror(errno), err);
    if (poll(&(struct pollfd){.fd = log->fd, .events = POLLIN}, 1, IDLE_MS) <= 0)
        return LOG_IDLE;
    ssize_t got = read(log->fd, log->input, sizeof log->input);
    if (got < 0)
        return errno == EINTR || errno == EAGAIN ? LOG_IDLE : fail(log, strerror(errno), err);
    if (!got && log->follows)
        return await_more(log, err);
    if (!got)
        return log->gzip && !log->member_ended ? fail(log, "the gzip data is cut short", err)
                                               : LOG_ENDED;
    /* A truncation just before the read would make these bytes the middle of another file. */
    if (log->follows && was_rewritten(log))
        return LOG_IDLE;
    /* No line of JSON starts with gzip's first byte. */
    log->gzip |= !log->offset && log->input[0] == 0x1f;
    advance(log, (size_t)got);
    *bytes = (struct span){log->input, (size_t)got};
    log->stream.next_in = log->input;
    log->stream.avail_in = (uInt)got;
    return log->gzip ? inflate_more(log, bytes, err) : LOG_BYTES;
}

void eve_log_progress(const struct eve_log *log, uint64_t *done, uint64_t *total)
{
    *done = log->offset;
    *total = S_ISREG(log->file.st_mode) ? (uint64_t)log->file.st_size : 0;
}
