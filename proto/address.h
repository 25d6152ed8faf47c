/* The addresses that riffled listens on and clients connect to. */
#ifndef RIFFLE_PROTO_ADDRESS_H
#define RIFFLE_PROTO_ADDRESS_H
#include <sys/un.h>

#include "core/riffle.h"

#define ADDRESS_SYSTEM_SOCKET "/run/riffle/riffled.sock"

enum address_kind {
    ADDRESS_UNIX,
    ADDRESS_TCP,
    ADDRESS_TLS,
};

struct address {
    enum address_kind kind;
    struct sockaddr_un local; /* ADDRESS_UNIX, ready for bind() and connect(). */
    char host[256], port[6];  /* The others, ready for getaddrinfo(). */
    char text[288];           /* As it was written. */
};

/* Reads unix:PATH, tcp:HOST:PORT or tls:HOST:PORT. An IPv6 HOST is in brackets. */
RIFFLE_MUST_USE enum riffle_code address_parse(const char *text, struct address *out,
                                               struct riffle_error *err);

/* Where this user's daemon listens when it is told nothing: RIFFLE_SOCKET (a path or an address),
 * else the system's socket for root, else one under XDG_RUNTIME_DIR or /tmp/riffle-UID. With
 * `prepare` the folder is made, and refused when another user controls it. */
RIFFLE_MUST_USE enum riffle_code address_default_listen(bool prepare, struct address *out,
                                                        struct riffle_error *err);

/* Where a client connects when it is told nothing: as above, but the system's socket when that
 * exists and the user has none of their own. */
RIFFLE_MUST_USE enum riffle_code address_default_connect(struct address *out,
                                                         struct riffle_error *err);
#endif
