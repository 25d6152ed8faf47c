/* The Sheng kernels for 16 and 32 states. Both end by doubling `seen`, which moves SHENG_REPORTS
 * to the bit that a movemask collects. */
#include <immintrin.h>

#include "core/engines/dfa/sheng.h"

enum {
    AT_ONCE = 4 /* Lanes; enough to hide a shuffle's latency, few enough to stay in registers. */
};

uint64_t sheng_16_avx2(const uint8_t *columns, size_t width, struct dfa_chunk *chunk, size_t from,
                       size_t to)
{
    assert(width == 16);
    const __m128i *column = (const __m128i *)columns;
    __m128i seen = _mm_setzero_si128(), vector[AT_ONCE];
    size_t stride = chunk->stride;
    for (size_t first = 0; first < DFA_LANES; first += AT_ONCE) {
        const uint8_t *text = chunk->text + first * stride;
        for (size_t k = 0; k < AT_ONCE; k++)
            vector[k] = _mm_loadu_si128((const __m128i *)chunk->sheng[first + k]);
        for (size_t at = from; at < to; at++) {
#pragma GCC unroll 4
            for (size_t k = 0; k < AT_ONCE; k++)
                vector[k] = _mm_shuffle_epi8(column[text[k * stride + at]], vector[k]);
            seen |= (vector[0] | vector[1]) | (vector[2] | vector[3]);
        }
        for (size_t k = 0; k < AT_ONCE; k++)
            _mm_storeu_si128((__m128i *)chunk->sheng[first + k], vector[k]);
    }
    return (uint32_t)_mm_movemask_epi8(_mm_add_epi8(seen, seen));
}

/* A shuffle reaches 16 elements, so both halves of the column are tried and bit 4 picks one. */
static ALWAYS_INLINE __m256i step_32(const __m128i *halves, __m256i vector)
{
    __m256i low = _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(halves[0]), vector);
    __m256i high = _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(halves[1]), vector);
    return _mm256_blendv_epi8(low, high, _mm256_slli_epi16(vector, 3));
}

uint64_t sheng_32_avx2(const uint8_t *columns, size_t width, struct dfa_chunk *chunk, size_t from,
                       size_t to)
{
    assert(width == 32);
    const __m128i *halves = (const __m128i *)columns;
    __m256i seen = _mm256_setzero_si256(), vector[AT_ONCE];
    size_t stride = chunk->stride;
    for (size_t first = 0; first < DFA_LANES; first += AT_ONCE) {
        const uint8_t *text = chunk->text + first * stride;
        for (size_t k = 0; k < AT_ONCE; k++)
            vector[k] = _mm256_loadu_si256((const __m256i *)chunk->sheng[first + k]);
        for (size_t at = from; at < to; at++) {
#pragma GCC unroll 4
            for (size_t k = 0; k < AT_ONCE; k++)
                vector[k] = step_32(halves + 2 * (size_t)text[k * stride + at], vector[k]);
            seen |= (vector[0] | vector[1]) | (vector[2] | vector[3]);
        }
        for (size_t k = 0; k < AT_ONCE; k++)
            _mm256_storeu_si256((__m256i *)chunk->sheng[first + k], vector[k]);
    }
    return (uint32_t)_mm256_movemask_epi8(_mm256_add_epi8(seen, seen));
}
