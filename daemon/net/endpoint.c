#include "daemon/net/endpoint.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/error.h"

enum riffle_code endpoints_resolve(const struct address *address,
                                   struct endpoint out[ENDPOINTS_MAX], size_t *count,
                                   struct riffle_error *err)
{
    *count = 0;
    if (address->kind == ADDRESS_UNIX) {
        out[(*count)++] =
            (struct endpoint){.address.local = address->local, .size = sizeof address->local};
        return RIFFLE_OK;
    }
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *found;
    int status = getaddrinfo(address->host, address->port, &hints, &found);
    if (status != 0)
        return error_set(err, RIFFLE_ERR_IO, "cannot resolve %s: %s", address->text,
                         gai_strerror(status));
    for (const struct addrinfo *at = found; at && *count < ENDPOINTS_MAX; at = at->ai_next) {
        struct endpoint endpoint = {.size = at->ai_addrlen};
        memcpy(&endpoint.address, at->ai_addr, at->ai_addrlen);
        bool seen = false;
        for (size_t i = 0; i < *count; i++)
            seen |= endpoint_equal(&out[i], &endpoint);
        if (!seen)
            out[(*count)++] = endpoint;
    }
    freeaddrinfo(found);
    return RIFFLE_OK;
}

bool endpoint_of_socket(int fd, struct endpoint *out)
{
    memset(out, 0, sizeof *out);
    out->size = sizeof out->address;
    return getsockname(fd, &out->address.any, &out->size) == 0;
}

bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
    if (a->address.any.sa_family == AF_UNIX && b->address.any.sa_family == AF_UNIX)
        return strcmp(a->address.local.sun_path, b->address.local.sun_path) == 0;
    return a->size == b->size && memcmp(&a->address.any, &b->address.any, a->size) == 0;
}

bool endpoint_is_local(const struct endpoint *endpoint)
{
    const struct sockaddr_in *v4 = (const void *)&endpoint->address;
    const struct in6_addr *v6 = &((const struct sockaddr_in6 *)v4)->sin6_addr;
    if (endpoint->address.any.sa_family == AF_INET)
        return ntohl(v4->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
    if (endpoint->address.any.sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(v6) ||
               (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == IN_LOOPBACKNET);
    return endpoint->address.any.sa_family == AF_UNIX;
}

char *endpoint_format(const struct endpoint *endpoint, bool tls, char *out, size_t size)
{
    sa_family_t family = endpoint->address.any.sa_family;
    char host[64] = "?", port[8] = "?";
    if (family == AF_UNIX) {
        snprintf(out, size, "unix:%s", endpoint->address.local.sun_path);
        return out;
    }
    getnameinfo(&endpoint->address.any, endpoint->size, host, sizeof host, port, sizeof port,
                NI_NUMERICHOST | NI_NUMERICSERV);
    snprintf(out, size, family == AF_INET6 ? "%s:[%s]:%s" : "%s:%s:%s", tls ? "tls" : "tcp", host,
             port);
    return out;
}

/* Removes the socket that a killed daemon left behind, and no other file. */
static void remove_stale_socket(const struct endpoint *endpoint)
{
    const char *path = endpoint->address.local.sun_path;
    struct stat status;
    if (lstat(path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return;
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return;
    if (connect(probe, &endpoint->address.any, endpoint->size) != 0 && errno == ECONNREFUSED)
        unlink(path);
    close(probe);
}

static bool bind_local(int fd, const struct endpoint *endpoint, unsigned mode, gid_t group)
{
    const char *path = endpoint->address.local.sun_path;
    remove_stale_socket(endpoint);
    mode_t mask = umask(~mode & 0777);
    bool bound = bind(fd, &endpoint->address.any, endpoint->size) == 0;
    umask(mask);
    return bound && (group == (gid_t)-1 || lchown(path, (uid_t)-1, group) == 0);
}

static bool bind_network(int fd, const struct endpoint *endpoint)
{
    const int yes = 1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
    if (endpoint->address.any.sa_family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &yes, sizeof yes);
    return bind(fd, &endpoint->address.any, endpoint->size) == 0;
}

int endpoint_listen(const struct endpoint *endpoint, unsigned mode, gid_t group)
{
    sa_family_t family = endpoint->address.any.sa_family;
    int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    bool bound =
        family == AF_UNIX ? bind_local(fd, endpoint, mode, group) : bind_network(fd, endpoint);
    if (bound && listen(fd, SOMAXCONN) == 0)
        return fd;
    int reason = errno;
    close(fd);
    errno = reason;
    return -1;
}
