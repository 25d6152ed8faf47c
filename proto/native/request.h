/* Reads the fields of a native request, and checks them against its operation. */
#ifndef RIFFLE_PROTO_NATIVE_REQUEST_H
#define RIFFLE_PROTO_NATIVE_REQUEST_H
#include "proto/native/frame.h"

/* Fills the request from a complete frame, which it then points into. On failure it returns false
 * and the frame has a fault; the frame's `id` is still set if it could be read. */
bool request_parse(struct request *request, struct frame *frame);

/* The same for an object that is already parsed. The frame takes the reference to `root`. */
bool request_read(struct request *request, struct frame *frame, json_t *root);
#endif
