/* The kernels of successors.h for AVX2. Each gives exactly the result of its scalar reference. */
#include <immintrin.h>

#include "core/engines/dfa/successors.h"

static ALWAYS_INLINE __m256i load_tile(const uint16_t *elements)
{
    return _mm256_loadu_si256((const __m256i *)elements);
}

static ALWAYS_INLINE __m256i keyed_products(__m256i elements, const uint16_t *keys)
{
    __m256i words = elements ^ load_tile(keys);
    return _mm256_mul_epu32(words, _mm256_srli_epi64(words, 32));
}

void fingerprint_avx2(const struct successors_table *table, const uint16_t *mappings, size_t count,
                      uint64_t *out)
{
    size_t last = (table->state_count - 1) / TILE_STATES * TILE_STATES,
           column_len = table->column_len;
    const uint16_t *keys = table->keys;
    __m256i places = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    __m256i counted =
        _mm256_cmpgt_epi16(_mm256_set1_epi16((short)(table->state_count - last)), places);
    for (size_t k = 0; k < count; k++, mappings += column_len) {
        __m256i sum = keyed_products(load_tile(mappings + last) & counted, keys + last);
        for (size_t i = 0; i < last; i += TILE_STATES)
            sum = _mm256_add_epi64(sum, keyed_products(load_tile(mappings + i), keys + i));
        __m128i half = _mm_add_epi64(_mm256_castsi256_si128(sum), _mm256_extracti128_si256(sum, 1));
        half = _mm_add_epi64(half, _mm_unpackhi_epi64(half, half));
        out[k] = fingerprint_finish((uint64_t)_mm_cvtsi128_si64(half));
    }
}

/* Three rounds of this transpose the 8 x 8 elements in each half of the registers. */
static ALWAYS_INLINE void interleave(const __m256i in[TILE_CLASSES], __m256i out[TILE_CLASSES])
{
#pragma GCC unroll 4
    for (size_t i = 0; i < TILE_CLASSES / 2; i++) {
        out[2 * i] = _mm256_unpacklo_epi16(in[i], in[i + TILE_CLASSES / 2]);
        out[2 * i + 1] = _mm256_unpackhi_epi16(in[i], in[i + TILE_CLASSES / 2]);
    }
}

/* The first `classes` columns of the tile at `next`, for TILE_STATES elements of a mapping. */
static ALWAYS_INLINE void transpose_tile(const uint16_t *next, size_t row_len,
                                         const uint16_t *mapping, size_t classes, uint16_t *out,
                                         size_t column_len)
{
    __m256i a[TILE_CLASSES], b[TILE_CLASSES];
#pragma GCC unroll 8
    for (size_t i = 0; i < TILE_CLASSES; i++) {
        const uint16_t *low = next + mapping[i] * row_len;
        const uint16_t *high = next + mapping[i + TILE_STATES / 2] * row_len;
        a[i] = _mm256_loadu2_m128i((const __m128i *)high, (const __m128i *)low);
    }
    interleave(a, b);
    interleave(b, a);
    interleave(a, b);
#pragma GCC unroll 8
    for (size_t i = 0; i < classes; i++)
        _mm256_storeu_si256((__m256i *)(out + i * column_len), b[i]);
}

/* The last strip of states overlaps the one before it, so that none reads past the mapping. */
void successors_avx2(const struct successors_table *table, const uint16_t *mapping, uint16_t *out)
{
    size_t states = table->state_count, classes = table->class_count;
    size_t row_len = table->row_len, column_len = table->column_len;
    const uint16_t *next = table->next;
    if (states < TILE_STATES) {
        successors_scalar(table, mapping, out);
        return;
    }
    for (size_t strip = 0; strip < states; strip += TILE_STATES) {
        size_t at = MIN(strip, states - TILE_STATES), c = 0;
        for (; c + TILE_CLASSES / 2 < classes; c += TILE_CLASSES)
            transpose_tile(next + c, row_len, mapping + at, TILE_CLASSES, out + c * column_len + at,
                           column_len);
        if (c < classes)
            transpose_tile(next + c, row_len, mapping + at, TILE_CLASSES / 2,
                           out + c * column_len + at, column_len);
    }
}

/* Most palettes fit one shuffle for the low bytes of their values and one for the high bytes. */
void unpack_avx2(const uint16_t *palette, size_t palette_len, const uint8_t *indices, size_t count,
                 uint16_t *out)
{
    uint8_t bytes[2][sizeof(__m128i)] = {{0}};
    size_t i = 0;
    if (palette_len <= sizeof(__m128i)) {
        for (size_t k = 0; k < palette_len; k++) {
            bytes[0][k] = (uint8_t)palette[k];
            bytes[1][k] = (uint8_t)(palette[k] >> 8);
        }
        __m256i lows = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)bytes[0]));
        __m256i highs = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)bytes[1]));
        for (; i + sizeof(__m256i) <= count; i += sizeof(__m256i)) {
            __m256i index = _mm256_loadu_si256((const __m256i *)(indices + i));
            index = _mm256_permute4x64_epi64(index, _MM_SHUFFLE(3, 1, 2, 0));
            __m256i low = _mm256_shuffle_epi8(lows, index),
                    high = _mm256_shuffle_epi8(highs, index);
            _mm256_storeu_si256((__m256i *)(out + i), _mm256_unpacklo_epi8(low, high));
            _mm256_storeu_si256((__m256i *)(out + i) + 1, _mm256_unpackhi_epi8(low, high));
        }
    }
    unpack_scalar(palette, palette_len, indices + i, count - i, out + i);
}
