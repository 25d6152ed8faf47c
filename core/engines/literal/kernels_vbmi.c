/* The Teddy filter with VBMI, whose shuffle takes six bits of a byte and ignores the rest. */
#include "core/engines/literal/x86.h"

#include "core/base/avx512.h"

static SPECIALISED size_t teddy_as(const struct teddy_filter *filter, const uint8_t *block,
                                   size_t len, struct literal_candidates *out, unsigned masks,
                                   unsigned wide_masks)
{
    __m512i low[TEDDY_MASKS], high[TEDDY_WIDE_MASKS];
    const uint8_t *starts[TEDDY_MASKS];
    UNROLLED
    for (unsigned mask = 0; mask < masks; mask++) {
        starts[mask] = block - filter->distances[mask];
        low[mask] = _mm512_loadu_si512(filter->low[mask]);
        if (mask < wide_masks)
            high[mask] = _mm512_loadu_si512(filter->high[mask]);
    }
    size_t count = 0;
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        __m512i verdicts = _mm512_set1_epi8(-1);
        UNROLLED
        for (unsigned mask = 0; mask < masks; mask++) {
            __m512i bytes = _mm512_loadu_si512(starts[mask] + at);
            LOADED_ONCE(bytes);
            verdicts &= _mm512_permutexvar_epi8(bytes, low[mask]);
            if (mask < wide_masks)
                verdicts &= _mm512_permutexvar_epi8(_mm512_srli_epi16(bytes, 2), high[mask]);
        }
        uint64_t passed = _mm512_test_epi8_mask(verdicts, verdicts);
        if (UNLIKELY(passed)) {
            _mm512_storeu_si512(out->verdicts + at, verdicts);
            count = list_samples(out, count, at, passed);
        }
    }
    return trim_samples(out, count, len);
}

size_t teddy_vbmi(const struct teddy_filter *filter, const uint8_t *block, size_t len,
                  struct literal_candidates *out)
{
    return TEDDY_BY_SHAPE(teddy_as, filter, block, len, out);
}
