#include "core/automata/successors.h"

#include <xxhash.h>

bool narrow_table_init(struct narrow_table *table, const struct dfa *dfa)
{
    table->state_count = dfa->state_count;
    table->class_count = dfa->class_count;
    table->row_len = (table->class_count + TILE_CLASSES - 1) / TILE_CLASSES * TILE_CLASSES;
    /* An odd number of tiles keeps the columns out of each other's cache sets. */
    table->column_len = ((table->state_count + TILE_STATES - 1) / TILE_STATES | 1) * TILE_STATES;
    table->next = calloc(table->state_count * table->row_len, sizeof *table->next);
    for (uint32_t state = 0; table->next && state < dfa->state_count; state++) {
        for (uint32_t c = 0; c < dfa->class_count; c++)
            table->next[state * table->row_len + c] = (uint16_t)dfa_row(dfa, state)[c];
    }
    return table->next != NULL;
}

void successors_scalar(const struct narrow_table *table, const uint16_t *mapping, uint16_t *out)
{
    for (size_t c = 0; c < table->class_count; c++) {
        for (size_t state = 0; state < table->state_count; state++)
            out[c * table->column_len + state] = table->next[mapping[state] * table->row_len + c];
    }
}

uint64_t fingerprint_scalar(const uint16_t *mapping, size_t bytes)
{
    return XXH3_64bits(mapping, bytes);
}

void unpack_scalar(const uint16_t *palette, size_t palette_len, const uint8_t *indices,
                   size_t count, uint16_t *out)
{
    for (size_t i = 0; i < count; i++)
        out[i] = palette[indices[i]];
}

const struct sfa_kernels *sfa_kernels_for(enum isa isa)
{
    static const struct sfa_kernels scalar = {successors_scalar, fingerprint_scalar, unpack_scalar};
#ifdef RIFFLE_X86
    static const struct sfa_kernels avx2 = {successors_avx2, fingerprint_avx2, unpack_avx2};
    if (isa >= ISA_AVX2)
        return &avx2;
#endif
    return &scalar;
}
