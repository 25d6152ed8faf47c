/* What the x86 kernels share. Each works on 64 samples at a time, and makes a 64-bit mask of
 * those that pass. */
#ifndef RIFFLE_LITERAL_X86_H
#define RIFFLE_LITERAL_X86_H
#include <immintrin.h>

#include "core/engines/literal/bloom_check.h"

/* A SPECIALISED function is inlined with constant arguments, so that a kernel is compiled once
 * for each shape, with its loops unrolled. With sanitizers or emulated instructions that would
 * take minutes, so there it is an ordinary function. */
#if defined(RIFFLE_EMULATE_AVX512) || defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SPECIALISED __attribute__((noinline, unused))
#define UNROLLED
#define LOADED_ONCE(vector) (void)0
#else
#define SPECIALISED ALWAYS_INLINE
#define UNROLLED _Pragma("GCC unroll 8")
/* Keeps a vector in a register. GCC would otherwise load it again for each use, and the load
 * crosses a cache line. */
#define LOADED_ONCE(vector) __asm__("" : "+v"(vector))
#endif

/* The second half of a gram kernel, from the samples' bytes of the table to candidates. `slots` is
 * set from index -reach, and the 64 after the last sample are ruled out. */
typedef size_t gram_links_fn(const struct gram_filter *filter, const uint8_t *slots, size_t samples,
                             struct literal_candidates *out);

/* The gram kernel, given the second half for blocks of more than 64 samples. */
size_t grams_avx2(const struct gram_filter *filter, const uint8_t *block, size_t len, bool at_start,
                  struct literal_candidates *out, gram_links_fn *follow_links);

size_t hashed_vbmi(const struct hashed_filter *filter, const uint8_t *block, size_t len,
                   struct literal_candidates *out);
size_t teddy_vbmi(const struct teddy_filter *filter, const uint8_t *block, size_t len,
                  struct literal_candidates *out);

/* Lists the set bits of `mask`. Four are written whether or not they exist, so that the usual
 * masks take no branch that is hard to predict. */
static SPECIALISED size_t list_samples(struct literal_candidates *out, size_t count, size_t first,
                                       uint64_t mask)
{
    uint16_t *next = out->samples + count;
    count += (size_t)_mm_popcnt_u64(mask);
    do {
        UNROLLED
        for (unsigned i = 0; i < 4; i++) {
            next[i] = (uint16_t)(first + _tzcnt_u64(mask));
            __asm__("" ::: "memory"); /* Packing these into a vector is slower. */
            mask = _blsr_u64(mask);
        }
        next += 4;
    } while (mask);
    return count;
}

/* Lists the set bits of masks[i], for each set bit i of `busy`. */
static inline size_t list_busy(struct literal_candidates *out, const uint64_t *masks, uint64_t busy)
{
    size_t count = 0;
    for (; busy; busy = _blsr_u64(busy))
        count = list_samples(out, count, 64 * _tzcnt_u64(busy), masks[_tzcnt_u64(busy)]);
    return count;
}

/* Drops what the last vector found beyond the block. */
static inline size_t trim_samples(const struct literal_candidates *out, size_t count,
                                  size_t samples)
{
    while (count && out->samples[count - 1] >= samples)
        count--;
    return count;
}

static ALWAYS_INLINE void prefetch_ahead(const uint8_t *at)
{
    __builtin_prefetch(at + PREFETCH_BYTES);
}

/* Ends the run kernel, which has found the first `equal` bytes to be equal. */
static inline size_t finish_run(const uint8_t *bytes, size_t len, size_t equal)
{
    size_t at = equal - (equal > 0);
    return at + literal_kernels_scalar.run(bytes + at, len - at);
}

/* Finds runs of 4 to 8 set bits in a series of masks, including those that span two. Each of
 * three steps ANDs the mask with a shifted copy, which at most doubles the length that a bit
 * stands for. */
struct literal_run_finder {
    uint64_t before[3];
    unsigned steps[3];
};

static ALWAYS_INLINE struct literal_run_finder run_finder_for(unsigned run)
{
    return (struct literal_run_finder){.steps = {1, run > 4 ? 2 : 1, run > 4 ? run - 4 : 1}};
}

/* Whether a run ends in this mask. */
static ALWAYS_INLINE bool run_finder_next(struct literal_run_finder *finder, uint64_t mask)
{
    UNROLLED
    for (unsigned i = 0; i < 3; i++) {
        uint64_t earlier = mask << finder->steps[i] | finder->before[i] >> (64 - finder->steps[i]);
        finder->before[i] = mask;
        mask &= earlier;
    }
    return mask;
}

/* Calls kernel(filter, block, len, out, masks, wide_masks) with the filter's shape as constants. */
#define TEDDY_BY_SHAPE(kernel, filter, ...)                                                        \
    ((filter)->shape.masks == 1        ? kernel(filter, __VA_ARGS__, 1, 1)                         \
     : (filter)->shape.masks == 2      ? kernel(filter, __VA_ARGS__, 2, 2)                         \
     : (filter)->shape.masks == 3      ? kernel(filter, __VA_ARGS__, 3, 3)                         \
     : (filter)->shape.masks == 6      ? kernel(filter, __VA_ARGS__, 6, 1)                         \
     : (filter)->shape.masks == 8      ? kernel(filter, __VA_ARGS__, 8, 1)                         \
     : (filter)->shape.wide_masks == 1 ? kernel(filter, __VA_ARGS__, 4, 1)                         \
                                       : kernel(filter, __VA_ARGS__, 4, 4))

/* Calls kernel(filter, ..., links) with the filter's number of links as a constant. */
#define GRAMS_BY_LINKS(kernel, filter, ...)                                                        \
    ((filter)->link_count == 0   ? kernel(filter, __VA_ARGS__, 0)                                  \
     : (filter)->link_count == 1 ? kernel(filter, __VA_ARGS__, 1)                                  \
     : (filter)->link_count == 2 ? kernel(filter, __VA_ARGS__, 2)                                  \
     : (filter)->link_count == 3 ? kernel(filter, __VA_ARGS__, 3)                                  \
     : (filter)->link_count == 4 ? kernel(filter, __VA_ARGS__, 4)                                  \
                                 : kernel(filter, __VA_ARGS__, LINKS_MAX))
#endif
