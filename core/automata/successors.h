/* Kernels of SFA construction: a mapping's successors, its fingerprint and its unpacking.
 *
 * Take the DFA's rows in the order that a mapping names them. Column c of that matrix is the
 * mapping's successor on class c, so one transposition gives them all and reads whole rows. */
#ifndef RIFFLE_AUTOMATA_SUCCESSORS_H
#define RIFFLE_AUTOMATA_SUCCESSORS_H
#include "core/automata/dfa.h"
#include "core/base/cpu.h"

enum {
    TILE_CLASSES = 8,
    TILE_STATES = 16,
};

/* A DFA's table in 16 bits. */
struct narrow_table {
    uint16_t *next; /* [state * row_len + class] */
    size_t state_count, class_count;
    size_t row_len;    /* class_count, rounded up to whole tiles. */
    size_t column_len; /* At least state_count, in whole tiles. */
};

/* False when out of memory. The caller frees table->next. */
RIFFLE_MUST_USE bool narrow_table_init(struct narrow_table *table, const struct dfa *dfa);

/* Writes successor c at out + c * column_len. `out` has room for row_len of them. */
typedef void successors_kernel(const struct narrow_table *table, const uint16_t *mapping,
                               uint16_t *out);
successors_kernel successors_scalar, successors_avx2;

/* XXH3, which has the same value on every instruction set. */
typedef uint64_t fingerprint_kernel(const uint16_t *mapping, size_t bytes);
fingerprint_kernel fingerprint_scalar, fingerprint_avx2;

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
