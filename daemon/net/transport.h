/* A client's non-blocking socket, with or without TLS, and the descriptors that arrive on it. */
#ifndef RIFFLE_DAEMON_NET_TRANSPORT_H
#define RIFFLE_DAEMON_NET_TRANSPORT_H
#include <event2/buffer.h>
#include <openssl/ssl.h>

#include "proto/fault.h"

#define TRANSPORT_MAX_FDS 64

struct transport {
    int fd;
    SSL *ssl;          /* Owned, or NULL. */
    uint64_t received; /* Bytes so far. */
    bool drained;      /* The last read took all that there was. */
    bool refused;      /* TLS has failed, and what arrives is only read to be discarded. */
    bool read_needs_write, write_needs_read; /* TLS must first do the other. */

    struct passed_fd {
        int fd;       /* -1 stands for those that could not be received. */
        uint64_t end; /* `received` after the read that brought it. */
    } * passed;
    size_t passed_count, passed_capacity;
};

enum io_status {
    IO_OK, /* Perhaps of no bytes. */
    IO_END,
    IO_REFUSED, /* TLS has failed and has sent its alert, which an early close could lose. */
    IO_FAILED,
};

/* Closes the socket. */
void transport_fini(struct transport *transport);

enum io_status transport_read(struct transport *transport, uint8_t *to, size_t room, size_t *got);

/* Sends and drains as much as goes at once. */
enum io_status transport_write(struct transport *transport, struct evbuffer *output);

/* Says that nothing more will be sent. */
void transport_shutdown(struct transport *transport);

/* Whether bytes wait to be read. */
bool transport_has_unread(const struct transport *transport);

/* Makes reads end once they have taken what has arrived. */
void transport_stop_reading(struct transport *transport);

static inline bool transport_is_handshaking(const struct transport *transport)
{
    return transport->ssl && !transport->refused && !SSL_is_init_finished(transport->ssl);
}

/* What the kernel knows of the peer. */
enum transport_peer {
    TRANSPORT_PEER_OPEN,
    TRANSPORT_PEER_ENDED, /* It sends no more, but may still read. */
    TRANSPORT_PEER_GONE,
};
enum transport_peer transport_peer(const struct transport *transport);

/* The bytes that have been written, and that the peer has not yet taken. */
size_t transport_unacknowledged(const struct transport *transport);

/* The oldest descriptor, for the caller to give to closer_close(), or -1 with a fault. */
int transport_take_fd(struct transport *transport, struct fault *fault);

/* Closes the descriptors whose bytes all lie before `offset`, so that one that came with a request
 * that did not ask for it is never scanned for a later one. */
void transport_expire_fds(struct transport *transport, uint64_t offset);
#endif
