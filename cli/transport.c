/* The socket blocks, and its own timeouts bound every call, so the command needs no event loop. */
#include "cli/transport.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/error.h"

/* A host that does not answer at all is given less time than a busy daemon. */
#define CONNECT_TIMEOUT_S 10U

static void set_timeout(int fd, unsigned seconds)
{
    const struct timeval timeout = {.tv_sec = seconds};
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
}

/* The cause is OpenSSL's, if it has one, or else errno, where 0 is the end of the connection. */
static enum riffle_code fail(const struct client_transport *transport, const char *what,
                             struct riffle_error *err)
{
    const char *cause = errno ? strerror(errno) : "the daemon closed the connection";
    bool late = errno == EAGAIN || errno == EINPROGRESS;
    if (late)
        cause = "timed out";
    if (transport->tls) {
        long verdict = SSL_get_verify_result(transport->tls);
        const char *reason = ERR_reason_error_string(ERR_peek_error());
        if (verdict != X509_V_OK)
            return error_set(err, RIFFLE_ERR_IO, "cannot trust the certificate of %s: %s%s",
                             transport->address.text, X509_verify_cert_error_string(verdict),
                             transport->ca ? "" : "; name its issuer with --tls-ca");
        cause = reason ? reason : cause;
    }
    return error_set(err, late ? RIFFLE_ERR_TIMEOUT : RIFFLE_ERR_IO, "%s %s: %s", what,
                     transport->address.text, cause);
}

/* On false, errno says why. */
static bool try_connect(struct client_transport *transport, const struct sockaddr *peer,
                        socklen_t len)
{
    int fd = socket(peer->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    unsigned limit = transport->timeout_s;
    set_timeout(fd, limit ? MIN(limit, CONNECT_TIMEOUT_S) : CONNECT_TIMEOUT_S);
    if (connect(fd, peer, len)) {
        int cause = errno;
        close(fd);
        errno = cause;
        return false;
    }
    if (peer->sa_family != AF_UNIX)
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    transport->fd = fd;
    return true;
}

/* Tries each address of a host in turn. */
static enum riffle_code connect_socket(struct client_transport *transport, struct riffle_error *err)
{
    const struct address *address = &transport->address;
    if (address->kind == ADDRESS_UNIX) {
        if (try_connect(transport, (const struct sockaddr *)&address->local, sizeof address->local))
            return RIFFLE_OK;
        return fail(transport, "cannot connect to", err);
    }
    struct addrinfo *found;
    int unresolved = getaddrinfo(address->host, address->port,
                                 &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (unresolved)
        return error_set(err, RIFFLE_ERR_IO, "cannot resolve %s: %s", address->host,
                         gai_strerror(unresolved));
    const struct addrinfo *at = found;
    while (at && !try_connect(transport, at->ai_addr, at->ai_addrlen))
        at = at->ai_next;
    enum riffle_code rc = at ? RIFFLE_OK : fail(transport, "cannot connect to", err);
    freeaddrinfo(found);
    return rc;
}

static enum riffle_code fail_file(const char *what, const char *path, struct riffle_error *err)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    if (access(path, R_OK))
        reason = strerror(errno);
    return error_set(err, RIFFLE_ERR_IO, "cannot use %s as %s: %s", path, what,
                     reason ? reason : "expected PEM");
}

static enum riffle_code load_credentials(const struct client_transport *transport, SSL_CTX *context,
                                         struct riffle_error *err)
{
    const char *key = transport->key ? transport->key : transport->cert;
    if (!transport->ca)
        SSL_CTX_set_default_verify_paths(context);
    else if (SSL_CTX_load_verify_locations(context, transport->ca, NULL) != 1)
        return fail_file("the issuer's certificate", transport->ca, err);
    if (!transport->cert)
        return RIFFLE_OK;
    if (SSL_CTX_use_certificate_chain_file(context, transport->cert) != 1)
        return fail_file("the client's certificate", transport->cert, err);
    if (SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) != 1)
        return fail_file("the client's key", key, err);
    return RIFFLE_OK;
}

/* Has the certificate checked against the address, or else the name, that the user gave. */
static bool expect_host(SSL *tls, const char *host)
{
    if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host) == 1)
        return true;
    return SSL_set1_host(tls, host) == 1 && SSL_set_tlsext_host_name(tls, host) == 1;
}

