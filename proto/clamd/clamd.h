/* The protocol of ClamAV's clamd, so that its clients can use riffled. docs/clamd-icap.md lists the
 * commands.
 *
 *     command.c   the commands, their three framings, and the requests that they stand for
 *     clamd.c     the codec, which reads commands, sessions and the chunks of INSTREAM
 *     reply.c     the replies */
#ifndef RIFFLE_PROTO_CLAMD_CLAMD_H
#define RIFFLE_PROTO_CLAMD_CLAMD_H
#include "proto/codec.h"

extern const struct codec_ops clamd_codec;
#endif
