/* The portable kernels, which define the results, and the choice among the variants. */
#include "core/base/byte_class.h"

struct byte_class byte_class_from(const struct byteset *set)
{
    struct byte_class class = {0};
    for (unsigned c = byteset_next(set, 0); c < 256; c = byteset_next(set, c + 1))
        class.rows[(c >> 3 & 16) | (c & 15)] |= (uint8_t)(1U << (c >> 4 & 7));
    return class;
}

static size_t find(const struct byte_class *class, const uint8_t *data, size_t len)
{
    size_t i = 0;
    while (i < len && !byte_class_has(class, data[i]))
        i++;
    return i;
}

static size_t find_last(const struct byte_class *class, const uint8_t *data, size_t len)
{
    while (len > 0 && !byte_class_has(class, data[len - 1]))
        len--;
    return len;
}

static void classify(const struct byte_class *class, const uint8_t *data, size_t len,
                     uint64_t *bits)
{
    for (size_t at = 0; at < len; at += 64) {
        uint64_t word = 0;
        for (size_t i = MIN(len - at, (size_t)64); i-- > 0;)
            word = word << 1 | byte_class_has(class, data[at + i]);
        bits[at / 64] = word;
    }
}

static uint64_t and_shifted(uint64_t *out, const uint64_t *in, const uint64_t *bits, unsigned shift,
                            size_t words)
{
    assert(shift < 64 && words % 8 == 0 && words <= BITMAP_WORDS);
    const uint64_t *before = bits - 1;
    uint64_t filled = 0;
    for (size_t i = 0; i < words; i++) {
        /* The shift right is done in two steps, because shifting by 64 is undefined. */
        out[i] = in[i] & (bits[i] << shift | before[i] >> 1 >> (63 - shift));
        filled |= (uint64_t)(out[i] != 0) << i;
    }
    return filled;
}

const struct byte_kernels byte_kernels_scalar = {find, find_last, classify, and_shifted};

const struct byte_kernels *byte_kernels_for(enum isa isa)
{
#ifdef RIFFLE_X86
    if (isa >= ISA_AVX512)
        return &byte_kernels_avx512;
    if (isa >= ISA_AVX2)
        return &byte_kernels_avx2;
#endif
    return &byte_kernels_scalar;
}
