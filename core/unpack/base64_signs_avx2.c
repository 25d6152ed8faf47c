/* The kernel for AVX2, which takes a window in two halves. */
#include <immintrin.h>

#include "core/unpack/base64_signs.h"

#define LOOK_UP(table, indexes)                                                                    \
    _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_setr_epi8(table)), indexes)

static ALWAYS_INLINE __m256i high_nibbles(__m256i bytes)
{
    return _mm256_and_si256(_mm256_srli_epi16(bytes, 4), _mm256_set1_epi8(15));
}

static ALWAYS_INLINE uint64_t top_bits(__m256i bytes, size_t half)
{
    return (uint64_t)(uint32_t)_mm256_movemask_epi8(bytes) << 32 * half;
}

static ALWAYS_INLINE uint64_t letters_of(const uint8_t *data)
{
    uint64_t others = 0;
    for (size_t half = 0; half < 2; half++) {
        __m256i bytes = _mm256_loadu_si256((const __m256i *)data + half);
        __m256i common = _mm256_and_si256(LOOK_UP(SIGN_LOW_NIBBLES, bytes),
                                          LOOK_UP(SIGN_HIGH_NIBBLES, high_nibbles(bytes)));
        others |= top_bits(_mm256_cmpeq_epi8(common, _mm256_setzero_si256()), half);
    }
    return ~others;
}

static ALWAYS_INLINE struct sign_masks masks_of(const uint8_t *data)
{
    struct sign_masks masks = {0};
    for (size_t half = 0; half < 2; half++) {
        __m256i bytes = _mm256_loadu_si256((const __m256i *)data + half);
        __m256i values = _mm256_add_epi8(bytes, LOOK_UP(SIGN_VALUE_SHIFTS, high_nibbles(bytes)));
        masks.value_bit5 |= top_bits(_mm256_slli_epi16(values, 2), half);
        masks.value_bit3 |= top_bits(_mm256_slli_epi16(values, 4), half);
        masks.value_bit1 |= top_bits(_mm256_slli_epi16(values, 6), half);
        masks.capitals |= top_bits(_mm256_cmpgt_epi8(_mm256_set1_epi8(26), values), half);
        masks.small |= top_bits(_mm256_cmpgt_epi8(bytes, _mm256_set1_epi8('a' - 1)), half);
    }
    return masks;
}

size_t base64_signs_avx2(const uint8_t *data, size_t windows, struct base64_sign *out)
{
    return sign_search(data, windows, out, letters_of, masks_of);
}
