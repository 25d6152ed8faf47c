/* The first half of the x86 gram kernels, which loads a byte of the table for each sample. The
 * bytes are loaded one by one, since gather instructions are little faster on any CPU and far
 * slower on some. */
#ifndef RIFFLE_LITERAL_X86_GRAMS_H
#define RIFFLE_LITERAL_X86_GRAMS_H
#include "core/engines/literal/x86.h"

/* Stores BYTE(0) to BYTE(15). The instruction needs constants, so this cannot be a loop. */
#define STORE_SIXTEEN(out, BYTE)                                                                   \
    do {                                                                                           \
        __m128i v = _mm_cvtsi32_si128(BYTE(0));                                                    \
        v = _mm_insert_epi8(v, BYTE(1), 1);                                                        \
        v = _mm_insert_epi8(v, BYTE(2), 2);                                                        \
        v = _mm_insert_epi8(v, BYTE(3), 3);                                                        \
        v = _mm_insert_epi8(v, BYTE(4), 4);                                                        \
        v = _mm_insert_epi8(v, BYTE(5), 5);                                                        \
        v = _mm_insert_epi8(v, BYTE(6), 6);                                                        \
        v = _mm_insert_epi8(v, BYTE(7), 7);                                                        \
        v = _mm_insert_epi8(v, BYTE(8), 8);                                                        \
        v = _mm_insert_epi8(v, BYTE(9), 9);                                                        \
        v = _mm_insert_epi8(v, BYTE(10), 10);                                                      \
        v = _mm_insert_epi8(v, BYTE(11), 11);                                                      \
        v = _mm_insert_epi8(v, BYTE(12), 12);                                                      \
        v = _mm_insert_epi8(v, BYTE(13), 13);                                                      \
        v = _mm_insert_epi8(v, BYTE(14), 14);                                                      \
        v = _mm_insert_epi8(v, BYTE(15), 15);                                                      \
        _mm_storeu_si128((__m128i *)(out), v);                                                     \
    } while (0)

/* Looks up grams of any length, hashing each with a scalar multiplication. It goes on to a
 * multiple of 16 samples. */
static SPECIALISED void look_up_strided(const struct gram_filter *filter, const uint8_t *gram,
                                        size_t samples, uint8_t *slots, size_t stride)
{
    const uint8_t *table = filter->table;
    const struct gram_hash hash = filter->hash;
    for (size_t i = 0; i < samples; i += 16, gram += 16 * stride) {
        for (size_t line = 0; line < 16 * stride; line += 64)
            prefetch_ahead(gram + line);
#define SLOT(k) table[gram_slot(&hash, gram + (k)*stride)]
        STORE_SIXTEEN(slots + i, SLOT);
#undef SLOT
    }
}

static inline void look_up_wide(const struct gram_filter *filter, const uint8_t *gram,
                                size_t samples, uint8_t *slots)
{
    switch (filter->stride) {
    case 1:
        look_up_strided(filter, gram, samples, slots, 1);
        break;
    case 2:
        look_up_strided(filter, gram, samples, slots, 2);
        break;
    case 3:
        look_up_strided(filter, gram, samples, slots, 3);
        break;
    case 4:
        look_up_strided(filter, gram, samples, slots, 4);
        break;
    case 6:
        look_up_strided(filter, gram, samples, slots, 6);
        break;
    case 8:
        look_up_strided(filter, gram, samples, slots, 8);
        break;
    case 12:
        look_up_strided(filter, gram, samples, slots, 12);
        break;
    default:
        look_up_strided(filter, gram, samples, slots, STRIDE_MAX);
        break;
    }
}

/* The constants with which a vector hashes narrow grams. */
struct gram_narrow_hash {
    __m128i spread; /* Shuffles 16 bytes into four grams. */
    int mask, mixer, shift;
    size_t stride;
};

/* Stores the slots of 16 grams as pairs. Reads up to 64 bytes. */
typedef void hash_sixteen(const struct gram_narrow_hash *hash, const uint8_t *gram,
                          uint64_t *pairs);

/* Looks up narrow grams, hashing them in vectors. The hashes go through memory and are read back
 * in pairs, which is faster than extracting them; `volatile` keeps the compiler from undoing
 * that. */
static ALWAYS_INLINE void look_up_narrow(const struct gram_filter *filter, const uint8_t *gram,
                                         size_t samples, uint8_t *slots, hash_sixteen *hash_into)
{
    const int step = (int)filter->stride * 0x01010101, first = 0x03020100;
    const struct gram_narrow_hash hash = {
        _mm_setr_epi32(first, first + step, first + 2 * step, first + 3 * step),
        (int)filter->hash.mask, (int)(filter->hash.mixer >> 32), (int)filter->hash.shift - 32,
        filter->stride};
    const uint8_t *table = filter->table;
    /* Hashing runs a round ahead, so that no load waits for it. */
    _Alignas(64) uint64_t pairs[2][8];
    hash_into(&hash, gram, pairs[0]);
    hash_into(&hash, gram + 16 * hash.stride, pairs[1]);
    for (const uint8_t *past = slots + samples; slots < past; slots += 32) {
        gram += 32 * hash.stride;
        UNROLLED
        for (size_t half = 0; half < 2; half++) {
            const volatile uint64_t *ready = pairs[half];
            uint64_t pair;
#define SLOT(k) table[(k) % 2 ? pair >> 32 : (uint32_t)(pair = ready[(k) / 2])]
            STORE_SIXTEEN(slots + 16 * half, SLOT);
#undef SLOT
            prefetch_ahead(gram + 64 * half);
            hash_into(&hash, gram + 16 * half * hash.stride, pairs[half]);
        }
    }
}

/* Fills `slots` from index -reach up to the block's number of samples, which it returns. The
 * next 64 are ruled out, so that the second half can read whole vectors. */
static ALWAYS_INLINE size_t look_up_grams(const struct gram_filter *filter, const uint8_t *block,
                                          size_t len, uint8_t *slots, hash_sixteen *hash_into)
{
    size_t samples = ((unsigned)len + filter->stride - 1) / filter->stride;
    const uint8_t *gram = block + 1 - filter->len;
    for (size_t i = 1; i <= filter->reach; i++)
        *(slots - i) = filter->table[gram_slot(&filter->hash, gram - i * filter->stride)];
    if (grams_are_narrow(filter->len, filter->stride))
        look_up_narrow(filter, gram, samples, slots, hash_into);
    else
        look_up_wide(filter, gram, samples, slots);
    memset(slots + samples, UINT8_MAX, 64);
    return samples;
}

/* Calls kernel(filter, ..., links) with the filter's number of links as a constant. */
#define GRAMS_BY_LINKS(kernel, filter, ...)                                                        \
    ((filter)->link_count == 0   ? kernel(filter, __VA_ARGS__, 0)                                  \
     : (filter)->link_count == 1 ? kernel(filter, __VA_ARGS__, 1)                                  \
     : (filter)->link_count == 2 ? kernel(filter, __VA_ARGS__, 2)                                  \
     : (filter)->link_count == 3 ? kernel(filter, __VA_ARGS__, 3)                                  \
     : (filter)->link_count == 4 ? kernel(filter, __VA_ARGS__, 4)                                  \
                                 : kernel(filter, __VA_ARGS__, LINKS_MAX))
#endif