static enum riffle_code start_tls(struct client_transport *transport, struct riffle_error *err)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (!context)
        return error_nomem(err);
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    enum riffle_code rc = load_credentials(transport, context, err);
    transport->tls = rc ? NULL : SSL_new(context); /* Holds its own reference to the context. */
    SSL_CTX_free(context);
    if (rc)
        return rc;
    if (!transport->tls || !expect_host(transport->tls, transport->address.host) ||
        SSL_set_fd(transport->tls, transport->fd) != 1)
        return error_nomem(err);
    ERR_clear_error();
    errno = 0;
    return SSL_connect(transport->tls) == 1 ? RIFFLE_OK
                                            : fail(transport, "cannot start TLS with", err);
}

enum riffle_code transport_connect(struct client_transport *transport, struct riffle_error *err)
{
    transport->fd = -1;
    enum riffle_code rc = connect_socket(transport, err);
    if (!rc && transport->address.kind == ADDRESS_TLS)
        rc = start_tls(transport, err);
    if (!rc)
        set_timeout(transport->fd, transport->timeout_s);
    return rc;
}

void transport_close(struct client_transport *transport)
{
    if (transport->tls && SSL_is_init_finished(transport->tls))
        SSL_shutdown(transport->tls);
    SSL_free(transport->tls);
    if (transport->fd >= 0)
        close(transport->fd);
    transport->tls = NULL;
    transport->fd = -1;
}

/* Returns the bytes that were sent, or 0 with errno set. A descriptor travels with the first
 * byte. */
static size_t send_some(struct client_transport *transport, const void *data, size_t len,
                        int pass_fd)
{
    size_t sent = 0;
    assert(pass_fd < 0 || !transport->tls);
    if (transport->tls)
        return SSL_write_ex(transport->tls, data, len, &sent) == 1 ? sent : 0;
    union {
        struct cmsghdr header;
        char room[CMSG_SPACE(sizeof pass_fd)];
    } control;
    struct iovec part = {(void *)data, len};
    struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};
    if (pass_fd >= 0) {
        memset(&control, 0, sizeof control);
        control.header.cmsg_len = CMSG_LEN(sizeof pass_fd);
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(&control.header), &pass_fd, sizeof pass_fd);
        message.msg_control = &control;
        message.msg_controllen = sizeof control;
    }
    ssize_t result = sendmsg(transport->fd, &message, MSG_NOSIGNAL);
    return result > 0 ? (size_t)result : 0;
}

enum riffle_code transport_send(struct client_transport *transport, const void *data, size_t len,
                                int pass_fd, struct riffle_error *err)
{
    for (size_t done = 0; done < len;) {
        errno = 0;
        size_t sent =
            send_some(transport, (const char *)data + done, len - done, done ? -1 : pass_fd);
        if (!sent && errno != EINTR)
            return fail(transport, "cannot write to", err);
        done += sent;
    }
    return RIFFLE_OK;
}

/* A writable Unix socket has three quarters of its buffer free, and a TCP socket a third. */
size_t transport_room(struct client_transport *transport)
{
    struct pollfd watch = {.fd = transport->fd, .events = POLLIN | POLLOUT};
    int timeout_ms = transport->timeout_s ? (int)transport->timeout_s * 1000 : -1;
    while (poll(&watch, 1, timeout_ms) < 0 && errno == EINTR)
        continue;
    if (!(watch.revents & POLLOUT))
        return 0;
    return transport->address.kind == ADDRESS_UNIX ? 128 << 10 : 16 << 10;
}

enum riffle_code transport_receive(struct client_transport *transport, void *data, size_t room,
                                   size_t *got, struct riffle_error *err)
{
    do {
        errno = 0;
        if (!transport->tls) {
            ssize_t result = recv(transport->fd, data, room, 0);
            *got = result > 0 ? (size_t)result : 0;
        } else if (SSL_read_ex(transport->tls, data, room, got) != 1) {
            *got = 0;
        }
    } while (!*got && errno == EINTR);
    return *got ? RIFFLE_OK : fail(transport, "no reply from", err);
}
