/* Only making long bitmaps gains by the wider vectors. */
#include "core/base/avx512.h"
#include "core/engines/hybrid/scan/class_kernels.h"

static ALWAYS_INLINE void classify_some(const struct hybrid_class *classes, size_t count,
                                        const uint8_t *data, size_t words, uint64_t *out)
{
    const __m512i powers = _mm512_set1_epi64((long long)UINT64_C(0x8040201008040201));
    __m512i low[CLASSES_AT_ONCE], high[CLASSES_AT_ONCE];
    for (size_t i = 0; i < count; i++) {
        const __m128i *rows = (const __m128i *)classes[i].rows.rows;
        low[i] = _mm512_broadcast_i32x4(_mm_loadu_si128(rows));
        high[i] = _mm512_broadcast_i32x4(_mm_loadu_si128(rows + 1));
    }
    for (size_t w = 0; w < words; w++) {
        __m512i bytes = _mm512_loadu_si512(data + w * 64);
        __m512i flipped = _mm512_xor_si512(bytes, _mm512_set1_epi8(-128));
        __m512i nibble = _mm512_and_si512(_mm512_srli_epi16(bytes, 4), _mm512_set1_epi8(15));
        __m512i bit = _mm512_shuffle_epi8(powers, nibble);
#pragma GCC unroll 4
        for (size_t i = 0; i < count; i++) {
            __m512i row = _mm512_or_si512(_mm512_shuffle_epi8(low[i], bytes),
                                          _mm512_shuffle_epi8(high[i], flipped));
            out[i * CLASS_BITMAP_WORDS + w] = _mm512_test_epi8_mask(row, bit);
        }
    }
}

void class_classify_words_avx512(const struct hybrid_class *classes, size_t count,
                                 const uint8_t *data, size_t words, uint64_t *out)
{
    class_classify_in_groups(classes, count, data, words, out, classify_some);
}
