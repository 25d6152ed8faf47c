/* Who may do what. */
#ifndef RIFFLE_DAEMON_NET_ACCESS_H
#define RIFFLE_DAEMON_NET_ACCESS_H
#include <openssl/ssl.h>
#include <sys/types.h>

#include "config/config.h"

enum right {
    RIGHT_SCAN = 1 << 0,
    RIGHT_ADMIN = 1 << 1,
};

/* A grant with its users and groups looked up. */
struct access_list {
    const struct grant *grant;
    id_t *users, *groups;
};

struct access {
    struct access_list scanners, admins;
    gid_t socket_group; /* -1 to leave it. */
};

/* Looks the names up. On failure, still call access_fini(). */
RIFFLE_MUST_USE enum riffle_code access_init(struct access *access, const struct config *config,
                                             struct riffle_error *err);
void access_fini(struct access *access);

/* The rights of a socket's peer. ssl is its finished handshake, or NULL. */
unsigned access_rights(const struct access *access, int fd, const SSL *ssl);
#endif
