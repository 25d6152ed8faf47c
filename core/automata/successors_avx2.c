#include <immintrin.h>

#include "core/automata/successors.h"

static ALWAYS_INLINE __m256i load_tile(const uint16_t *elements)
{
    return _mm256_loadu_si256((const __m256i *)elements);
}

static ALWAYS_INLINE __m256i keyed_products(__m256i elements, const uint16_t *keys)
{
    __m256i words = elements ^ load_tile(keys);
    return _mm256_mul_epu32(words, _mm256_srli_epi64(words, 32));
}

uint64_t fingerprint_avx2(const struct narrow_table *table, const uint16_t *mapping)
{
    __m256i sum = _mm256_setzero_si256();
    size_t i = 0, count = table->state_count;
    for (; i + TILE_STATES <= count; i += TILE_STATES)
        sum = _mm256_add_epi64(sum, keyed_products(load_tile(mapping + i), table->keys + i));
    if (i < count) {
        __m256i places = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
        __m256i counted = _mm256_cmpgt_epi16(_mm256_set1_epi16((short)(count - i)), places);
        sum = _mm256_add_epi64(sum,
                               keyed_products(load_tile(mapping + i) & counted, table->keys + i));
    }
    __m128i half = _mm_add_epi64(_mm256_castsi256_si128(sum), _mm256_extracti128_si256(sum, 1));
    return fingerprint_finish((uint64_t)_mm_cvtsi128_si64(half) +
                              (uint64_t)_mm_extract_epi64(half, 1));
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

/* All the classes, for TILE_STATES elements of a mapping. */
static ALWAYS_INLINE void transpose_strip(const struct narrow_table *table, const uint16_t *mapping,
                                          uint16_t *out)
{
    size_t row_len = table->row_len, column_len = table->column_len;
    const uint16_t *next = table->next;
    for (size_t c = 0; c < row_len; c += TILE_CLASSES) {
        __m256i a[TILE_CLASSES], b[TILE_CLASSES];
#pragma GCC unroll 8
        for (size_t i = 0; i < TILE_CLASSES; i++) {
            const uint16_t *low = next + c + mapping[i] * row_len;
            const uint16_t *high = next + c + mapping[i + TILE_STATES / 2] * row_len;
            a[i] = _mm256_loadu2_m128i((const __m128i *)high, (const __m128i *)low);
        }
        interleave(a, b);
        interleave(b, a);
        interleave(a, b);
#pragma GCC unroll 8
        for (size_t i = 0; i < TILE_CLASSES; i++)
            _mm256_storeu_si256((__m256i *)(out + (c + i) * column_len), b[i]);
    }
}

void successors_avx2(const struct narrow_table *table, const uint16_t *mapping, uint16_t *out)
{
    size_t state = 0;
    for (; state + TILE_STATES <= table->state_count; state += TILE_STATES)
        transpose_strip(table, mapping + state, out + state);
    if (state < table->state_count) {
        uint16_t rest[TILE_STATES] = {0};
        memcpy(rest, mapping + state, (table->state_count - state) * sizeof *rest);
        transpose_strip(table, rest, out + state);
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
