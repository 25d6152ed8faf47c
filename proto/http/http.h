/* HTTP/1.0 and 1.1, for scans, metrics and health probes. docs/protocol.md describes the routes.
 *
 *     head.c       the request line and the header fields, by way of http-parser
 *     route.c      from the path and the query to a request
 *     http.c       the codec, which reads the body; chunked.c reads one in chunks
 *     response.c   the reply */
#ifndef RIFFLE_PROTO_HTTP_HTTP_H
#define RIFFLE_PROTO_HTTP_HTTP_H
#include "proto/codec.h"

extern const struct codec_ops http_codec;
#endif
