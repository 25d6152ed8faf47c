/* The kernels of SFA construction: a mapping's successors, its fingerprint and its unpacking.
 *
 * List the DFA's rows in the order that a mapping names them. Column c of that matrix is the
 * mapping's successor on class c. So one transposition gives all the successors, and it reads
 * whole rows instead of single cells. */
#ifndef RIFFLE_DFA_SUCCESSORS_H
#define RIFFLE_DFA_SUCCESSORS_H
#include "core/base/cpu.h"
#include "core/engines/dfa/dfa.h"

enum {
    /* The part of that matrix that AVX2 transposes at a time. */
    TILE_CLASSES = 8,
    TILE_STATES = 16,
};

/* A DFA's table in 16 bits. */
struct successors_table {
    uint16_t *next;    /* [state * row_len + class] */
    uint16_t *columns; /* [class * column_len + state] */
    uint16_t *keys;    /* column_len random numbers, for fingerprints. */
    size_t state_count, class_count;
    size_t row_len;    /* class_count, rounded up to whole tiles. */
    size_t column_len; /* At least state_count, in whole tiles. */
};

/* False when out of memory. The caller frees table->next. */
RIFFLE_MUST_USE bool successors_table_init(struct successors_table *table, const struct dfa *dfa);

/* Writes the mapping's successor on class c alone, without transposition. */
static inline void successor_of(const struct successors_table *table, const uint16_t *mapping,
                                size_t c, uint16_t *out)
{
    const uint16_t *column = table->columns + c * table->column_len;
#pragma GCC unroll 8
    for (size_t state = 0; state < table->state_count; state++)
        out[state] = column[mapping[state]];
}

/* Writes successor c at out + c * column_len. `out` has room for row_len of them. */
typedef void successors_kernel(const struct successors_table *table, const uint16_t *mapping,
                               uint16_t *out);
successors_kernel successors_scalar, successors_avx2;

/* NH, the universal hash of UMAC: a sum of products of keyed words. Takes `count` mappings that lie
 * column_len apart. What lies between them is readable, and does not count. */
typedef void fingerprint_kernel(const struct successors_table *table, const uint16_t *mappings,
                                size_t count, uint64_t *out);
fingerprint_kernel fingerprint_scalar, fingerprint_avx2;

/* The sum's top bits choose a slot, so all of it has to reach them. */
static inline uint64_t fingerprint_finish(uint64_t sum)
{
    return (sum ^ sum >> 32) * UINT64_C(0x9e3779b97f4a7c15);
}

/* Writes palette[indices[i]] for each i below count. */
typedef void unpack_kernel(const uint16_t *palette, size_t palette_len, const uint8_t *indices,
                           size_t count, uint16_t *out);
unpack_kernel unpack_scalar, unpack_avx2;

struct sfa_kernels {
    successors_kernel *successors;
    fingerprint_kernel *fingerprint;
    unpack_kernel *unpack;
};
const struct sfa_kernels *sfa_kernels_for(enum isa isa);
#endif
