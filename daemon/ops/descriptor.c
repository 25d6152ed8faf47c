/* The open file is shared with the client, so its offset and flags are neither trusted nor changed:
 * files are read at an offset, and pipes and sockets with calls that never block. */
#include "daemon/ops/descriptor.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#include "daemon/runtime/clock.h"

enum {
    POLL_MS = 50,
    READ_BYTES = 256 << 10,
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

bool descriptor_open(struct descriptor *descriptor, struct call *call)
{
    *descriptor = (struct descriptor){.call = call};
    int flags = fcntl(call->fd, F_GETFL);
    if (flags < 0 || fstat(call->fd, &descriptor->status) != 0)
        return refuse_errno(call);
    if ((flags & O_ACCMODE) == O_WRONLY || flags & O_PATH ||
        (S_ISFIFO(descriptor->status.st_mode) && (flags & O_ACCMODE) != O_RDONLY))
        return fault_set(call->fault, FAULT_BAD_REQUEST,
                         "the descriptor is not open for reading, or holds a pipe's writing end");
    mode_t mode = descriptor->status.st_mode;
    return S_ISREG(mode) || S_ISBLK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           fault_set(call->fault, FAULT_BAD_REQUEST,
                     "the descriptor must be a file, a block device, a pipe or a socket");
}

static ssize_t read_now(const struct descriptor *descriptor, uint8_t *to, size_t room)
{
    int fd = descriptor->call->fd;
    if (S_ISFIFO(descriptor->status.st_mode))
        return vmsplice(fd, &(struct iovec){to, room}, 1, SPLICE_F_NONBLOCK);
    if (S_ISSOCK(descriptor->status.st_mode))
        return recv(fd, to, room, MSG_DONTWAIT);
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

bool descriptor_read(struct descriptor *descriptor, uint8_t *to, size_t room, size_t *got)
{
    struct call *call = descriptor->call;
    for (uint64_t since = clock_now(); call_may_go_on(call);) {
        ssize_t len = read_now(descriptor, to, room);
        if (len >= 0) {
            *got = (size_t)len;
            descriptor->offset += *got;
            descriptor->ended = len == 0;
            return len || !has_shrunk(descriptor) || descriptor_refuse_shrunk(call);
        }
        if (errno != EAGAIN && errno != EINTR)
            return refuse_errno(call);
        if (clock_passed(since, call->context->config->limits.stall_timeout_ms, clock_now()))
            return fault_set(call->fault, FAULT_TIMEOUT,
                             "the descriptor gave no bytes and did not end (stall_timeout)");
        workers_blocking();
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
    while (!descriptor.ended) {
        size_t got = 0;
        if (payload->len == payload->capacity && !buffer_reserve(payload, READ_BYTES))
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
        if (!budget_claim(&call->context->budget, &call->held, message_bytes(call->message),
                          call->fault))
            return false;
    }
    return true;
}
