/* riffle's own protocol, which docs/protocol.md describes: a line of JSON for each request and each
 * reply. frame.c finds the requests, request.c reads their fields, and reply.c writes replies. */
#ifndef RIFFLE_PROTO_NATIVE_NATIVE_H
#define RIFFLE_PROTO_NATIVE_NATIVE_H
#include "proto/codec.h"

extern const struct codec_ops native_codec;
#endif
