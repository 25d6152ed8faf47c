/* The members that unpacking adds to a scan's reply. */
#ifndef RIFFLE_PROTO_NATIVE_REPLY_UNPACK_H
#define RIFFLE_PROTO_NATIVE_REPLY_UNPACK_H
#include "core/unpack/unpack.h"
#include "proto/json/buffer.h"

/* Writes what is known of a match's place, as members that each follow a comma. */
void reply_place(struct buffer *out, const struct unpack_place *place);

/* Writes one entry of `incomplete`. */
void reply_gap(struct buffer *out, const struct unpack_gap *gap, bool has_item);
#endif
