/* Decoding base64, in the standard alphabet and the one for URLs at once. */
#ifndef RIFFLE_UNPACK_BASE64_H
#define RIFFLE_UNPACK_BASE64_H
#include "core/base/span.h"

/* A letter's value plus one, or 0 for any other byte. */
extern const uint8_t base64_codes[256];

static inline bool base64_is_letter(uint8_t c)
{
    return base64_codes[c];
}

static inline unsigned base64_value(uint8_t c)
{
    return base64_codes[c] - 1U;
}

/* How many letters the text begins with. */
size_t base64_count_letters(struct span text);

/* The bits that have been read and not yet written. All zero is the start. */
struct base64_decoder {
    uint32_t bits;
    unsigned count;
};

/* Decodes the letters with which `text` begins. Writes at most a byte for each, moves *out past
 * them, and returns how many letters there were. */
size_t base64_decode(struct base64_decoder *decoder, struct span text, uint8_t **out);

/* Decodes `len` letters by themselves, and returns the number of bytes. */
static inline size_t base64_decode_letters(const uint8_t *letters, size_t len, uint8_t *out)
{
    struct base64_decoder decoder = {0};
    uint8_t *end = out;
    base64_decode(&decoder, (struct span){letters, len}, &end);
    return (size_t)(end - out);
}
#endif
