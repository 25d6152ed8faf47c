/* The portable kernels, which define the results. */
#include "core/engines/hybrid/scan/class_kernels.h"

static void classify(const struct hybrid_class *classes, size_t count, struct class_word word,
                     uint64_t *out)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t bits = 0;
        for (size_t k = 64; word.valid && k-- > 0;)
            bits = bits << 1 | byteset_has(&classes[i].allowed.bytes, word.bytes[k]);
        out[i * CLASS_BITMAP_WORDS] = (bits & word.valid) | class_word_fill(&classes[i], word);
    }
}

static void classify_words(const struct hybrid_class *classes, size_t count, const uint8_t *data,
                           size_t words, uint64_t *out)
{
    for (size_t w = 0; w < words; w++)
        classify(classes, count, (struct class_word){data + w * 64, UINT64_MAX, 0}, out + w);
}

static void begin_chunk(size_t len, class_chunk *chunk)
{
    for (size_t w = 0; w < CHUNK_WORDS; w++)
        (*chunk)[w] = len > w * 64 ? UINT64_MAX >> (64 - MIN(len - w * 64, (size_t)64)) : 0;
}

static void shift_chunks(const struct class_shift *shifts, size_t count, const uint64_t *bitmaps,
                         class_chunk *chunks)
{
    for (size_t i = 0; i < count; i++) {
        const uint64_t *words = bitmaps + shifts[i].word;
        /* The shift right is done in two steps, because shifting by 64 is undefined. */
        chunks[i] = *(const class_chunk *)words << shifts[i].bits |
                    *(const class_chunk *)(words - 1) >> 1 >> (63 - shifts[i].bits);
    }
}

static inline bool any(const class_chunk *chunk)
{
    return (*chunk)[0] | (*chunk)[1] | (*chunk)[2] | (*chunk)[3];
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

const struct class_kernels class_kernels_scalar = {classify_words, classify,    begin_chunk,
                                                   shift_chunks,   select_runs, finish_runs};

struct class_kernels class_kernels_for(enum isa isa)
{
    struct class_kernels kernels = class_kernels_scalar;
#ifdef RIFFLE_X86
    if (isa >= ISA_AVX2)
        kernels = class_kernels_avx2;
    if (isa >= ISA_AVX512)
        kernels.classify_words = class_classify_words_avx512;
#endif
    return kernels;
}
