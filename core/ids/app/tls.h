/* The buffers that come of TLS handshake messages. Each function reads as far as the bytes are
 * sound, and returns whether all were. The buffers may point into the bytes. */
#ifndef RIFFLE_IDS_APP_TLS_H
#define RIFFLE_IDS_APP_TLS_H
#include "core/ids/app/protocol.h"

/* tls_hello.c. The body of a ClientHello or a ServerHello, by the message's direction. *version
 * becomes the version that it offers or chooses. */
bool ids_tls_add_hello(struct ids_message *message, struct span hello, uint16_t *version);

/* tls_certificate.c. The body of a Certificate message. */
bool ids_tls_add_certificates(struct ids_message *message, struct span chain);
#endif
