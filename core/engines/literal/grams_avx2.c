/* The first half of the x86 gram kernels, which loads a byte of the table for each sample. The
 * bytes are loaded one by one, since gather instructions are little faster on any CPU and far
 * slower on some. With the hashes made in vectors, that leaves two instructions for a sample: one
 * loads its hash, and one inserts its byte of the table into a vector. The loads are the limit, so
 * the AVX-512 kernels use this too. */
#include "core/engines/literal/x86.h"

enum {
    STEP_SAMPLES = 32,
    /* The samples that are hashed before any is looked up, so that no load waits for a store. */
    BATCH_SAMPLES = 512
};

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

/* Looks up grams that lie far apart, hashing each with a scalar multiplication. It goes on to a
 * multiple of 16 samples. */
static SPECIALISED size_t look_up_sparse(const struct gram_filter *filter, const uint8_t *gram,
                                         size_t len, uint8_t *slots, size_t stride)
{
    const uint8_t *table = filter->table;
    const struct gram_hash hash = filter->hash;
    const size_t samples = (len + stride - 1) / stride;
    for (size_t i = 0; i < samples; i += 16, gram += 16 * stride) {
        for (size_t line = 0; line < 16 * stride; line += 64)
            prefetch_ahead(gram + line);
#define SLOT(k) table[gram_slot_sparse(&hash, gram + (k)*stride)]
        STORE_SIXTEEN(slots + i, SLOT);
#undef SLOT
    }
    return samples;
}

/* Loads four bytes of each of eight grams: one vector of the four that make a step. A plain load
 * holds the grams that start every four bytes, so for most strides no shuffle is needed, and the
 * grams of a step come in the order that hash_index() undoes. */
static ALWAYS_INLINE __m256i load_grams(const uint8_t *gram, size_t vector, size_t stride)
{
    if (stride != 3) {
        size_t phases = 4 / stride;
        return _mm256_loadu_si256(
            (const __m256i *)(gram + vector / phases * 32 + vector % phases * stride));
    }
    const __m128i spread = _mm_setr_epi8(0, 1, 2, 3, 3, 4, 5, 6, 6, 7, 8, 9, 9, 10, 11, 12);
    gram += 24 * vector;
    return _mm256_shuffle_epi8(
        _mm256_loadu2_m128i((const __m128i *)(gram + 12), (const __m128i *)gram),
        _mm256_broadcastsi128_si256(spread));
}

/* Where the hash of a step's sample is. */
static ALWAYS_INLINE size_t hash_index(size_t sample, size_t stride)
{
    return stride == 1   ? sample % 4 * 8 + sample / 4
           : stride == 2 ? sample / 16 * 16 + sample % 2 * 8 + sample % 16 / 2
                         : sample;
}

/* Stores what gram_slot_dense() gives for one step's samples. */
static ALWAYS_INLINE void hash_step(const struct gram_hash *hash, const uint8_t *gram,
                                    uint32_t *out, size_t stride, bool wide)
{
    UNROLLED
    for (size_t vector = 0; vector < STEP_SAMPLES / 8; vector++) {
        __m256i low = load_grams(gram, vector, stride) & _mm256_set1_epi32((int)hash->mask);
        __m256i mixed = _mm256_mullo_epi32(low, _mm256_set1_epi32((int)GRAM_LOW_MIXER));
        if (wide) {
            __m256i high =
                load_grams(gram + 4, vector, stride) & _mm256_set1_epi32((int)(hash->mask >> 32));
            mixed = _mm256_add_epi32(
                mixed, _mm256_mullo_epi32(high, _mm256_set1_epi32((int)GRAM_HIGH_MIXER)));
        }
        _mm256_store_si256((__m256i *)out + vector,
                           _mm256_srlv_epi32(mixed, _mm256_set1_epi32((int)hash->shift - 32)));
    }
}

