/* Reading a capture in pcap or pcapng format, plain or gzip, from bytes that come in any pieces. */
#ifndef RIFFLE_IDS_NET_CAPTURE_H
#define RIFFLE_IDS_NET_CAPTURE_H
#include "core/ids/net/sensor.h"

/* Takes a frame, whose bytes last for the call. */
typedef void ids_capture_sink(void *context, const struct ids_frame *frame);

/* Whether the bytes start as an uncompressed capture does. */
bool ids_capture_recognise(struct span bytes);

/* One thread uses a capture at a time. NULL when out of memory. */
struct ids_capture *ids_capture_new(ids_capture_sink *sink, void *context);
void ids_capture_free(struct ids_capture *capture);

/* Gives the sink each frame that the bytes complete. RIFFLE_ERR_SYNTAX names the damage and the
 * last good packet; the frames before it have been given, and the capture can only be freed. */
RIFFLE_MUST_USE enum riffle_code ids_capture_feed(struct ids_capture *capture, struct span bytes,
                                                  struct riffle_error *err);

/* The bytes have ended. RIFFLE_ERR_SYNTAX if that is within a record, or before the first. */
RIFFLE_MUST_USE enum riffle_code ids_capture_finish(const struct ids_capture *capture,
                                                    struct riffle_error *err);
#endif
