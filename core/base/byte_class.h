/* Kernels that test many bytes against one class. None reads outside [data, data + len). */
#ifndef RIFFLE_BASE_BYTE_CLASS_H
#define RIFFLE_BASE_BYTE_CLASS_H
#include "core/base/byteset.h"
#include "core/base/cpu.h"
#include "core/base/util.h"

/* A set of bytes in the form that byte shuffles look up: the top bit and the low nibble choose a
 * row, and the other three bits choose a bit of it. */
struct byte_class {
    uint8_t rows[32];
};

struct byte_class byte_class_from(const struct byteset *set);

static inline bool byte_class_has(const struct byte_class *class, uint8_t c)
{
    return class->rows[(c >> 3 & 16) | (c & 15)] >> (c >> 4 & 7) & 1;
}

/* A bitmap has a bit for each byte of a block. Kernels may touch all of its words. */
enum {
    BITMAP_WORDS = 64,
    BITMAP_BITS = BITMAP_WORDS * 64
};

struct byte_kernels {
    /* The index of the first member, or len. */
    size_t (*find)(const struct byte_class *class, const uint8_t *data, size_t len);
    /* The index after the last member, or 0. */
    size_t (*find_last)(const struct byte_class *class, const uint8_t *data, size_t len);
    /* Writes (len + 63) / 64 words with a bit for each member. Bits past len are zero. */
    void (*classify)(const struct byte_class *class, const uint8_t *data, size_t len,
                     uint64_t *bits);
    /* out = in & (bits moved up by shift < 64, with bits[-1] coming in), over `words` words, a
     * multiple of 8. Returns a bit for each word of out that is not zero. */
    uint64_t (*and_shifted)(uint64_t *out, const uint64_t *in, const uint64_t *bits, unsigned shift,
                            size_t words);
};

const struct byte_kernels *byte_kernels_for(enum isa isa);

extern const struct byte_kernels byte_kernels_scalar, byte_kernels_avx2, byte_kernels_avx512;
#endif
