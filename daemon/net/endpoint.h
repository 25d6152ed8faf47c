/* Listening sockets, apart from what is served on them. */
#ifndef RIFFLE_DAEMON_NET_ENDPOINT_H
#define RIFFLE_DAEMON_NET_ENDPOINT_H
#include <sys/socket.h>

#include "proto/address.h"

struct endpoint {
    union {
        struct sockaddr any;
        struct sockaddr_un local;
        struct sockaddr_storage storage;
    } address;
    socklen_t size;
};

#define ENDPOINTS_MAX 8

/* A host's name may stand for several. */
RIFFLE_MUST_USE enum riffle_code endpoints_resolve(const struct address *address,
                                                   struct endpoint out[ENDPOINTS_MAX],
                                                   size_t *count, struct riffle_error *err);

bool endpoint_of_socket(int fd, struct endpoint *out);
bool endpoint_equal(const struct endpoint *a, const struct endpoint *b);

/* Whether only this machine can reach it. */
bool endpoint_is_local(const struct endpoint *endpoint);

/* Writes it as an address, with "tls:" in place of "tcp:" when asked. Returns out. */
char *endpoint_format(const struct endpoint *endpoint, bool tls, char *out, size_t size);

/* A non-blocking listening socket, or -1 with errno set. A Unix socket replaces one that nothing
 * listens on, and gets the mode and the group (-1 to leave it). */
int endpoint_listen(const struct endpoint *endpoint, unsigned mode, gid_t group);
#endif
