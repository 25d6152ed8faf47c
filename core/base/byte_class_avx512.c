/* The byte class kernels for AVX-512. They work as those in byte_class_avx2.c do, on 64 bytes at
 * once, and leave shorter inputs to those. */
#include "core/base/avx512.h"
#include "core/base/byte_class.h"

static inline __m512i table_at(const uint8_t *rows)
{
    return _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)rows));
}

static inline uint64_t members(__m512i low, __m512i high, const uint8_t *data)
{
    const __m512i powers = _mm512_set1_epi64((long long)UINT64_C(0x8040201008040201));
    __m512i bytes = _mm512_loadu_si512(data);
    __m512i flipped = _mm512_xor_si512(bytes, _mm512_set1_epi8(-128));
    __m512i row =
        _mm512_or_si512(_mm512_shuffle_epi8(low, bytes), _mm512_shuffle_epi8(high, flipped));
    __m512i nibble = _mm512_and_si512(_mm512_srli_epi16(bytes, 4), _mm512_set1_epi8(15));
    return _mm512_test_epi8_mask(row, _mm512_shuffle_epi8(powers, nibble));
}

static size_t find(const struct byte_class *class, const uint8_t *data, size_t len)
{
    if (len < 64)
        return byte_kernels_avx2.find(class, data, len);
    __m512i low = table_at(class->rows), high = table_at(class->rows + 16);
    for (size_t at = 0; at < len - 64; at += 64) {
        uint64_t found = members(low, high, data + at);
        if (found)
            return at + _tzcnt_u64(found);
    }
    return len - 64 + _tzcnt_u64(members(low, high, data + len - 64));
}

static size_t find_last(const struct byte_class *class, const uint8_t *data, size_t len)
{
    __m512i low = table_at(class->rows), high = table_at(class->rows + 16);
    for (; len >= 64; len -= 64) {
        uint64_t found = members(low, high, data + len - 64);
        if (found)
            return len - (size_t)__builtin_clzll(found);
    }
    return byte_kernels_avx2.find_last(class, data, len);
}

static void classify(const struct byte_class *class, const uint8_t *data, size_t len,
                     uint64_t *bits)
{
    if (len < 64) {
        byte_kernels_avx2.classify(class, data, len, bits);
        return;
    }
    __m512i low = table_at(class->rows), high = table_at(class->rows + 16);
    for (size_t at = 0; at + 64 <= len; at += 64)
        *bits++ = members(low, high, data + at);
    if (len % 64)
        *bits = members(low, high, data + len - 64) >> (64 - len % 64);
}

static uint64_t and_shifted(uint64_t *out, const uint64_t *in, const uint64_t *bits, unsigned shift,
                            size_t words)
{
    assert(shift < 64 && words % 8 == 0 && words <= BITMAP_WORDS);
    const __m512i up = _mm512_set1_epi64(shift), down = _mm512_set1_epi64(64 - shift);
    uint64_t filled = 0;
    for (size_t i = 0; i < words; i += 8) {
        __m512i moved = _mm512_or_si512(_mm512_sllv_epi64(_mm512_loadu_si512(bits + i), up),
                                        _mm512_srlv_epi64(_mm512_loadu_si512(bits + i - 1), down));
        __m512i kept = _mm512_and_si512(moved, _mm512_loadu_si512(in + i));
        _mm512_storeu_si512(out + i, kept);
        filled |= (uint64_t)_mm512_test_epi64_mask(kept, kept) << i;
    }
    return filled;
}

const struct byte_kernels byte_kernels_avx512 = {find, find_last, classify, and_shifted};
