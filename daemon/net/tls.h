/* The server's side of TLS. Any thread may use these functions. */
#ifndef RIFFLE_DAEMON_NET_TLS_H
#define RIFFLE_DAEMON_NET_TLS_H
#include <openssl/ssl.h>

#include "config/config.h"

struct tls;

RIFFLE_MUST_USE enum riffle_code tls_new(const struct config *config, struct tls **out,
                                         struct riffle_error *err);
void tls_free(struct tls *tls);

/* Reads the files again, for sessions made from now on. After a failure the old ones stay. */
RIFFLE_MUST_USE enum riffle_code tls_reload(struct tls *tls, struct riffle_error *err);

/* Whether the last reload failed. */
bool tls_is_stale(const struct tls *tls);

/* A session that is ready to accept, for the caller to free. NULL when out of memory. */
SSL *tls_session(struct tls *tls);

/* Whether the peer has shown a verified certificate for one of the names. */
bool tls_peer_is_named(const SSL *ssl, const struct strings *names);
#endif
