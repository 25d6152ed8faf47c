/* The kernels in AVX-512. They are those of kernels_avx2.c, with one vector in place of two. */
#include "core/engines/literal/x86.h"

#include "core/base/avx512.h"

static ALWAYS_INLINE __m512i load(const uint8_t *bytes)
{
    return _mm512_loadu_si512(bytes);
}

static ALWAYS_INLINE __m512i splat(uint8_t c)
{
    return _mm512_set1_epi8((char)c);
}

static ALWAYS_INLINE __m512i table_of(const uint8_t *sixteen)
{
    return _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)sixteen));
}

/* Differences are gathered in a vector, since fewer ports compare into a mask than do logic. */
static ALWAYS_INLINE uint64_t rare_mask(const struct rare_filter *filter, const uint8_t *at)
{
    __m512i differences = _mm512_setzero_si512();
    prefetch_ahead(at);
    UNROLLED
    for (unsigned i = 0; i < RARE_BYTES; i++) {
        __m512i bytes = load(at - (i ? filter->distances[i] : 0));
        differences |= (bytes | splat(filter->case_bits[i])) ^ splat(filter->values[i]);
    }
    return _mm512_cmpeq_epi8_mask(differences, _mm512_setzero_si512());
}

static size_t rare_avx512(const struct rare_filter *shared, const uint8_t *block, size_t len,
                          struct literal_candidates *out)
{
    const struct rare_filter filter = *shared;
    size_t count = 0;
    for (size_t at = 0; at < len; at += 64) {
        uint64_t passed = rare_mask(&filter, block + at);
        if (UNLIKELY(passed))
            count = list_samples(out, count, at, passed);
    }
    return trim_samples(out, count, len);
}

static size_t rare_skip_avx512(const struct rare_filter *shared, const uint8_t *bytes, size_t len)
{
    const struct rare_filter filter = *shared;
    size_t at = 0;
    while (at < len && !rare_mask(&filter, bytes + at))
        at += 64;
    return at;
}

static SPECIALISED size_t teddy_as(const struct teddy_filter *filter, const uint8_t *block,
                                   size_t len, struct literal_candidates *out, unsigned masks,
                                   unsigned wide_masks)
{
    __m512i low[TEDDY_MASKS], high[TEDDY_WIDE_MASKS];
    const uint8_t *starts[TEDDY_MASKS];
    UNROLLED
    for (unsigned mask = 0; mask < masks; mask++) {
        starts[mask] = block - filter->distances[mask];
        low[mask] = table_of(filter->low[mask]);
        if (mask < wide_masks)
            high[mask] = table_of(filter->high[mask]);
    }
    size_t count = 0;
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        __m512i verdicts = splat(UINT8_MAX);
        UNROLLED
        for (unsigned mask = 0; mask < masks; mask++) {
            __m512i bytes = load(starts[mask] + at);
            LOADED_ONCE(bytes);
            verdicts &= _mm512_shuffle_epi8(low[mask], bytes & splat(15));
            if (mask < wide_masks)
                verdicts &=
                    _mm512_shuffle_epi8(high[mask], _mm512_srli_epi16(bytes, 4) & splat(15));
        }
        uint64_t passed = _mm512_test_epi8_mask(verdicts, verdicts);
        if (UNLIKELY(passed)) {
            _mm512_storeu_si512(out->verdicts + at, verdicts);
            count = list_samples(out, count, at, passed);
        }
    }
    return trim_samples(out, count, len);
}

static size_t teddy_avx512(const struct teddy_filter *filter, const uint8_t *block, size_t len,
                           struct literal_candidates *out)
{
    return TEDDY_BY_SHAPE(teddy_as, filter, block, len, out);
}

static SPECIALISED size_t follow_links(const struct gram_filter *shared, const uint8_t *slots,
                                       size_t samples, struct literal_candidates *out,
                                       unsigned links)
{
    const struct gram_filter filter = *shared;
    uint64_t masks[BLOCK_BYTES / 64], busy = 0, bit = 1;
    for (size_t at = 0; at < samples; at += 64, bit += bit) {
        __m512i ruled_out = load(slots + at);
        UNROLLED
        for (unsigned i = 0; i < links; i++)
            ruled_out |= _mm512_mullo_epi16(load(slots - filter.links[i].distance + at),
                                            _mm512_set1_epi16((short)filter.links[i].factor)) &
                         splat(filter.links[i].bucket);
        __m512i verdicts = ~ruled_out & splat(filter.buckets);
        _mm512_storeu_si512(out->verdicts + at, verdicts);
        masks[at / 64] = _mm512_test_epi8_mask(verdicts, verdicts);
        busy |= masks[at / 64] ? bit : 0;
    }
    return list_busy(out, masks, busy);
}

static size_t follow_links_avx512(const struct gram_filter *filter, const uint8_t *slots,
                                  size_t samples, struct literal_candidates *out)
{
    return GRAMS_BY_LINKS(follow_links, filter, slots, samples, out);
}

static size_t gram_avx512(const struct gram_filter *filter, const uint8_t *block, size_t len,
                          bool at_start, struct literal_candidates *out)
{
    return grams_avx2(filter, block, len, at_start, out, follow_links_avx512);
}

