/* The Sheng kernel for 64 states, which AVX-512 VBMI permutes in one instruction. */
#include "core/base/avx512.h"
#include "core/engines/dfa/sheng.h"

uint64_t sheng_64_vbmi(const uint8_t *columns, size_t width, struct dfa_chunk *chunk, size_t from,
                       size_t to)
{
    assert(width == SHENG_MAX_STATES);
    __m512i seen = _mm512_setzero_si512(), vector[DFA_LANES];
    const uint8_t *text = chunk->text;
    size_t stride = chunk->stride;
    for (size_t k = 0; k < DFA_LANES; k++)
        vector[k] = _mm512_loadu_si512(chunk->sheng[k]);
    for (size_t at = from; at < to; at++) {
        __m512i row = _mm512_setzero_si512();
#pragma GCC unroll 8
        for (size_t k = 0; k < DFA_LANES; k++) {
            const uint8_t *column = columns + (size_t)text[k * stride + at] * SHENG_MAX_STATES;
            vector[k] = _mm512_permutexvar_epi8(vector[k], _mm512_loadu_si512(column));
            row = _mm512_or_si512(row, vector[k]);
        }
        seen = _mm512_or_si512(seen, row);
    }
    for (size_t k = 0; k < DFA_LANES; k++)
        _mm512_storeu_si512(chunk->sheng[k], vector[k]);
    return _mm512_movepi8_mask(_mm512_slli_epi16(seen, 1));
}
