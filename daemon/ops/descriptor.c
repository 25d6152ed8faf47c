/* The open file is shared with the client, so its offset and flags are neither trusted nor changed:
 * files are read at an offset, and pipes and sockets with calls that never block. A file on
 * FUSE can still block any call, so the worker says before each that it may wait. It then holds up
 * nothing but its own connection, and is not taken for stuck. */
#include "daemon/ops/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "daemon/runtime/closer.h"

enum {
    POLL_MS = 50,
    READ_BYTES = 256 << 10,
    LEAST_READ_BYTES = 32 << 10,
};

static bool refuse_errno(struct call *call)
{
    return fault_set(call->fault, FAULT_IO_ERROR, "cannot read the descriptor: %s",
                     strerror(errno));
}

bool descriptor_refuse_shrunk(struct call *call)
{
    return fault_set(call->fault, FAULT_IO_ERROR,
                     "the file shrank, or became unreadable, while it was scanned");
}

static bool is_stream_socket(int fd)
{
    int type = 0;
    return getsockopt(fd, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type}) == 0 &&
           type == SOCK_STREAM;
}

bool descriptor_is_safe_to_map(const struct descriptor *descriptor)
{
    struct statfs system;
    return fstatfs(descriptor->call->fd, &system) == 0 && system.f_type != FUSE_SUPER_MAGIC;
}

void descriptor_release(struct call *call)
{
    if (call->fd < 0)
        return;
    workers_blocking();
    closer_close_here(call->fd);
    if (call->relay[0] >= 0) {
        close(call->relay[0]);
        close(call->relay[1]);
    }
    call->fd = call->relay[0] = call->relay[1] = -1;
}

bool descriptor_open(struct descriptor *descriptor, struct call *call)
{
    *descriptor = (struct descriptor){.call = call};
    workers_blocking();
    int flags = fcntl(call->fd, F_GETFL);
    if (flags < 0 || fstat(call->fd, &descriptor->status) != 0)
        return refuse_errno(call);
    if ((flags & O_ACCMODE) == O_WRONLY || flags & O_PATH ||
        (S_ISFIFO(descriptor->status.st_mode) && (flags & O_ACCMODE) != O_RDONLY))
        return fault_set(call->fault, FAULT_BAD_REQUEST,
                         "the descriptor is not open for reading, or holds a pipe's writing end");
    mode_t mode = descriptor->status.st_mode;
    if (S_ISSOCK(mode) && !is_stream_socket(call->fd))
        return fault_set(call->fault, FAULT_BAD_REQUEST,
                         "a passed socket must be a stream; one of messages could be cut short");
    if (S_ISFIFO(mode) && call->relay[0] < 0 && pipe2(call->relay, O_CLOEXEC | O_NONBLOCK) != 0)
        return fault_set(call->fault, FAULT_OVERLOADED, "cannot read the pipe: %s",
                         strerror(errno));
    return S_ISREG(mode) || S_ISBLK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           fault_set(call->fault, FAULT_BAD_REQUEST,
                     "the descriptor must be a file, a block device, a pipe or a socket");
}

/* splice() is the one way to take from a blocking pipe without waiting that works on older kernels
 * and in containers, which often forbid vmsplice(). It moves pages, so nothing is copied twice. */
static ssize_t read_pipe(const struct call *call, uint8_t *to, size_t room)
{
    ssize_t moved = splice(call->fd, NULL, call->relay[1], NULL, room, SPLICE_F_NONBLOCK);
    /* A pipe in packet mode gives one packet for each read. */
    for (ssize_t done = 0, len; done < moved; done += len) {
        if ((len = read(call->relay[0], to + done, (size_t)(moved - done))) <= 0) {
            errno = EIO;
            return -1;
        }
    }
    return moved;
}

/* The read closes any descriptors that were sent along on the socket. */
static ssize_t read_socket(int fd, uint8_t *to, size_t room)
{
    struct closer_alarm alarm;
    closer_alarm_start(&alarm);
    ssize_t len = recv(fd, to, room, MSG_DONTWAIT);
    int cause = errno;
    closer_alarm_stop(&alarm);
    errno = cause;
    return len;
}

static ssize_t read_now(const struct descriptor *descriptor, uint8_t *to, size_t room)
{
    int fd = descriptor->call->fd;
    if (S_ISFIFO(descriptor->status.st_mode))
        return read_pipe(descriptor->call, to, room);
    if (S_ISSOCK(descriptor->status.st_mode))
        return read_socket(fd, to, room);
    return pread(fd, to, room, (off_t)descriptor->offset);
}

/* Files under /sys claim a size that they do not have, so only a size that has fallen counts. */
static bool has_shrunk(const struct descriptor *descriptor)
{
    struct stat now;
    return S_ISREG(descriptor->status.st_mode) &&
           descriptor->offset < (uint64_t)descriptor->status.st_size &&
           (fstat(descriptor->call->fd, &now) != 0 || now.st_size != descriptor->status.st_size);
}

bool descriptor_resume(struct call *call)
{
    while (!workers_resume()) {
        if (!call_may_go_on(call))
            return false;
        poll(NULL, 0, POLL_MS);
    }
    workers_heartbeat(clock_now());
    return true;
}

bool descriptor_read(struct descriptor *descriptor, uint8_t *to, size_t room, size_t *got)
{
    struct call *call = descriptor->call;
    for (uint64_t since = clock_now(); call_may_go_on(call);) {
        workers_blocking();
        ssize_t len = read_now(descriptor, to, room);
        if (len >= 0) {
            *got = (size_t)len;
            descriptor->offset += *got;
            descriptor->ended = len == 0;
            if (!len && has_shrunk(descriptor))
                return descriptor_refuse_shrunk(call);
            return descriptor_resume(call);
        }
        if (errno != EAGAIN && errno != EINTR)
            return refuse_errno(call);
        if (clock_passed(since, call->context->config->limits.stall_timeout_ms, clock_now()))
            return fault_set(call->fault, FAULT_TIMEOUT,
                             "the descriptor gave no bytes and did not end (stall_timeout)");
        poll(&(struct pollfd){.fd = call->fd, .events = POLLIN}, 1, POLL_MS);
    }
    return false;
}

bool descriptor_read_all(struct call *call)
{
    struct buffer *payload = &call->message->payload;
    size_t most = call->context->config->limits.max_payload;
    struct descriptor descriptor;
    if (!descriptor_open(&descriptor, call))
        return false;
    payload->metered = true;
    while (!descriptor.ended) {
        size_t got = 0;
        if (payload->len == payload->capacity && !buffer_reserve(payload, LEAST_READ_BYTES))
            return fault_nomem(call->fault);
        size_t room = MIN(payload->capacity - payload->len, READ_BYTES);
        if (!descriptor_read(&descriptor, (uint8_t *)payload->data + payload->len, room, &got))
            return false;
        payload->len += got;
        if (payload->len > most)
            return fault_set(call->fault, FAULT_TOO_LARGE,
                             "this request must hold the descriptor's bytes in memory, and there "
                             "are over %zu (max_payload)",
                             most);
    }
    return true;
}
