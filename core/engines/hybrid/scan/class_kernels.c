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

const struct class_kernels class_kernels_scalar = {classify, class_shift_chunks, select_runs,
                                                   finish_runs};
