/* Enumeration by byte shuffles (see sheng.h): the scalar reference kernel, the choice of kernel,
 * and the tables. */
#include "core/engines/dfa/sheng.h"

#include "core/engines/dfa/enumerators.h"

/* The first variant that the CPU has and that is wide enough is used. */
static const struct sheng_variant {
    enum isa isa;
    unsigned width;
    sheng_kernel *kernel;
} variants[] = {
#ifdef RIFFLE_X86
    {ISA_AVX2, 16, sheng_16_avx2},
    {ISA_VBMI, 64, sheng_64_vbmi},
    {ISA_AVX2, 32, sheng_32_avx2},
#endif
    {ISA_SCALAR, SHENG_MAX_STATES, sheng_scalar},
};

struct sheng_enumerator {
    struct dfa_enumerator enumerator;
    const struct sheng_variant *variant;
    uint8_t *columns;
    uint64_t moving; /* A bit for each state that does not absorb. */
    uint8_t identity[SHENG_MAX_STATES];
};

uint64_t sheng_scalar(const uint8_t *columns, size_t width, struct dfa_chunk *chunk, size_t from,
                      size_t to)
{
    assert(width <= SHENG_MAX_STATES && to <= chunk->stride);
    uint64_t reports = 0;
    for (size_t lane = 0; lane < DFA_LANES; lane++) {
        uint8_t *vector = chunk->sheng[lane];
        for (size_t at = from; at < to; at++) {
            const uint8_t *column = columns + chunk->text[lane * chunk->stride + at] * width;
            for (size_t i = 0; i < width; i++) {
                vector[i] = column[vector[i] & SHENG_STATE];
                reports |= (uint64_t)(vector[i] / SHENG_REPORTS) << i;
            }
        }
    }
    return reports;
}

unsigned sheng_max_states(enum isa isa)
{
    unsigned most = 0;
    for (size_t i = 0; i < ARRAY_LEN(variants); i++) {
        if (variants[i].isa != ISA_SCALAR && variants[i].isa <= isa)
            most = MAX(most, variants[i].width);
    }
    return most;
}

static size_t begin(const struct dfa_enumerator *enumerator, void *scratch, struct dfa_chunk *chunk,
                    unsigned width)
{
    const struct sheng_enumerator *sheng = (const struct sheng_enumerator *)enumerator;
    for (size_t lane = 0; lane < DFA_LANES; lane++)
        memcpy(chunk->sheng[lane], sheng->identity, SHENG_MAX_STATES);
    return 0;
}

static bool follow(const struct dfa_enumerator *enumerator, struct dfa_chunk *chunk, size_t from,
                   size_t to)
{
    const struct sheng_enumerator *sheng = (const struct sheng_enumerator *)enumerator;
    const struct sheng_variant *variant = sheng->variant;
    return variant->kernel(sheng->columns, variant->width, chunk, from, to) & sheng->moving;
}

static uint32_t common(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                       size_t lane)
{
    const uint8_t *vector = chunk->sheng[lane];
    bool same = memcmp(vector, vector + 1, enumerator->exec->dfa.state_count - 1) == 0;
    return same ? vector[0] & SHENG_STATE : DFA_NOT_CONVERGED;
}

static uint32_t apply(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                      size_t lane, uint32_t entry)
{
    return chunk->sheng[lane][entry] & SHENG_STATE;
}

static void sheng_free(struct dfa_enumerator *enumerator)
{
    free(((struct sheng_enumerator *)enumerator)->columns);
    free(enumerator);
}

static const struct dfa_enumerator_ops ops = {begin, follow, common, apply, sheng_free};

static void fill_columns(struct sheng_enumerator *sheng, const struct dfa_exec *exec)
{
    const struct dfa_table *table = &exec->table;
    for (uint32_t state = 0; state < exec->dfa.state_count; state++) {
        sheng->identity[state] = (uint8_t)state;
        sheng->moving |= (uint64_t) !(exec->traits[state] & TRAIT_ABSORBS) << state;
        for (size_t byte = 0; byte < 256; byte++) {
            int32_t row = table->column[byte][table->row_of[state]];
            sheng->columns[byte * sheng->variant->width + state] =
                (uint8_t)(dfa_table_state(table, row) | (row < 0 ? SHENG_REPORTS : 0));
        }
    }
}

struct dfa_enumerator *sheng_enumerator_new(const struct dfa_exec *exec, enum isa isa)
{
    assert(exec->dfa.state_count <= SHENG_MAX_STATES);
    const struct sheng_variant *variant = variants;
    while (variant->isa > isa || variant->width < exec->dfa.state_count)
        variant++;
    size_t bytes = 256 * (size_t)variant->width;
    struct sheng_enumerator *sheng = calloc(1, sizeof *sheng);
    uint8_t *columns = aligned_alloc(SHENG_MAX_STATES, bytes);
    if (!sheng || !columns) {
        free(sheng);
        free(columns);
        return NULL;
    }
    sheng->enumerator = (struct dfa_enumerator){
        .ops = &ops, .exec = exec, .bytes = sizeof *sheng + bytes, .min_stride = 24};
    sheng->variant = variant;
    sheng->columns = memset(columns, 0, bytes);
    fill_columns(sheng, exec);
    return &sheng->enumerator;
}
