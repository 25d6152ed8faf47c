/* A reload makes a new context, and sessions keep the one that they began with. */
#include "daemon/net/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <stdatomic.h>

#include "core/base/error.h"

struct tls {
    const struct config *config;
    pthread_mutex_t lock;
    SSL_CTX *context; /* Under lock. Each session holds its own reference. */
    atomic_bool stale;
};

static enum riffle_code refuse(const char *what, const char *path, struct riffle_error *err)
{
    unsigned long first = ERR_peek_error();
    const char *reason =
        ERR_SYSTEM_ERROR(first) ? strerror(ERR_GET_REASON(first)) : ERR_reason_error_string(first);
    error_set(err, RIFFLE_ERR_IO, "cannot use this as %s: %s", what, reason ? reason : "not PEM");
    error_locate(err, path, 0, 0);
    ERR_clear_error();
    return RIFFLE_ERR_IO;
}

/* OpenSSL would otherwise ask on the terminal. */
static int no_passphrase(char *out, int size, int writing, void *context)
{
    return -1;
}

static enum riffle_code configure(SSL_CTX *context, const struct config *config,
                                  struct riffle_error *err)
{
    if (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    /* Without resumption, every connection is checked against today's authorities. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                  SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_default_passwd_cb(context, no_passphrase);
    if (!SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20") ||
        SSL_CTX_use_certificate_chain_file(context, config->certificate) != 1)
        return refuse("the certificate", config->certificate, err);
    if (SSL_CTX_use_PrivateKey_file(context, config->key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1)
        return refuse("the certificate's key, without a passphrase", config->key, err);
    if (!config->client_ca)
        return RIFFLE_OK;
    if (SSL_CTX_load_verify_locations(context, config->client_ca, NULL) != 1)
        return refuse("the clients' authority", config->client_ca, err);
    /* Every certificate in the file is trusted, also an issuing authority without its root. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    int required = config->require_client_certificate ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | required, NULL);
    return RIFFLE_OK;
}

enum riffle_code tls_reload(struct tls *tls, struct riffle_error *err)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    enum riffle_code rc = context ? configure(context, tls->config, err) : error_nomem(err);
    if (rc == RIFFLE_OK) {
        pthread_mutex_lock(&tls->lock);
        SSL_CTX *old = tls->context;
        tls->context = context;
        pthread_mutex_unlock(&tls->lock);
        context = old;
    }
    tls->stale = rc != RIFFLE_OK;
    SSL_CTX_free(context);
    return rc;
}

enum riffle_code tls_new(const struct config *config, struct tls **out, struct riffle_error *err)
{
    struct tls *tls = calloc(1, sizeof *tls);
    if (!tls)
        return error_nomem(err);
    tls->config = config;
    pthread_mutex_init(&tls->lock, NULL);
    enum riffle_code rc = tls_reload(tls, err);
    if (rc == RIFFLE_OK)
        *out = tls;
    else
        tls_free(tls);
    return rc;
}

void tls_free(struct tls *tls)
{
    if (!tls)
        return;
    SSL_CTX_free(tls->context);
    pthread_mutex_destroy(&tls->lock);
    free(tls);
}

bool tls_is_stale(const struct tls *tls)
{
    return tls->stale;
}

SSL *tls_session(struct tls *tls)
{
    pthread_mutex_lock(&tls->lock);
    SSL *ssl = SSL_new(tls->context);
    pthread_mutex_unlock(&tls->lock);
    if (ssl)
        SSL_set_accept_state(ssl);
    return ssl;
}

bool tls_peer_is_named(const SSL *ssl, const struct strings *names)
{
    X509 *certificate = SSL_get0_peer_certificate(ssl); /* Borrowed. */
    if (!certificate || SSL_get_verify_result(ssl) != X509_V_OK)
        return false;
    for (size_t i = 0; i < names->count; i++) {
        /* OpenSSL would take a name with a leading dot for all the names below it. */
        if (names->items[i][0] != '.' && X509_check_host(certificate, names->items[i], 0,
                                                         X509_CHECK_FLAG_NO_WILDCARDS, NULL) == 1)
            return true;
    }
    return false;
}
