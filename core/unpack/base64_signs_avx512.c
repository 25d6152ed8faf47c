/* The kernel for AVX-512, which takes a window in one vector. */
#include "core/base/avx512.h"
#include "core/unpack/base64_signs.h"

#define LOOK_UP(table, indexes)                                                                    \
    _mm512_shuffle_epi8(_mm512_broadcast_i32x4(_mm_setr_epi8(table)), indexes)

static ALWAYS_INLINE __m512i high_nibbles(__m512i bytes)
{
    return _mm512_and_si512(_mm512_srli_epi16(bytes, 4), _mm512_set1_epi8(15));
}

static ALWAYS_INLINE uint64_t letters_of(const uint8_t *data)
{
    __m512i bytes = _mm512_loadu_si512(data);
    return _mm512_test_epi8_mask(LOOK_UP(SIGN_LOW_NIBBLES, bytes),
                                 LOOK_UP(SIGN_HIGH_NIBBLES, high_nibbles(bytes)));
}

static ALWAYS_INLINE struct sign_masks masks_of(const uint8_t *data)
{
    __m512i bytes = _mm512_loadu_si512(data);
    __m512i values = _mm512_add_epi8(bytes, LOOK_UP(SIGN_VALUE_SHIFTS, high_nibbles(bytes)));
    return (struct sign_masks){
        .value_bit5 = _mm512_test_epi8_mask(values, _mm512_set1_epi8(32)),
        .value_bit3 = _mm512_test_epi8_mask(values, _mm512_set1_epi8(8)),
        .value_bit1 = _mm512_test_epi8_mask(values, _mm512_set1_epi8(2)),
        .capitals = _mm512_cmpgt_epi8_mask(_mm512_set1_epi8(26), values),
        .small = _mm512_cmpgt_epi8_mask(bytes, _mm512_set1_epi8('a' - 1)),
    };
}

size_t base64_signs_avx512(const uint8_t *data, size_t windows, struct base64_sign *out)
{
    return sign_search(data, windows, out, letters_of, masks_of);
}