/* Looks up grams that lie close together. It goes on to a multiple of 16 samples. */
static SPECIALISED size_t look_up_dense(const struct gram_filter *filter, const uint8_t *gram,
                                        size_t len, uint8_t *slots, size_t stride, bool wide)
{
    const uint8_t *table = filter->table;
    const struct gram_hash hash = filter->hash;
    const size_t samples = (len + stride - 1) / stride;
    _Alignas(64) uint32_t hashes[BATCH_SAMPLES];
    for (size_t left = samples; left;) {
        size_t count = MIN(left, (size_t)BATCH_SAMPLES);
        for (size_t i = 0; i < count; i += STEP_SAMPLES)
            hash_step(&hash, gram + i * stride, hashes + i, stride, wide);
        left -= count;
        for (const uint32_t *ready = hashes; ready < hashes + count; ready += STEP_SAMPLES) {
            for (size_t line = 0; line < STEP_SAMPLES * stride; line += 64)
                prefetch_ahead(gram + line);
#define SLOT(k) table[ready[hash_index(k, stride)]]
            STORE_SIXTEEN(slots, SLOT);
#undef SLOT
            if (ready + 16 >= hashes + count)
                break;
#define SLOT(k) table[ready[hash_index(16 + (k), stride)]]
            STORE_SIXTEEN(slots + 16, SLOT);
#undef SLOT
            gram += STEP_SAMPLES * stride;
            slots += STEP_SAMPLES;
        }
    }
    return samples;
}

static ALWAYS_INLINE size_t look_up_by_width(const struct gram_filter *filter, const uint8_t *gram,
                                             size_t len, uint8_t *slots, size_t stride)
{
    return filter->len > 4 ? look_up_dense(filter, gram, len, slots, stride, true)
                           : look_up_dense(filter, gram, len, slots, stride, false);
}

static ALWAYS_INLINE size_t look_up_by_stride(const struct gram_filter *filter, const uint8_t *gram,
                                              size_t len, uint8_t *slots)
{
    switch (filter->stride) {
    case 1:
        return look_up_by_width(filter, gram, len, slots, 1);
    case 2:
        return look_up_by_width(filter, gram, len, slots, 2);
    case 3:
        return look_up_by_width(filter, gram, len, slots, 3);
    case 4:
        return look_up_by_width(filter, gram, len, slots, 4);
    case 6:
        return look_up_sparse(filter, gram, len, slots, 6);
    case 8:
        return look_up_sparse(filter, gram, len, slots, 8);
    case 12:
        return look_up_sparse(filter, gram, len, slots, 12);
    default:
        return look_up_sparse(filter, gram, len, slots, STRIDE_MAX);
    }
}

/* The verdicts of 32 samples, by a loop over the links, which needs nothing to be set up. */
static ALWAYS_INLINE uint32_t follow_few_links(const struct gram_filter *filter,
                                               const uint8_t *slots, uint8_t *verdicts)
{
    __m256i ruled_out = _mm256_loadu_si256((const __m256i *)slots);
    for (const struct gram_link *l = filter->links; l < filter->links + filter->link_count; l++)
        ruled_out |= _mm256_mullo_epi16(_mm256_loadu_si256((const __m256i *)(slots - l->distance)),
                                        _mm256_set1_epi16((short)l->factor)) &
                     _mm256_set1_epi8((char)l->bucket);
    __m256i passed = ~ruled_out & _mm256_set1_epi8((char)filter->buckets);
    _mm256_storeu_si256((__m256i *)verdicts, passed);
    return ~(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(passed, _mm256_setzero_si256()));
}

size_t grams_avx2(const struct gram_filter *filter, const uint8_t *block, size_t len, bool at_start,
                  struct literal_candidates *out, gram_links_fn *follow_links)
{
    _Alignas(64) uint8_t all_slots[64 + BLOCK_BYTES + 64];
    uint8_t *slots = all_slots + 64;
    const uint8_t *gram = block + 1 - filter->len;
    memset(slots - WINDOW_MAX, UINT8_MAX, WINDOW_MAX);
    for (size_t i = at_start ? 0 : filter->reach; i > 0; i--)
        *(slots - i) = filter->table[gram_slot(filter, gram - i * filter->stride)];
    size_t samples = look_up_by_stride(filter, gram, len, slots);
    _mm256_storeu_si256((__m256i *)(slots + samples), _mm256_set1_epi8(-1));
    if (samples > 64) {
        _mm256_storeu_si256((__m256i *)(slots + samples + 32), _mm256_set1_epi8(-1));
        return follow_links(filter, slots, samples, out);
    }
    uint64_t passed = follow_few_links(filter, slots, out->verdicts);
    if (samples > 32)
        passed |= (uint64_t)follow_few_links(filter, slots + 32, out->verdicts + 32) << 32;
    return passed ? list_samples(out, 0, 0, passed) : 0;
}
