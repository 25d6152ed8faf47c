/* The inner loops of class_scan.c. They have no branch that depends on the input. */
#ifndef RIFFLE_HYBRID_CLASS_KERNELS_H
#define RIFFLE_HYBRID_CLASS_KERNELS_H
#include "core/engines/hybrid/scan/program.h"

enum {
    CHUNK_WORDS = 4,
    CLASSES_AT_ONCE = 4, /* So many classes' tables fit in registers. */
    /* A class's bitmap has a word for the 64 bytes before the block, and one for those after it. */
    CLASS_BITMAP_WORDS = BITMAP_WORDS + 2
};

/* A bit for each of CHUNK_WORDS * 64 positions. */
typedef uint64_t class_chunk __attribute__((vector_size(CHUNK_WORDS * 8), aligned(8), may_alias));

/* A distinct check: the bitmaps' word for the block's first positions, and how far to shift up. */
struct class_shift {
    uint32_t word, bits;
};

/* A trigger's checks, as indices of shifted chunks. Chunk 0 is the positions inside the block, and
 * fills the unused places. */
struct class_run {
    uint32_t chunks[PLAN_MAX_CHECKS];
};

/* 64 bytes, of which only those with a bit in `valid` are input. Of the others, those in `unseen`
 * are in every class, and the rest in those that allow a position outside the input. */
struct class_word {
    const uint8_t *bytes; /* Not read if `valid` is 0. */
    uint64_t valid, unseen;
};

/* Sets out[i * CLASS_BITMAP_WORDS + w] to the members of classes[i] among the bytes from w * 64. */
typedef void class_classify_words_fn(const struct hybrid_class *classes, size_t count,
                                     const uint8_t *data, size_t words, uint64_t *out);

struct class_kernels {
    class_classify_words_fn *classify_words;
    /* Sets out[i * CLASS_BITMAP_WORDS] to the members of classes[i]. */
    void (*classify)(const struct hybrid_class *classes, size_t count, struct class_word word,
                     uint64_t *out);
    /* Sets the first `len` positions of a chunk, which may be more than it has. */
    void (*begin)(size_t len, class_chunk *chunk);
    /* Sets chunks[i] by shifts[i]. `bitmaps` points at the chunk's words. */
    void (*shift)(const struct class_shift *shifts, size_t count, const uint64_t *bitmaps,
                  class_chunk *chunks);
    /* Lists the runs that pass their eager checks somewhere, and returns their number. */
    size_t (*select)(const struct class_run *runs, size_t count, const class_chunk *chunks,
                     uint32_t *listed);
    /* Keeps those of the list that pass all their checks somewhere, and sets out[i] to where. */
    size_t (*finish)(const struct class_run *runs, size_t count, const class_chunk *chunks,
                     uint32_t *listed, class_chunk *out);
};

/* The scalar kernels define the results. */
extern const struct class_kernels class_kernels_scalar, class_kernels_avx2;
class_classify_words_fn class_classify_words_avx512;

/* The fastest kernels that need no more than this instruction set. */
struct class_kernels class_kernels_for(enum isa isa);

/* ---- What each instruction set compiles for itself ---- */

static inline uint64_t class_word_fill(const struct hybrid_class *class, struct class_word word)
{
    return ~word.valid & (word.unseen | -(uint64_t) class->allowed.or_outside);
}

/* `some` gets a constant count of at most CLASSES_AT_ONCE. */
static ALWAYS_INLINE void class_classify_in_groups(const struct hybrid_class *classes, size_t count,
                                                   const uint8_t *data, size_t words, uint64_t *out,
                                                   class_classify_words_fn *some)
{
    _Static_assert(CLASSES_AT_ONCE == 4, "the remainders are written out");
    size_t i = 0;
    for (; i + CLASSES_AT_ONCE <= count; i += CLASSES_AT_ONCE)
        some(classes + i, CLASSES_AT_ONCE, data, words, out + i * CLASS_BITMAP_WORDS);
    if (count - i == 3)
        some(classes + i, 3, data, words, out + i * CLASS_BITMAP_WORDS);
    else if (count - i == 2)
        some(classes + i, 2, data, words, out + i * CLASS_BITMAP_WORDS);
    else if (count - i == 1)
        some(classes + i, 1, data, words, out + i * CLASS_BITMAP_WORDS);
}

static ALWAYS_INLINE size_t class_select_runs(const struct class_run *runs, size_t count,
                                              const class_chunk *chunks, uint32_t *listed,
                                              bool (*any)(const class_chunk *))
{
    _Static_assert(PLAN_EAGER_CHECKS == 4, "the checks are written out");
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const uint32_t *k = runs[i].chunks;
        class_chunk left = chunks[0] & chunks[k[0]] & chunks[k[1]] & chunks[k[2]] & chunks[k[3]];
        listed[kept] = (uint32_t)i;
        kept += any(&left);
    }
    return kept;
}

static ALWAYS_INLINE size_t class_finish_runs(const struct class_run *runs, size_t count,
                                              const class_chunk *chunks, uint32_t *listed,
                                              class_chunk *out, bool (*any)(const class_chunk *))
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        class_chunk left = chunks[0];
#pragma GCC unroll 12
        for (size_t k = 0; k < PLAN_MAX_CHECKS; k++)
            left &= chunks[runs[listed[i]].chunks[k]];
        listed[kept] = listed[i];
        out[kept] = left;
        kept += any(&left);
    }
    return kept;
}
#endif
