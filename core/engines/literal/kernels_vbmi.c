/* The Teddy filters with VBMI, whose shuffles take six or seven bits of a byte and ignore the rest.
 */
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

/* A table of 128 bytes, in registers. */
struct wide_table {
    __m512i low, high;
};

static ALWAYS_INLINE struct wide_table load_table(const uint8_t *bytes)
{
    __m512i low = _mm512_loadu_si512(bytes), high = _mm512_loadu_si512(bytes + 64);
    LOADED_ONCE(low);
    LOADED_ONCE(high);
    return (struct wide_table){low, high};
}

static ALWAYS_INLINE __m512i look_up(struct wide_table table, __m512i indices)
{
    return _mm512_permutex2var_epi8(table.low, indices, table.high);
}

/* Adds the verdicts of one form's planes, for one or two vectors of scrambled bytes. Two vectors
 * share the loads of the masks, which would otherwise be the limit. */
static SPECIALISED void test_planes(const struct hashed_filter *filter, unsigned form,
                                    __m512i (*scrambled)[8], __m512i *verdicts, unsigned vectors)
{
    unsigned p = form ? filter->form_ends[form - 1] : 0;
    if (p == filter->form_ends[form])
        return;
    __m512i slots[2][HASHED_MASKS];
    UNROLLED
    for (unsigned v = 0; v < vectors; v++) {
        UNROLLED
        for (unsigned m = 0; m < HASHED_MASKS; m++) {
            slots[v][m] = _mm512_setzero_si512();
            /* Going by pairs lets the compiler share them among the masks. */
            UNROLLED
            for (unsigned d = 0; d < 8; d += 2) {
                unsigned pair = hashed_forms[form][m] >> d & 3;
                if (pair == 3)
                    slots[v][m] ^= _mm512_xor_si512(scrambled[v][d], scrambled[v][d + 1]);
                else if (pair)
                    slots[v][m] ^= scrambled[v][d + pair - 1];
            }
        }
    }
    do {
        __m512i buckets[2] = {_mm512_set1_epi8(-1), _mm512_set1_epi8(-1)};
        UNROLLED
        for (unsigned m = 0; m < HASHED_MASKS; m++) {
            struct wide_table mask = load_table(filter->planes[p].masks[m]);
            UNROLLED
            for (unsigned v = 0; v < vectors; v++)
                buckets[v] &= look_up(mask, slots[v][m]);
        }
        __m512i verdict = _mm512_set1_epi32((int)filter->verdicts[p]);
        UNROLLED
        for (unsigned v = 0; v < vectors; v++)
            verdicts[v] |=
                _mm512_maskz_mov_epi8(_mm512_test_epi8_mask(buckets[v], buckets[v]), verdict);
    } while (++p < filter->form_ends[form]);
}

/* Scrambles the bytes at this distance and the next, for one or two vectors. */
static SPECIALISED void scramble_pair(const struct wide_table *scramblers, const uint8_t *bytes,
                                      unsigned distance, __m512i (*scrambled)[8], unsigned vectors)
{
    UNROLLED
    for (unsigned i = 0; i < 2 * vectors; i++) {
        size_t v = i / 2, d = distance + i % 2;
        scrambled[v][d] =
            look_up(scramblers[d % HASHED_SCRAMBLERS], _mm512_loadu_si512(bytes + 64 * v - d));
    }
}

/* Stores the verdicts of one or two vectors, and the mask of each. */
static SPECIALISED void hashed_step(const struct hashed_filter *filter,
                                    const struct wide_table *scramblers, const uint8_t *bytes,
                                    uint8_t *out, uint64_t *masks, unsigned vectors)
{
    __m512i scrambled[2][8], verdicts[2] = {_mm512_setzero_si512(), _mm512_setzero_si512()};
    scramble_pair(scramblers, bytes, 0, scrambled, vectors);
    scramble_pair(scramblers, bytes, 2, scrambled, vectors);
    test_planes(filter, 0, scrambled, verdicts, vectors);
    test_planes(filter, 1, scrambled, verdicts, vectors);
    if (filter->form_ends[1] < hashed_plane_count(filter)) {
        scramble_pair(scramblers, bytes, 4, scrambled, vectors);
        test_planes(filter, 2, scrambled, verdicts, vectors);
        if (filter->form_ends[2] < hashed_plane_count(filter)) {
            scramble_pair(scramblers, bytes, 6, scrambled, vectors);
            test_planes(filter, 3, scrambled, verdicts, vectors);
        }
    }
    UNROLLED
    for (size_t v = 0; v < vectors; v++) {
        _mm512_storeu_si512(out + 64 * v, verdicts[v]);
        masks[v] = _mm512_test_epi8_mask(verdicts[v], verdicts[v]);
    }
}

size_t hashed_vbmi(const struct hashed_filter *filter, const uint8_t *block, size_t len,
                   struct literal_candidates *out)
{
    uint64_t masks[BLOCK_BYTES / 64], busy = 0;
    struct wide_table scramblers[HASHED_SCRAMBLERS];
    UNROLLED
    for (unsigned i = 0; i < HASHED_SCRAMBLERS; i++)
        scramblers[i] = load_table(filter->scramblers[i]);
    size_t line = 0;
    for (; 64 * line + 64 < len; line += 2) {
        prefetch_ahead(block + 64 * line);
        prefetch_ahead(block + 64 * line + 64);
        hashed_step(filter, scramblers, block + 64 * line, out->verdicts + 64 * line, masks + line,
                    2);
        busy |= (uint64_t)((masks[line] != 0) + 2 * (masks[line + 1] != 0)) << line;
    }
    if (64 * line < len) {
        hashed_step(filter, scramblers, block + 64 * line, out->verdicts + 64 * line, masks + line,
                    1);
        busy |= (uint64_t)(masks[line] != 0) << line;
    }
    return trim_samples(out, list_busy(out, masks, busy), len);
}
