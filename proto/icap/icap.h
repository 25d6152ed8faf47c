/* ICAP (RFC 3507), with which a proxy hands over HTTP messages to be inspected. A service's path is
 * the name of a set, and the body of the message is what is scanned. docs/clamd-icap.md has more.
 *
 *     head.c       the ICAP head, and the HTTP heads that it encapsulates
 *     icap.c       the codec, which reads the body, with or without a preview
 *     response.c   the replies */
#ifndef RIFFLE_PROTO_ICAP_ICAP_H
#define RIFFLE_PROTO_ICAP_ICAP_H
#include "proto/codec.h"

/* The `service` of the codec's setup. It does not change while there are connections. */
struct icap_service {
    uint64_t instance;     /* Differs from one run of the daemon to the next, for the ISTag. */
    bool allow_incomplete; /* Pass a body in which nothing matched though not all was read. */
};

extern const struct codec_ops icap_codec;
#endif
