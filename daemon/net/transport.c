/* Nothing here may block, so each descriptor that a client has passed goes to the closer. */
#include "daemon/net/transport.h"

#include <errno.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "daemon/runtime/closer.h"
#include "daemon/runtime/log.h"

enum {
    TLS_RECORD_BYTES = 16384,
    WRITE_BYTES = 1 << 20,
    /* The most that Linux passes at once. It would close those that found no room, on this thread.
     */
    KERNEL_MAX_FDS = 253,
};

void transport_fini(struct transport *transport)
{
    transport_expire_fds(transport, UINT64_MAX);
    free(transport->passed);
    SSL_free(transport->ssl);
    closer_close_connection(transport->fd);
}

/* Past the most that are kept, one mark stands for all that were lost. */
static void keep_fd(struct transport *transport, int fd)
{
    size_t count = transport->passed_count;
    bool kept = count <= TRANSPORT_MAX_FDS &&
                ARRAY_RESERVE(transport->passed, transport->passed_capacity, count + 1);
    if (!kept || count == TRANSPORT_MAX_FDS) {
        closer_close(fd);
        fd = -1;
    }
    if (kept)
        transport->passed[transport->passed_count++] = (struct passed_fd){fd, transport->received};
}

static void keep_fds(struct transport *transport, struct msghdr *message)
{
    for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
        if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS)
            continue;
        for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= part->cmsg_len; at += sizeof(int)) {
            int fd;
            memcpy(&fd, CMSG_DATA(part) + at, sizeof fd);
            keep_fd(transport, fd);
        }
    }
    if (message->msg_flags & MSG_CTRUNC)
        keep_fd(transport, -1);
}

static enum io_status read_plain(struct transport *transport, uint8_t *to, size_t room, size_t *got)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(KERNEL_MAX_FDS * sizeof(int))];
    struct iovec vector = {to, room};
    struct msghdr message = {.msg_iov = &vector,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    ssize_t len = recvmsg(transport->fd, &message, MSG_CMSG_CLOEXEC);
    transport->drained = len < (ssize_t)room;
    if (len <= 0)
        return len == 0 ? IO_END : errno == EAGAIN || errno == EINTR ? IO_OK : IO_FAILED;
    *got = (size_t)len;
    transport->received += *got;
    keep_fds(transport, &message);
    return IO_OK;
}

/* What a failed SSL_read_ex() or SSL_write_ex() means. */
static enum io_status tls_status(struct transport *transport, bool reading)
{
    static log_ratelimit ratelimit;
    int error = SSL_get_error(transport->ssl, 0);
    if (reading)
        transport->read_needs_write = error == SSL_ERROR_WANT_WRITE;
    else
        transport->write_needs_read = error == SSL_ERROR_WANT_READ;
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE)
        return IO_OK;
    if (error == SSL_ERROR_ZERO_RETURN && reading)
        return IO_END;
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    if (error == SSL_ERROR_SSL && reason && log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "a TLS client failed: %s", reason);
    ERR_clear_error();
    transport->refused = error == SSL_ERROR_SSL;
    return transport->refused ? IO_REFUSED : IO_FAILED;
}

static enum io_status read_tls(struct transport *transport, uint8_t *to, size_t room, size_t *got)
{
    enum io_status status = IO_OK;
    transport->read_needs_write = false;
    ERR_clear_error();
    for (size_t len; *got < room; *got += len) {
        if (!SSL_read_ex(transport->ssl, to + *got, room - *got, &len)) {
            status = tls_status(transport, true);
            break;
        }
    }
    transport->drained = *got < room;
    transport->received += *got;
    return status;
}

enum io_status transport_read(struct transport *transport, uint8_t *to, size_t room, size_t *got)
{
    *got = 0;
    return transport->ssl && !transport->refused ? read_tls(transport, to, room, got)
                                                 : read_plain(transport, to, room, got);
}

static enum io_status write_tls(struct transport *transport, struct evbuffer *output)
{
    transport->write_needs_read = false;
    ERR_clear_error();
    for (size_t sent = 0, len; sent < WRITE_BYTES && evbuffer_get_length(output); sent += len) {
        len = MIN(evbuffer_get_length(output), TLS_RECORD_BYTES);
        const uint8_t *bytes = evbuffer_pullup(output, (ev_ssize_t)len);
        if (!bytes)
            return IO_FAILED;
        if (!SSL_write_ex(transport->ssl, bytes, len, &len))
            return tls_status(transport, false);
        evbuffer_drain(output, len);
    }
    return IO_OK;
}

enum io_status transport_write(struct transport *transport, struct evbuffer *output)
{
    if (transport->ssl)
        return write_tls(transport, output);
    bool sent = evbuffer_write_atmost(output, transport->fd, WRITE_BYTES) >= 0;
    return sent || errno == EAGAIN || errno == EINTR ? IO_OK : IO_FAILED;
}

void transport_shutdown(struct transport *transport)
{
    if (transport->ssl && !transport->refused && SSL_is_init_finished(transport->ssl) &&
        SSL_shutdown(transport->ssl) < 0)
        ERR_clear_error();
    shutdown(transport->fd, SHUT_WR);
}

bool transport_has_unread(const struct transport *transport)
{
    char byte;
    return (transport->ssl && SSL_has_pending(transport->ssl)) ||
           recv(transport->fd, &byte, 1, MSG_PEEK) > 0;
}

void transport_stop_reading(struct transport *transport)
{
    shutdown(transport->fd, SHUT_RD);
}

enum transport_peer transport_peer(const struct transport *transport)
{
    struct pollfd watch = {.fd = transport->fd, .events = POLLRDHUP};
    if (poll(&watch, 1, 0) <= 0)
        return TRANSPORT_PEER_OPEN;
    return watch.revents & (POLLHUP | POLLERR) ? TRANSPORT_PEER_GONE : TRANSPORT_PEER_ENDED;
}

size_t transport_unacknowledged(const struct transport *transport)
{
    int bytes = 0;
    ioctl(transport->fd, TIOCOUTQ, &bytes);
    return (size_t)bytes;
}

static int pop_fd(struct transport *transport)
{
    int fd = transport->passed[0].fd;
    memmove(transport->passed, transport->passed + 1,
            --transport->passed_count * sizeof *transport->passed);
    return fd;
}

int transport_take_fd(struct transport *transport, struct fault *fault)
{
    if (!transport->passed_count)
        fault_set(fault, FAULT_BAD_REQUEST,
                  "'fd' needs a descriptor sent with the line, on a Unix socket (SCM_RIGHTS)");
    else if (transport->passed[0].fd < 0)
        fault_set(fault, FAULT_OVERLOADED,
                  "the descriptor was lost: the daemon has too many open, or over %d came at once",
                  TRANSPORT_MAX_FDS);
    else
        return pop_fd(transport);
    return -1;
}

void transport_expire_fds(struct transport *transport, uint64_t offset)
{
    while (transport->passed_count && transport->passed[0].end <= offset)
        closer_close(pop_fd(transport));
}
