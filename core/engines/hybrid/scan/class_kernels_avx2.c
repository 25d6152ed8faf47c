/* A chunk is one vector. The bytes of a word are loaded once for all the classes. */
#include <immintrin.h>

#include "core/engines/hybrid/scan/class_kernels.h"

/* 32 bytes, prepared for looking up in any struct byte_class. */
struct prepared_bytes {
    __m256i bytes, flipped, bit;
};

static inline struct prepared_bytes prepare(const uint8_t *data)
{
    const __m256i powers = _mm256_set1_epi64x((long long)UINT64_C(0x8040201008040201));
    __m256i bytes = _mm256_loadu_si256((const __m256i *)data);
    __m256i nibble = _mm256_and_si256(_mm256_srli_epi16(bytes, 4), _mm256_set1_epi8(15));
    return (struct prepared_bytes){bytes, _mm256_xor_si256(bytes, _mm256_set1_epi8(-128)),
                                   _mm256_shuffle_epi8(powers, nibble)};
}

static inline uint64_t members(__m256i low, __m256i high, const struct prepared_bytes *in)
{
    __m256i row = _mm256_or_si256(_mm256_shuffle_epi8(low, in->bytes),
                                  _mm256_shuffle_epi8(high, in->flipped));
    return (uint32_t)_mm256_movemask_epi8(
        _mm256_cmpeq_epi8(_mm256_and_si256(row, in->bit), in->bit));
}

static void classify(const struct hybrid_class *classes, size_t count, struct class_word word,
                     uint64_t *out)
{
    if (!word.valid) {
        for (size_t i = 0; i < count; i++)
            out[i * CLASS_BITMAP_WORDS] = class_word_fill(&classes[i], word);
        return;
    }
    struct prepared_bytes first = prepare(word.bytes), second = prepare(word.bytes + 32);
    for (size_t i = 0; i < count; i++) {
        const __m128i *rows = (const __m128i *)classes[i].rows.rows;
        __m256i low = _mm256_broadcastsi128_si256(_mm_loadu_si128(rows));
        __m256i high = _mm256_broadcastsi128_si256(_mm_loadu_si128(rows + 1));
        uint64_t bits = members(low, high, &first) | members(low, high, &second) << 32;
        out[i * CLASS_BITMAP_WORDS] = (bits & word.valid) | class_word_fill(&classes[i], word);
    }
}

static ALWAYS_INLINE void classify_some(const struct hybrid_class *classes, size_t count,
                                        const uint8_t *data, size_t words, uint64_t *out)
{
    __m256i low[CLASSES_AT_ONCE], high[CLASSES_AT_ONCE];
    for (size_t i = 0; i < count; i++) {
        const __m128i *rows = (const __m128i *)classes[i].rows.rows;
        low[i] = _mm256_broadcastsi128_si256(_mm_loadu_si128(rows));
        high[i] = _mm256_broadcastsi128_si256(_mm_loadu_si128(rows + 1));
    }
    for (size_t half = 0; half < 2 * words; half++) {
        struct prepared_bytes in = prepare(data + half * 32);
#pragma GCC unroll 4
        for (size_t i = 0; i < count; i++) {
            uint32_t bits = (uint32_t)members(low[i], high[i], &in);
            memcpy((char *)(out + i * CLASS_BITMAP_WORDS) + half * sizeof bits, &bits, sizeof bits);
        }
    }
}

static void classify_words(const struct hybrid_class *classes, size_t count, const uint8_t *data,
                           size_t words, uint64_t *out)
{
    class_classify_in_groups(classes, count, data, words, out, classify_some);
}

/* These shifts give 0 for a count of 64 or more. */
static void begin_chunk(size_t len, class_chunk *chunk)
{
    __m256i beyond = _mm256_subs_epu16(_mm256_setr_epi64x(64, 128, 192, 256),
                                       _mm256_set1_epi64x((long long)len));
    *chunk = (class_chunk)_mm256_srlv_epi64(_mm256_set1_epi64x(-1), beyond);
}

static void shift_chunks(const struct class_shift *shifts, size_t count, const uint64_t *bitmaps,
                         class_chunk *chunks)
{
    for (size_t i = 0; i < count; i++) {
        const uint64_t *words = bitmaps + shifts[i].word;
        __m256i up = _mm256_srli_epi64(
            _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)&shifts[i])), 32);
        __m256i down = _mm256_sub_epi64(_mm256_set1_epi64x(64), up);
        chunks[i] = (class_chunk)_mm256_or_si256(
            _mm256_sllv_epi64(_mm256_loadu_si256((const __m256i *)words), up),
            _mm256_srlv_epi64(_mm256_loadu_si256((const __m256i *)(words - 1)), down));
    }
}

static inline bool any(const class_chunk *chunk)
{
    return !_mm256_testz_si256((__m256i)*chunk, (__m256i)*chunk);
}

static size_t select_runs(const struct class_run *runs, size_t count, const class_chunk *chunks,
                          uint32_t *listed)
{
    return class_select_runs(runs, count, chunks, listed, any);
}

static size_t finish_runs(const struct class_run *runs, size_t count, const class_chunk *chunks,
                          uint32_t *listed, class_chunk *out)
{
    return class_finish_runs(runs, count, chunks, listed, out, any);
}

const struct class_kernels class_kernels_avx2 = {classify_words, classify,    begin_chunk,
                                                 shift_chunks,   select_runs, finish_runs};
