#include "core/engines/dfa/shuffle.h"

#include "core/engines/dfa/surveyors.h"

/* The first that fits is used. */
static const struct variant {
    enum isa isa;
    unsigned width;
    shuffle_kernel *kernel;
} variants[] = {
#ifdef RIFFLE_X86
    {ISA_AVX2, 16, shuffle_16_avx2},
    {ISA_VBMI, 64, shuffle_64_vbmi},
    {ISA_AVX2, 32, shuffle_32_avx2},
#endif
    {ISA_SCALAR, SHUFFLE_MAX_STATES, shuffle_scalar},
};

struct shuffle {
    struct surveyor surveyor;
    const struct variant *variant;
    uint8_t *columns;
    uint64_t moving; /* A bit for each state that does not absorb. */
    uint8_t identity[SHUFFLE_MAX_STATES];
};

uint64_t shuffle_scalar(const uint8_t *columns, size_t width, struct chunk *chunk, size_t from,
                        size_t to)
{
    uint64_t reports = 0;
    for (size_t lane = 0; lane < LANES; lane++) {
        uint8_t *vector = chunk->shuffle[lane];
        for (size_t at = from; at < to; at++) {
            const uint8_t *column = columns + chunk->text[lane * chunk->stride + at] * width;
            for (size_t i = 0; i < width; i++) {
                vector[i] = column[vector[i] & SHUFFLE_STATE];
                reports |= (uint64_t)(vector[i] / SHUFFLE_REPORTS) << i;
            }
        }
    }
    return reports;
}

unsigned shuffle_max_states(enum isa isa)
{
    unsigned most = 0;
    for (size_t i = 0; i < ARRAY_LEN(variants); i++) {
        if (variants[i].isa != ISA_SCALAR && variants[i].isa <= isa)
            most = MAX(most, variants[i].width);
    }
    return most;
}

static size_t begin(const struct surveyor *surveyor, void *scratch, struct chunk *chunk,
                    unsigned width)
{
    const struct shuffle *shuffle = (const struct shuffle *)surveyor;
    for (size_t lane = 0; lane < LANES; lane++)
        memcpy(chunk->shuffle[lane], shuffle->identity, SHUFFLE_MAX_STATES);
    return 0;
}

static bool follow(const struct surveyor *surveyor, struct chunk *chunk, size_t from, size_t to)
{
    const struct shuffle *shuffle = (const struct shuffle *)surveyor;
    const struct variant *variant = shuffle->variant;
    return variant->kernel(shuffle->columns, variant->width, chunk, from, to) & shuffle->moving;
}

static uint32_t common(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane)
{
    const uint8_t *vector = chunk->shuffle[lane];
    bool same = memcmp(vector, vector + 1, surveyor->machine->dfa.state_count - 1) == 0;
    return same ? vector[0] & SHUFFLE_STATE : SURVEY_OPEN;
}

static uint32_t apply(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane,
                      uint32_t entry)
{
    return chunk->shuffle[lane][entry] & SHUFFLE_STATE;
}

static void shuffle_free(struct surveyor *surveyor)
{
    free(((struct shuffle *)surveyor)->columns);
    free(surveyor);
}

static const struct surveyor_ops ops = {begin, follow, common, apply, shuffle_free};

static void fill_columns(struct shuffle *shuffle, const struct machine *machine)
{
    const struct table *table = &machine->table;
    for (uint32_t state = 0; state < machine->dfa.state_count; state++) {
        shuffle->identity[state] = (uint8_t)state;
        shuffle->moving |= (uint64_t) !(machine->traits[state] & TRAIT_ABSORBS) << state;
        for (size_t byte = 0; byte < 256; byte++) {
            int32_t row = table->column[byte][table->row_of[state]];
            shuffle->columns[byte * shuffle->variant->width + state] =
                (uint8_t)(table_state(table, row) | (row < 0 ? SHUFFLE_REPORTS : 0));
        }
    }
}

struct surveyor *shuffle_surveyor_new(const struct machine *machine, enum isa isa)
{
    const struct variant *variant = variants;
    while (variant->isa > isa || variant->width < machine->dfa.state_count)
        variant++;
    size_t bytes = 256 * (size_t)variant->width;
    struct shuffle *shuffle = calloc(1, sizeof *shuffle);
    uint8_t *columns = aligned_alloc(SHUFFLE_MAX_STATES, bytes);
    if (!shuffle || !columns) {
        free(shuffle);
        free(columns);
        return NULL;
    }
    shuffle->surveyor = (struct surveyor){
        .ops = &ops, .machine = machine, .bytes = sizeof *shuffle + bytes, .min_stride = 24};
    shuffle->variant = variant;
    shuffle->columns = memset(columns, 0, bytes);
    fill_columns(shuffle, machine);
    return &shuffle->surveyor;
}
