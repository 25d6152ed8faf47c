/* A plain base64 encoder for the tests. */
#ifndef RIFFLE_TESTS_UNPACK_ENCODE_H
#define RIFFLE_TESTS_UNPACK_ENCODE_H
#include "core/base/util.h"

#define BASE64 "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"

/* Writes the letters, without padding, and returns how many there are. */
static inline size_t encode_base64(const uint8_t *bytes, size_t len, char *out)
{
    size_t count = (len * 8 + 5) / 6;
    for (size_t i = 0; i < count; i++) {
        size_t at = i * 6 / 8;
        unsigned pair = (unsigned)bytes[at] << 8 | (at + 1 < len ? bytes[at + 1] : 0);
        out[i] = BASE64[pair >> (10 - i * 6 % 8) & 63];
    }
    return count;
}
#endif
