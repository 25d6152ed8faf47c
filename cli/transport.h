/* Bytes to and from the daemon, over a Unix socket, TCP or TLS. */
#ifndef RIFFLE_CLI_TRANSPORT_H
#define RIFFLE_CLI_TRANSPORT_H
#include "proto/address.h"

struct client_transport {
    struct address address;
    unsigned timeout_s;          /* For each read and write; 0 is none. */
    const char *ca, *cert, *key; /* PEM files for TLS, or NULL. */

    /* Set by transport_connect(). */
    int fd;
    struct ssl_st *tls;
};

/* Connects with the settings above. Call transport_close() also after a failure. */
RIFFLE_MUST_USE enum riffle_code transport_connect(struct client_transport *transport,
                                                   struct riffle_error *err);
void transport_close(struct client_transport *transport);

/* Sends all the bytes, and beside them `pass_fd` unless it is -1. */
RIFFLE_MUST_USE enum riffle_code transport_send(struct client_transport *transport,
                                                const void *data, size_t len, int pass_fd,
                                                struct riffle_error *err);

/* Waits until the connection can be written to or read, and returns how many bytes a write can take
 * without waiting. 0 means that the caller should read, which also reports a timeout. */
size_t transport_room(struct client_transport *transport);

/* Reads at least one byte. The end of the connection is an error. */
RIFFLE_MUST_USE enum riffle_code transport_receive(struct client_transport *transport, void *data,
                                                   size_t room, size_t *got,
                                                   struct riffle_error *err);
#endif