/* A shuffle gives zero for a byte with its top bit set, so each byte finds one of the rows. */
static SPECIALISED uint64_t in_alphabet(const struct alphabet_skip *alphabet, __m512i bytes)
{
    const __m512i bits = _mm512_set1_epi64((long long)UINT64_C(0x8040201008040201));
    __m512i row = _mm512_shuffle_epi8(table_of(alphabet->rows[0]), bytes) |
                  _mm512_shuffle_epi8(table_of(alphabet->rows[1]), bytes ^ splat(0x80));
    __m512i bit = _mm512_shuffle_epi8(bits, _mm512_srli_epi16(bytes, 4) & splat(7));
    return _mm512_test_epi8_mask(row, bit);
}

static uint64_t alphabet_avx512(const struct alphabet_skip *alphabet, const uint8_t *block,
                                size_t len)
{
    struct literal_run_finder finder = run_finder_for(alphabet->run);
    uint64_t open = 0;
    run_finder_next(&finder, in_alphabet(alphabet, load(block - 64)));
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        open |= (uint64_t)run_finder_next(&finder, in_alphabet(alphabet, load(block + at)))
                << at / 64;
    }
    return open;
}

static size_t run_avx512(const uint8_t *bytes, size_t len)
{
    const __m512i wanted = splat(bytes[0]);
    size_t at = 0;
    while (at + 128 <= len) {
        const uint8_t *next = bytes + at;
        prefetch_ahead(next);
        prefetch_ahead(next + 64);
        __m512i other = (load(next) ^ wanted) | (load(next + 64) ^ wanted);
        if (_mm512_test_epi8_mask(other, other))
            break;
        at += 128 - (uintptr_t)next % 64;
    }
    return finish_run(bytes, len, at);
}

static ALWAYS_INLINE __m512i above_start(struct required_byte required, const uint8_t *bytes)
{
    return _mm512_sub_epi8(load(bytes), splat(required.low));
}

static ALWAYS_INLINE uint64_t within_span(struct required_byte required, __m512i above)
{
    return _mm512_cmple_epu8_mask(above, splat(required.span));
}

static uint64_t required_avx512(struct required_byte required, const uint8_t *block, size_t len)
{
    uint64_t open = 0, found = within_span(required, above_start(required, block - 64));
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        uint64_t before = found >> 32;
        found = within_span(required, above_start(required, block + at));
        open |= (uint64_t)((before | found) != 0) << at / 64;
    }
    return open;
}

static size_t required_skip_avx512(struct required_byte required, const uint8_t *bytes, size_t len)
{
    if (len < 64)
        return literal_kernels_avx2.required_skip(required, bytes, len);
    size_t at = 0;
    while (at + 256 <= len) {
        __m512i least = splat(UINT8_MAX);
        UNROLLED
        for (size_t i = 0; i < 256; i += 64)
            least = _mm512_min_epu8(least, above_start(required, bytes + at + i));
        if (within_span(required, least))
            break;
        at += 256 - (uintptr_t)(bytes + at) % 64;
    }
    for (;; at += 64) {
        at = MIN(at, len - 64);
        uint64_t found = within_span(required, above_start(required, bytes + at));
        if (found || at == len - 64)
            return at + _tzcnt_u64(found);
    }
}

static void pad_avx512(uint8_t *out, const uint8_t *bytes, size_t before, size_t len)
{
    static_assert(BLOCK_BEFORE == 64, "the margin before a block is one vector");
    if (len < 64) {
        literal_kernels_avx2.pad(out, bytes, before, len);
        return;
    }
    _mm512_storeu_si512(out - 64, splat(0));
    UNROLLED
    for (size_t i = 0; i < BLOCK_AFTER + 64; i += 64)
        _mm512_storeu_si512(out + len / 64 * 64 + i, splat(0));
    if (before)
        _mm512_storeu_si512(out - before, load(bytes - before));
    for (size_t at = 64; at < len; at += 64) {
        _mm512_storeu_si512(out + at - 64, load(bytes + at - 64));
        __asm__("" ::: "memory"); /* The compiler would turn the loop into a call. */
    }
    _mm512_storeu_si512(out + len - 64, load(bytes + len - 64));
}

const struct literal_kernels literal_kernels_avx512 = {
    .rare = rare_avx512,
    .teddy = teddy_avx512,
    .gram = gram_avx512,
    .alphabet = alphabet_avx512,
    .required = required_avx512,
    .bloom_check = bloom_check_keys,
    .run = run_avx512,
    .rare_skip = rare_skip_avx512,
    .required_skip = required_skip_avx512,
    .pad = pad_avx512,
};
const struct literal_kernels literal_kernels_vbmi = {
    .rare = rare_avx512,
    .teddy = teddy_vbmi,
    .hashed = hashed_vbmi,
    .gram = gram_avx512,
    .alphabet = alphabet_avx512,
    .required = required_avx512,
    .bloom_check = bloom_check_keys,
    .run = run_avx512,
    .rare_skip = rare_skip_avx512,
    .required_skip = required_skip_avx512,
    .pad = pad_avx512,
};
