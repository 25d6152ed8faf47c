/* A front end is one protocol as the daemon serves it: a codec, the addresses that it listens on,
 * and what else it needs. To add one, write its codec in proto/ and add a row to frontend.c. */
#ifndef RIFFLE_DAEMON_FRONTEND_FRONTEND_H
#define RIFFLE_DAEMON_FRONTEND_FRONTEND_H
#include "daemon/ops/call.h"

struct listener;

struct frontend_ops {
    const char *name, *tls_name; /* The FileDescriptorName of a socket that systemd passes. */
    const char *log_suffix;      /* Follows the address in the log: " for HTTP". */
    size_t addresses;            /* The offset in struct config of its `struct strings`. */

    /* With a codec, connection.c serves its clients, and the functions below are NULL. */
    const struct codec_ops *codec;

    /* For a front end that accepts by itself. */
    bool (*listen)(struct listener *listener);
    void (*unlisten)(struct listener *listener);

    /* For one that uses the shared accept loop, but keeps its own connections. Takes the socket. */
    void (*accept)(struct listener *listener, int fd);
};

enum frontend_id {
    FRONTEND_NATIVE,
    FRONTEND_HTTP,
    FRONTEND_EVE,
    FRONTEND_COUNT
};

extern const struct frontend_ops frontends[FRONTEND_COUNT];
#endif
