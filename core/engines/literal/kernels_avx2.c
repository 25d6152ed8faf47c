/* The kernels in AVX2. Each loop takes two vectors at a time, so that its result is a 64-bit
 * mask as with AVX-512. filter.h gives the contracts, and kernels.c the plain versions. */
#include "core/engines/literal/x86_grams.h"

static ALWAYS_INLINE __m256i load(const uint8_t *bytes)
{
    return _mm256_loadu_si256((const __m256i *)bytes);
}

static ALWAYS_INLINE __m256i splat(uint8_t c)
{
    return _mm256_set1_epi8((char)c);
}

/* A table of 16 bytes in both halves of a vector, since a shuffle stays within each half. */
static ALWAYS_INLINE __m256i table_of(const uint8_t *sixteen)
{
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)sixteen));
}

/* The top bit of each of 64 bytes. */
static ALWAYS_INLINE uint64_t top_bits(__m256i first, __m256i second)
{
    return (uint32_t)_mm256_movemask_epi8(first) | (uint64_t)_mm256_movemask_epi8(second) << 32;
}

/* Stores 64 verdicts, and returns the mask of those that are not zero. */
static ALWAYS_INLINE uint64_t record(struct literal_candidates *out, size_t at, __m256i first,
                                     __m256i second)
{
    const __m256i zero = _mm256_setzero_si256();
    _mm256_storeu_si256((__m256i *)(out->verdicts + at), first);
    _mm256_storeu_si256((__m256i *)(out->verdicts + at + 32), second);
    return ~top_bits(_mm256_cmpeq_epi8(first, zero), _mm256_cmpeq_epi8(second, zero));
}

/* All ones in each of 32 bytes that passes the filter. */
static ALWAYS_INLINE __m256i rare_vector(const struct rare_filter *filter, const uint8_t *at,
                                         bool caseless)
{
    __m256i passed = splat(UINT8_MAX);
    UNROLLED
    for (unsigned i = 0; i < RARE_BYTES; i++) {
        __m256i bytes = load(at - (i ? filter->distances[i] : 0));
        if (caseless)
            bytes |= splat(filter->case_bits[i]);
        passed &= _mm256_cmpeq_epi8(bytes, splat(filter->values[i]));
    }
    return passed;
}

static SPECIALISED size_t rare_as(const struct rare_filter *shared, const uint8_t *block,
                                  size_t len, struct literal_candidates *out, bool caseless)
{
    const struct rare_filter filter = *shared;
    size_t count = 0;
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        __m256i first = rare_vector(&filter, block + at, caseless);
        __m256i second = rare_vector(&filter, block + at + 32, caseless);
        if (UNLIKELY(_mm256_movemask_epi8(first | second)))
            count = list_samples(out, count, at, top_bits(first, second));
    }
    return trim_samples(out, count, len);
}

static bool is_caseless(const struct rare_filter *filter)
{
    return filter->case_bits[0] | filter->case_bits[1] | filter->case_bits[2];
}

static size_t rare_avx2(const struct rare_filter *filter, const uint8_t *block, size_t len,
                        struct literal_candidates *out)
{
    if (is_caseless(filter))
        return rare_as(filter, block, len, out, true);
    return rare_as(filter, block, len, out, false);
}

static SPECIALISED size_t rare_skip_as(const struct rare_filter *shared, const uint8_t *bytes,
                                       size_t len, bool caseless)
{
    const struct rare_filter filter = *shared;
    size_t at = 0;
    for (; at < len; at += 64) {
        prefetch_ahead(bytes + at);
        if (_mm256_movemask_epi8(rare_vector(&filter, bytes + at, caseless) |
                                 rare_vector(&filter, bytes + at + 32, caseless)))
            break;
    }
    return at;
}

static size_t rare_skip_avx2(const struct rare_filter *filter, const uint8_t *bytes, size_t len)
{
    return is_caseless(filter) ? rare_skip_as(filter, bytes, len, true)
                               : rare_skip_as(filter, bytes, len, false);
}

struct teddy_tables {
    __m256i low[TEDDY_MASKS], high[TEDDY_WIDE_MASKS];
    const uint8_t *bytes[TEDDY_MASKS];
};

/* The verdicts of 32 bytes. */
static ALWAYS_INLINE __m256i teddy_vector(const struct teddy_tables *tables, size_t at,
                                          unsigned masks, unsigned wide_masks)
{
    __m256i verdicts = splat(UINT8_MAX);
    UNROLLED
    for (unsigned mask = 0; mask < masks; mask++) {
        __m256i bytes = load(tables->bytes[mask] + at);
        verdicts &= _mm256_shuffle_epi8(tables->low[mask], bytes & splat(15));
        if (mask < wide_masks)
            verdicts &=
                _mm256_shuffle_epi8(tables->high[mask], _mm256_srli_epi16(bytes, 4) & splat(15));
    }
    return verdicts;
}

static SPECIALISED size_t teddy_as(const struct teddy_filter *filter, const uint8_t *block,
                                   size_t len, struct literal_candidates *out, unsigned masks,
                                   unsigned wide_masks)
{
    struct teddy_tables tables;
    UNROLLED
    for (unsigned mask = 0; mask < masks; mask++) {
        tables.bytes[mask] = block - filter->distances[mask];
        tables.low[mask] = table_of(filter->low[mask]);
        if (mask < wide_masks)
            tables.high[mask] = table_of(filter->high[mask]);
    }
    size_t count = 0;
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        __m256i first = teddy_vector(&tables, at, masks, wide_masks);
        __m256i second = teddy_vector(&tables, at + 32, masks, wide_masks);
        if (UNLIKELY(!_mm256_testz_si256(first | second, first | second)))
            count = list_samples(out, count, at, record(out, at, first, second));
    }
    return trim_samples(out, count, len);
}

