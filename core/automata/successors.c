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

successors_kernel *successors_for(enum isa isa)
{
#ifdef RIFFLE_X86
    if (isa >= ISA_AVX2)
        return successors_avx2;
#endif
    return successors_scalar;
}

fingerprint_kernel *fingerprint_for(enum isa isa)
{
#ifdef RIFFLE_X86
    if (isa >= ISA_AVX2)
        return fingerprint_avx2;
#endif
    return fingerprint_scalar;
}
