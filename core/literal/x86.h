/* What the x86 kernels share. Each works on 64 probes at a time, with a mask of those that pass. */
#ifndef RIFFLE_LITERAL_X86_H
#define RIFFLE_LITERAL_X86_H
#include <immintrin.h>

#include "core/literal/sift.h"

/* Lists the set bits of `mask`. Four are written whether or not they exist, so that the usual
 * masks take no branch that is hard to predict. */
static ALWAYS_INLINE size_t list_probes(struct candidates *out, size_t count, size_t first,
                                        uint64_t mask)
{
    uint16_t *next = out->probes + count;
    count += (size_t)_mm_popcnt_u64(mask);
    do {
#pragma GCC unroll 4
        for (unsigned i = 0; i < 4; i++) {
            next[i] = (uint16_t)(first + _tzcnt_u64(mask));
            __asm__("" ::: "memory"); /* Packing these into a vector is slower. */
            mask = _blsr_u64(mask);
        }
        next += 4;
    } while (mask);
    return count;
}

/* Drops what the last vector found beyond the block. */
static inline size_t trim_probes(const struct candidates *out, size_t count, size_t probes)
{
    while (count && out->probes[count - 1] >= probes)
        count--;
    return count;
}

static ALWAYS_INLINE void prefetch_ahead(const uint8_t *at)
{
    __builtin_prefetch(at + PREFETCH_BYTES);
}

/* Looks up `probes` grams, rounded up to 16. Gather instructions are no faster than these loads on
 * any CPU, and several times slower on some. */
static ALWAYS_INLINE void look_up_strided(const struct gram_filter *filter, const uint8_t *gram,
                                          size_t probes, uint8_t *slots, size_t stride)
{
    const uint8_t *table = filter->table;
    uint64_t mask = filter->mask;
    unsigned shift = filter->shift;
    for (size_t i = 0; i < probes; i += 16, gram += 16 * stride) {
        for (size_t line = 0; line < 16 * stride; line += 64)
            prefetch_ahead(gram + line);
#define SLOT(k) table[gram_slot(gram + (k)*stride, mask, shift)]
        __m128i v = _mm_cvtsi32_si128(SLOT(0));
        v = _mm_insert_epi8(_mm_insert_epi8(_mm_insert_epi8(v, SLOT(1), 1), SLOT(2), 2), SLOT(3),
                            3);
        v = _mm_insert_epi8(_mm_insert_epi8(v, SLOT(4), 4), SLOT(5), 5);
        v = _mm_insert_epi8(_mm_insert_epi8(v, SLOT(6), 6), SLOT(7), 7);
        v = _mm_insert_epi8(_mm_insert_epi8(v, SLOT(8), 8), SLOT(9), 9);
        v = _mm_insert_epi8(_mm_insert_epi8(v, SLOT(10), 10), SLOT(11), 11);
        v = _mm_insert_epi8(_mm_insert_epi8(v, SLOT(12), 12), SLOT(13), 13);
        v = _mm_insert_epi8(_mm_insert_epi8(v, SLOT(14), 14), SLOT(15), 15);
#undef SLOT
        _mm_storeu_si128((__m128i *)(slots + i), v);
    }
}

/* Fills slots from -reach up to the block's number of probes, which it returns, and refuses the
 * next 64. */
static inline size_t look_up_grams(const struct gram_filter *filter, const uint8_t *block,
                                   size_t len, uint8_t *slots)
{
    size_t probes = ((unsigned)len + filter->stride - 1) / filter->stride;
    const uint8_t *gram = block + 1 - filter->len;
    for (size_t i = 1; i <= filter->reach; i++)
        *(slots - i) =
            filter->table[gram_slot(gram - i * filter->stride, filter->mask, filter->shift)];
    switch (filter->stride) {
    case 1:
        look_up_strided(filter, gram, probes, slots, 1);
        break;
    case 2:
        look_up_strided(filter, gram, probes, slots, 2);
        break;
    case 3:
        look_up_strided(filter, gram, probes, slots, 3);
        break;
    case 4:
        look_up_strided(filter, gram, probes, slots, 4);
        break;
    case 6:
        look_up_strided(filter, gram, probes, slots, 6);
        break;
    case 8:
        look_up_strided(filter, gram, probes, slots, 8);
        break;
    case 12:
        look_up_strided(filter, gram, probes, slots, 12);
        break;
    default:
        look_up_strided(filter, gram, probes, slots, STRIDE_MAX);
    }
    memset(slots + probes, UINT8_MAX, 64);
    return probes;
}

/* Ends the run kernel, which has found the first `equal` bytes to be equal. */
static inline size_t finish_run(const uint8_t *bytes, size_t len, size_t equal)
{
    size_t at = equal - (equal > 0);
    return at + literal_kernels_scalar.run(bytes + at, len - at);
}

/* Finds runs of set bits in one mask after another, by doubling their length three times. */
struct run_finder {
    uint64_t before[3];
    unsigned steps[3];
};

static ALWAYS_INLINE struct run_finder run_finder_for(unsigned run)
{
    return (struct run_finder){.steps = {1, run > 4 ? 2 : 1, run > 4 ? run - 4 : 1}};
}

/* Whether a run ends in this mask. */
static ALWAYS_INLINE bool run_finder_next(struct run_finder *finder, uint64_t mask)
{
#pragma GCC unroll 3
    for (unsigned i = 0; i < 3; i++) {
        uint64_t earlier = mask << finder->steps[i] | finder->before[i] >> (64 - finder->steps[i]);
        finder->before[i] = mask;
        mask &= earlier;
    }
    return mask;
}

/* Calls kernel(filter, block, len, out, taps, wide_taps) with the filter's shape as constants. */
#define SHUFFLE_BY_SHAPE(kernel, filter, ...)                                                      \
    ((filter)->shape.taps == 1        ? kernel(filter, __VA_ARGS__, 1, 1)                          \
     : (filter)->shape.taps == 2      ? kernel(filter, __VA_ARGS__, 2, 2)                          \
     : (filter)->shape.taps == 3      ? kernel(filter, __VA_ARGS__, 3, 3)                          \
     : (filter)->shape.taps == 6      ? kernel(filter, __VA_ARGS__, 6, 1)                          \
     : (filter)->shape.taps == 8      ? kernel(filter, __VA_ARGS__, 8, 1)                          \
     : (filter)->shape.wide_taps == 1 ? kernel(filter, __VA_ARGS__, 4, 1)                          \
                                      : kernel(filter, __VA_ARGS__, 4, 4))
#endif
