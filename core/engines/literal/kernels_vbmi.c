/* The shuffle filter with VBMI, whose shuffle takes six bits of a byte and needs no mask. */
#include "core/engines/literal/x86.h"

#include "core/base/avx512.h"

static SPECIALISED size_t shuffle_as(const struct shuffle_filter *filter, const uint8_t *block,
                                     size_t len, struct candidates *out, unsigned taps,
                                     unsigned wide_taps)
{
    __m512i low[SHUFFLE_TAPS], high[SHUFFLE_WIDE_TAPS];
    const uint8_t *starts[SHUFFLE_TAPS];
    UNROLLED
    for (unsigned tap = 0; tap < taps; tap++) {
        starts[tap] = block - filter->distances[tap];
        low[tap] = _mm512_loadu_si512(filter->low[tap]);
        if (tap < wide_taps)
            high[tap] = _mm512_loadu_si512(filter->high[tap]);
    }
    size_t count = 0;
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        __m512i verdicts = _mm512_set1_epi8(-1);
        UNROLLED
        for (unsigned tap = 0; tap < taps; tap++) {
            __m512i bytes = _mm512_loadu_si512(starts[tap] + at);
            LOADED_ONCE(bytes);
            verdicts &= _mm512_permutexvar_epi8(bytes, low[tap]);
            if (tap < wide_taps)
                verdicts &= _mm512_permutexvar_epi8(_mm512_srli_epi16(bytes, 2), high[tap]);
        }
        uint64_t passed = _mm512_test_epi8_mask(verdicts, verdicts);
        if (UNLIKELY(passed)) {
            _mm512_storeu_si512(out->verdicts + at, verdicts);
            count = list_probes(out, count, at, passed);
        }
    }
    return trim_probes(out, count, len);
}

size_t shuffle_vbmi(const struct shuffle_filter *filter, const uint8_t *block, size_t len,
                    struct candidates *out)
{
    return SHUFFLE_BY_SHAPE(shuffle_as, filter, block, len, out);
}
