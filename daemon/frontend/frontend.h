/* A front end is one protocol as the daemon serves it: a codec, the addresses that it listens on,
 * and what its connections share. To add one, write its codec in proto/ and add a row to
 * frontend.c. It then has TLS, rights, limits, timeouts, back-pressure and draining from
 * connection.c. */
#ifndef RIFFLE_DAEMON_FRONTEND_FRONTEND_H
#define RIFFLE_DAEMON_FRONTEND_FRONTEND_H
#include "daemon/ops/call.h"

struct frontend_ops {
    const char *name, *tls_name; /* The FileDescriptorName of a socket that systemd passes. */
    const char *log_suffix;      /* Follows the address in the log: " for HTTP". */
    size_t addresses;            /* The offset in struct config of its `struct strings`. */
    const struct codec_ops *codec;

    /* It serves health probes. So it reads a request even when the daemon is full, and it listens
     * throughout a drain. */
    bool answers_probes;

    /* Its clients keep pools of connections, so stall_timeout also closes one that is idle. */
    bool closes_idle_early;

    /* The rest may be NULL. start() makes the service, which is what all its connections share, and
     * which the codec finds in its setup. It is called once the sets are live, and only if there
     * is a listener. With check_only it checks the settings and may make nothing. */
    enum riffle_code (*start)(struct context *context, bool check_only, void **service,
                              struct riffle_error *err);
    void (*stop)(void *service);   /* Once no connection is left. */
    void (*reopen)(void *service); /* After SIGHUP, on the builder's thread. */

    /* From any thread. The service is NULL without a listener, and its figures are then 0. */
    void (*add_stats)(void *service, struct stats_figures *figures);

    /* For a codec that is a feed: the state of a new connection, or NULL when out of memory. */
    struct ingest *(*ingest_new)(void *service);
};

enum frontend_id {
    FRONTEND_NATIVE,
    FRONTEND_HTTP,
    FRONTEND_EVE,
    FRONTEND_CLAMD,
    FRONTEND_ICAP,
    FRONTEND_PACKETS,
    FRONTEND_COUNT
};

extern const struct frontend_ops frontends[FRONTEND_COUNT];

/* What a connection's codec is told. */
struct codec_setup frontend_setup(const struct context *context, void *service);
#endif
