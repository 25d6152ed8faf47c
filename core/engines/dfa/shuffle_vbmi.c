#include "core/base/avx512.h"
#include "core/engines/dfa/shuffle.h"

uint64_t shuffle_64_vbmi(const uint8_t *columns, size_t width, struct chunk *chunk, size_t from,
                         size_t to)
{
    __m512i seen = _mm512_setzero_si512(), vector[LANES];
    const uint8_t *text = chunk->text;
    size_t stride = chunk->stride;
    for (size_t k = 0; k < LANES; k++)
        vector[k] = _mm512_loadu_si512(chunk->shuffle[k]);
    for (size_t at = from; at < to; at++) {
        __m512i row = _mm512_setzero_si512();
#pragma GCC unroll 8
        for (size_t k = 0; k < LANES; k++) {
            const uint8_t *column = columns + (size_t)text[k * stride + at] * SHUFFLE_MAX_STATES;
            vector[k] = _mm512_permutexvar_epi8(vector[k], _mm512_loadu_si512(column));
            row = _mm512_or_si512(row, vector[k]);
        }
        seen = _mm512_or_si512(seen, row);
    }
    for (size_t k = 0; k < LANES; k++)
        _mm512_storeu_si512(chunk->shuffle[k], vector[k]);
    return _mm512_movepi8_mask(_mm512_slli_epi16(seen, 1));
}
