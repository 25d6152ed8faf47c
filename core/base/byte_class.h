/* Kernels that test many bytes against one class of bytes. None reads outside [data, data +
 * len), and none needs its input to be aligned. */
#ifndef RIFFLE_BASE_BYTE_CLASS_H
#define RIFFLE_BASE_BYTE_CLASS_H
#include "core/base/byteset.h"
#include "core/base/cpu.h"
#include "core/base/util.h"

/* A set of bytes in the form that a byte shuffle (PSHUFB) can look up. A byte's top bit and low
 * nibble choose one of 32 rows, and its other three bits choose a bit of that row. */
struct byte_class {
    uint8_t rows[32];
};

struct byte_class byte_class_from(const struct byteset *set);

static inline bool byte_class_has(const struct byte_class *class, uint8_t c)
{
    return class->rows[(c >> 3 & 16) | (c & 15)] >> (c >> 4 & 7) & 1;
}

/* A bitmap has one bit for each byte of a block of input. Kernels may touch all of its words. */
enum {
    BITMAP_WORDS = 64,
    BITMAP_BITS = BITMAP_WORDS * 64
};

/* The kernels of one instruction set. The scalar ones define the results. */
struct byte_kernels {
    /* Returns the index of the first byte that is in the class, or len. */
    size_t (*find)(const struct byte_class *class, const uint8_t *data, size_t len);
    /* Returns the index just after the last byte that is in the class, or 0. */
    size_t (*find_last)(const struct byte_class *class, const uint8_t *data, size_t len);
    /* Writes (len + 63) / 64 words with a bit for each member. Bits past len are zero. */
    void (*classify)(const struct byte_class *class, const uint8_t *data, size_t len,
                     uint64_t *bits);
    /* Computes out = in & (bits << shift), where each array is one long number of `words` words.
     * The shift is below 64, and the bits that it brings in come from bits[-1]. `words` is a
     * multiple of 8 and at most BITMAP_WORDS. Bit i of the result says whether out[i] is not
     * zero. */
    uint64_t (*and_shifted)(uint64_t *out, const uint64_t *in, const uint64_t *bits, unsigned shift,
                            size_t words);
};

/* The fastest kernels that need no more than this instruction set. */
const struct byte_kernels *byte_kernels_for(enum isa isa);

extern const struct byte_kernels byte_kernels_scalar, byte_kernels_avx2, byte_kernels_avx512;
#endif
