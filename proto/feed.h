/* Codecs for feeds: connections on which a sensor only sends, and which get no replies. Each
 * message is the next part of the feed, for OP_INGEST. The last one has `ends`, and may be empty.
 */
#ifndef RIFFLE_PROTO_FEED_H
#define RIFFLE_PROTO_FEED_H
#include "proto/codec.h"

#define FEED_MAX_LINE_BYTES ((size_t)16 << 20)

/* Each message is whole lines, except that the last may lack its end. A line that passes a limit
 * becomes a message with a fault, and the feed goes on after it. */
extern const struct codec_ops feed_lines_codec;

/* Each message is whatever has arrived. A second without bytes gives an empty one with `paused`. */
extern const struct codec_ops feed_bytes_codec;
#endif
