/* The kernels in AVX2. Each loop takes two vectors at a time, so that its result is a 64-bit
 * mask as with AVX-512. filter.h gives the contracts, and kernels.c the plain versions. */
#include "core/engines/literal/x86.h"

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

static size_t follow_links_avx2(const struct gram_filter *filter, const uint8_t *slots,
                                size_t samples, struct literal_candidates *out)
{
    return GRAMS_BY_LINKS(follow_links, filter, slots, samples, out);
}

static size_t gram_avx2(const struct gram_filter *filter, const uint8_t *block, size_t len,
                        bool at_start, struct literal_candidates *out)
{
    return grams_avx2(filter, block, len, at_start, out, follow_links_avx2);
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

/* How far each of 32 bytes lies above the required range's start, counting round from 255 to 0. */
static ALWAYS_INLINE __m256i above_start(struct required_byte required, const uint8_t *bytes)
{
    return _mm256_sub_epi8(load(bytes), splat(required.low));
}

static ALWAYS_INLINE uint32_t within_span(struct required_byte required, __m256i above)
{
    return (uint32_t)_mm256_movemask_epi8(
        _mm256_cmpeq_epi8(_mm256_min_epu8(above, splat(required.span)), above));
}

static uint64_t required_avx2(struct required_byte required, const uint8_t *block, size_t len)
{
    uint64_t open = 0;
    __m256i before = above_start(required, block - 32);
    for (size_t at = 0; at < len; at += 64) {
        prefetch_ahead(block + at);
        __m256i least = _mm256_min_epu8(before, above_start(required, block + at));
        before = above_start(required, block + at + 32);
        open |= (uint64_t)(within_span(required, _mm256_min_epu8(least, before)) != 0) << at / 64;
    }
    return open;
}

static size_t required_skip_avx2(struct required_byte required, const uint8_t *bytes, size_t len)
{
    if (len < 32)
        return literal_kernels_scalar.required_skip(required, bytes, len);
    size_t at = 0;
    while (at + 256 <= len) {
        __m256i least = splat(UINT8_MAX);
        UNROLLED
        for (size_t i = 0; i < 256; i += 32)
            least = _mm256_min_epu8(least, above_start(required, bytes + at + i));
        if (within_span(required, least))
            break;
        at += 256 - (uintptr_t)(bytes + at) % 32;
    }
    for (;; at += 32) {
        at = MIN(at, len - 32);
        uint32_t found = within_span(required, above_start(required, bytes + at));
        if (found || at == len - 32)
            return at + _tzcnt_u32(found);
    }
}

static ALWAYS_INLINE void store(uint8_t *out, __m256i bytes)
{
    _mm256_storeu_si256((__m256i *)out, bytes);
}

static void pad_avx2(uint8_t *out, const uint8_t *bytes, size_t before, size_t len)
{
    UNROLLED
    for (size_t i = 32; i <= BLOCK_BEFORE; i += 32)
        store(out - i, splat(0));
    UNROLLED
    for (size_t i = 0; i < BLOCK_AFTER + 32; i += 32)
        store(out + len / 32 * 32 + i, splat(0));
    out -= before;
    bytes -= before;
    len += before;
    if (len < 32 || len > 256) {
        memcpy(out, bytes, len);
        return;
    }
    for (size_t at = 32; at < len; at += 32) {
        store(out + at - 32, load(bytes + at - 32));
        __asm__("" ::: "memory"); /* The compiler would turn the loop into a call. */
    }
    store(out + len - 32, load(bytes + len - 32));
}

const struct literal_kernels literal_kernels_avx2 = {
    .rare = rare_avx2,
    .teddy = teddy_avx2,
    .gram = gram_avx2,
    .alphabet = alphabet_avx2,
    .required = required_avx2,
    .bloom_check = bloom_check_keys,
    .run = run_avx2,
    .rare_skip = rare_skip_avx2,
    .required_skip = required_skip_avx2,
    .pad = pad_avx2,
};
