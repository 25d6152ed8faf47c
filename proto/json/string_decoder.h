/* Decodes a `data` or `base64` string piece by piece, as it arrives. */
#ifndef RIFFLE_PROTO_JSON_STRING_DECODER_H
#define RIFFLE_PROTO_JSON_STRING_DECODER_H
#include "proto/fault.h"
#include "proto/json/buffer.h"

/* Start with all zero but `base64`. */
struct bulk {
    bool base64;
    bool ended; /* The next byte is the closing quote, or a newline that cuts the string short. */
    uint32_t bits;
    unsigned digits, padding; /* Of the unfinished group of four. */
};

/* Appends the decoded bytes to `out`, and returns how much of `text` was used. That is all of it,
 * unless the string ends, or the text stops within one character (of at most 12 bytes).
 * After a fault the rest of the string is passed over. */
size_t bulk_decode(struct bulk *bulk, const uint8_t *text, size_t len, struct buffer *out,
                   struct fault *fault);
#endif
