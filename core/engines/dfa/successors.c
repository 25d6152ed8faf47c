/* The scalar reference kernels of successors.h, the table that all kernels read, and the choice
 * among them. */
#include "core/engines/dfa/successors.h"

#include <xxhash.h>

bool successors_table_init(struct successors_table *table, const struct dfa *dfa)
{
    assert(dfa->state_count <= UINT16_MAX + 1);
    table->state_count = dfa->state_count;
    table->class_count = dfa->class_count;
    table->row_len = (table->class_count + TILE_CLASSES - 1) / TILE_CLASSES * TILE_CLASSES;
    /* An odd number of tiles keeps the columns out of each other's cache sets. */
    table->column_len = ((table->state_count + TILE_STATES - 1) / TILE_STATES | 1) * TILE_STATES;
    size_t cells = table->column_len * table->row_len;
    table->next = calloc(2 * cells + table->column_len, sizeof *table->next);
    if (!table->next)
        return false;
    table->columns = table->next + cells;
    table->keys = table->columns + cells;
    for (uint32_t state = 0; state < dfa->state_count; state++) {
        for (uint32_t c = 0; c < dfa->class_count; c++) {
            table->next[state * table->row_len + c] = (uint16_t)dfa_row(dfa, state)[c];
            table->columns[c * table->column_len + state] = (uint16_t)dfa_row(dfa, state)[c];
        }
    }
    for (size_t i = 0; i < table->column_len; i++)
        table->keys[i] = (uint16_t)XXH3_64bits(&i, sizeof i);
    return true;
}

void successors_scalar(const struct successors_table *table, const uint16_t *mapping, uint16_t *out)
{
    for (size_t c = 0; c < table->class_count; c++)
        successor_of(table, mapping, c, out + c * table->column_len);
}

static uint64_t keyed_product(const uint16_t *elements, const uint16_t *keys)
{
    uint64_t words, key;
    memcpy(&words, elements, sizeof words);
    memcpy(&key, keys, sizeof key);
    words ^= key;
    return (words >> 32) * (uint32_t)words;
}

/* The last tile is padded with zeros, so that the result equals the vector kernel's. */
static uint64_t fingerprint_of(const struct successors_table *table, const uint16_t *mapping)
{
    enum {
        STEP = sizeof(uint64_t) / sizeof *mapping
    };
    size_t whole = table->state_count / TILE_STATES * TILE_STATES;
    uint16_t rest[TILE_STATES] = {0};
    uint64_t sum = 0;
    memcpy(rest, mapping + whole, (table->state_count - whole) * sizeof *rest);
    for (size_t i = 0; i < whole; i += STEP)
        sum += keyed_product(mapping + i, table->keys + i);
    for (size_t i = 0; whole < table->state_count && i < TILE_STATES; i += STEP)
        sum += keyed_product(rest + i, table->keys + whole + i);
    return fingerprint_finish(sum);
}

void fingerprint_scalar(const struct successors_table *table, const uint16_t *mappings,
                        size_t count, uint64_t *out)
{
    for (size_t i = 0; i < count; i++)
        out[i] = fingerprint_of(table, mappings + i * table->column_len);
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