static size_t teddy_avx2(const struct teddy_filter *filter, const uint8_t *block, size_t len,
                         struct literal_candidates *out)
{
    return TEDDY_BY_SHAPE(teddy_as, filter, block, len, out);
}

static SPECIALISED void hash_sixteen_avx2(const struct gram_narrow_hash *hash, const uint8_t *gram,
                                          uint64_t *pairs)
{
    UNROLLED
    for (size_t half = 0; half < 2; half++, gram += 8 * hash->stride) {
        __m256i bytes =
            _mm256_loadu2_m128i((const __m128i *)(gram + 4 * hash->stride), (const __m128i *)gram);
        __m256i grams = _mm256_shuffle_epi8(bytes, _mm256_broadcastsi128_si256(hash->spread)) &
                        _mm256_set1_epi32(hash->mask);
        __m256i mixed = _mm256_mullo_epi32(grams, _mm256_set1_epi32(hash->mixer));
        _mm256_store_si256((__m256i *)pairs + half,
                           _mm256_srlv_epi32(mixed, _mm256_set1_epi32(hash->shift)));
    }
}

/* The second half of the gram kernel, from the samples' bytes of the table to candidates. It
 * lists them in a second loop, so that the first has no branch that depends on the input. */
static SPECIALISED size_t follow_links(const struct gram_filter *shared, const uint8_t *slots,
                                       size_t samples, struct literal_candidates *out,
                                       unsigned links)
{
    const struct gram_filter filter = *shared;
    uint64_t masks[BLOCK_BYTES / 64], busy = 0, bit = 1;
    for (size_t at = 0; at < samples; at += 64, bit += bit) {
        __m256i first = load(slots + at), second = load(slots + at + 32);
        UNROLLED
        for (unsigned i = 0; i < links; i++) {
            const uint8_t *earlier = slots - filter.links[i].distance;
            __m256i factor = _mm256_set1_epi16((short)filter.links[i].factor);
            first |= _mm256_mullo_epi16(load(earlier + at), factor) & splat(filter.links[i].bucket);
            second |=
                _mm256_mullo_epi16(load(earlier + at + 32), factor) & splat(filter.links[i].bucket);
        }
        masks[at / 64] =
            record(out, at, ~first & splat(filter.buckets), ~second & splat(filter.buckets));
        busy |= masks[at / 64] ? bit : 0;
    }
    return list_busy(out, masks, busy);
}

static size_t gram_avx2(const struct gram_filter *filter, const uint8_t *block, size_t len,
                        struct literal_candidates *out)
{
    _Alignas(64) uint8_t slots[64 + BLOCK_BYTES + 64];
    size_t samples = look_up_grams(filter, block, len, slots + 64, hash_sixteen_avx2);
    return GRAMS_BY_LINKS(follow_links, filter, slots + 64, samples, out);
}

/* A shuffle gives zero for a byte with its top bit set, so each byte finds one of the rows. */
static ALWAYS_INLINE __m256i in_alphabet(const struct alphabet_skip *alphabet, __m256i bytes)
{
    const __m256i bits = _mm256_set1_epi64x((long long)UINT64_C(0x8040201008040201));
    __m256i row = _mm256_shuffle_epi8(table_of(alphabet->rows[0]), bytes) |
                  _mm256_shuffle_epi8(table_of(alphabet->rows[1]), bytes ^ splat(0x80));
    __m256i bit = _mm256_shuffle_epi8(bits, _mm256_srli_epi16(bytes, 4) & splat(7));
    return _mm256_cmpeq_epi8(row & bit, bit);
}

static uint64_t alphabet_avx2(const struct alphabet_skip *alphabet, const uint8_t *block,
                              size_t len)
{
    struct literal_run_finder finder = run_finder_for(alphabet->run);
    uint64_t open = 0;
    run_finder_next(&finder, top_bits(splat(0), in_alphabet(alphabet, load(block - 32))));
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        uint64_t members = top_bits(in_alphabet(alphabet, load(block + at)),
                                    in_alphabet(alphabet, load(block + at + 32)));
        open |= (uint64_t)run_finder_next(&finder, members) << at / 64;
    }
    return open;
}

static size_t run_avx2(const uint8_t *bytes, size_t len)
{
    const __m256i wanted = splat(bytes[0]);
    size_t at = 0;
    while (at + 128 <= len) {
        const uint8_t *next = bytes + at;
        prefetch_ahead(next);
        prefetch_ahead(next + 64);
        __m256i other = (load(next) ^ wanted) | (load(next + 32) ^ wanted) |
                        (load(next + 64) ^ wanted) | (load(next + 96) ^ wanted);
        if (!_mm256_testz_si256(other, other))
            break;
        at += 128 - (uintptr_t)next % 64;
    }
    return finish_run(bytes, len, at);
}

const struct literal_kernels literal_kernels_avx2 = {
    rare_avx2, teddy_avx2, gram_avx2, alphabet_avx2, bloom_check_keys, run_avx2, rare_skip_avx2};
