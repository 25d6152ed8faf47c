/* Decodes a `data` or `base64` string piece by piece, as it arrives. */
#ifndef RIFFLE_PROTO_NATIVE_STRING_DECODER_H
#define RIFFLE_PROTO_NATIVE_STRING_DECODER_H
#include "proto/fault.h"
#include "proto/json/buffer.h"

/* Start with all zero but `base64`. */
struct string_decoder {
    bool base64;
    bool ended; /* The next byte is the closing quote, or a newline that cuts the string short. */
    uint32_t bits;            /* The last base64 digits, six bits each. */
    unsigned digits, padding; /* How many of each the unfinished group of four has. */
};

/* Appends the decoded bytes to `out`, and returns how much of `text` was used. That is all of it,
 * unless the string ends, or the text stops within one character (of at most 12 bytes).
 * After a fault the rest of the string is passed over. */
size_t string_decoder_feed(struct string_decoder *decoder, const uint8_t *text, size_t len,
                           struct buffer *out, struct fault *fault);
#endif
