/* The portable kernels, which define what the others must find, and the choice among them. */
#include "core/engines/literal/sift.h"

static bool rare_passes(const struct rare_filter *filter, const uint8_t *at)
{
    bool passed = true;
    for (unsigned i = 0; i < RARE_BYTES; i++)
        passed &= (*(at - filter->distances[i]) | filter->case_bits[i]) == filter->values[i];
    return passed;
}

static size_t pass_scalar(const struct rare_filter *filter, const uint8_t *bytes, size_t len)
{
    size_t at = 0;
    while (at < len && !rare_passes(filter, bytes + at))
        at++;
    return at / 64 * 64;
}

static size_t rare_scalar(const struct rare_filter *filter, const uint8_t *block, size_t len,
                          struct candidates *out)
{
    size_t count = 0;
    for (size_t at = 0; at < len; at++) {
        out->probes[count] = (uint16_t)at;
        count += rare_passes(filter, block + at);
    }
    return count;
}

static size_t shuffle_scalar(const struct shuffle_filter *filter, const uint8_t *block, size_t len,
                             struct candidates *out)
{
    size_t count = 0;
    for (size_t at = 0; at < len; at++) {
        uint8_t verdict = UINT8_MAX;
        for (unsigned tap = 0; tap < filter->shape.taps; tap++) {
            uint8_t c = *(block + at - filter->distances[tap]);
            verdict &= filter->low[tap][c & ((1U << filter->index_bits) - 1)];
            if (tap < filter->shape.wide_taps)
                verdict &= filter->high[tap][c >> (8 - filter->index_bits)];
        }
        out->verdicts[at] = verdict;
        out->probes[count] = (uint16_t)at;
        count += verdict != 0;
    }
    return count;
}

/* The verdicts of eight probes. */
static uint64_t follow_links(const struct gram_filter *filter, const uint8_t *slots)
{
    uint64_t refused = word_at(slots);
    for (const struct gram_link *l = filter->links; l < filter->links + filter->link_count; l++)
        refused |= word_at(slots - l->distance) * l->factor & WORD_ONES * l->lane;
    return ~refused & WORD_ONES * filter->lanes;
}

static size_t gram_scalar(const struct gram_filter *filter, const uint8_t *block, size_t len,
                          struct candidates *out)
{
    const struct gram_filter f = *filter;
    uint8_t found[WINDOW_MAX + BLOCK_BYTES + 8], *slots = found + WINDOW_MAX;
    ptrdiff_t probes = (ptrdiff_t)((len + f.stride - 1) / f.stride), stride = f.stride;
    for (ptrdiff_t i = -(ptrdiff_t)f.reach; i < probes; i++)
        slots[i] = f.table[gram_slot(&f.hash, block + i * stride + 1 - f.len)];
    memset(slots + probes, UINT8_MAX, 8);
    size_t count = 0;
    for (ptrdiff_t first = 0; first < probes; first += 8) {
        for (uint64_t verdicts = follow_links(&f, slots + first); verdicts;) {
            unsigned i = (unsigned)__builtin_ctzll(verdicts) / 8;
            out->verdicts[first + i] = (uint8_t)(verdicts >> 8 * i);
            out->probes[count++] = (uint16_t)(first + i);
            verdicts &= ~((uint64_t)UINT8_MAX << 8 * i);
        }
    }
    return count;
}

static uint64_t gate_scalar(const struct gate *gate, const uint8_t *block, size_t len)
{
    uint64_t open = 0;
    unsigned run = 0;
    for (ptrdiff_t at = 1 - (ptrdiff_t)gate->run; at < (ptrdiff_t)len; at++) {
        uint8_t c = block[at];
        run = gate->rows[c >> 7][c & 15] >> (c >> 4 & 7) & 1 ? run + 1 : 0;
        if (run >= gate->run)
            open |= UINT64_C(1) << (size_t)at / 64;
    }
    return open;
}

static size_t run_scalar(const uint8_t *bytes, size_t len)
{
    size_t at = 0;
    while (at + 8 <= len && word_at(bytes + at) == WORD_ONES * bytes[0])
        at += 8;
    while (at < len && bytes[at] == bytes[0])
        at++;
    return at;
}

const struct kernels literal_kernels_scalar = {
    rare_scalar, shuffle_scalar, gram_scalar, gate_scalar, sift_keys, run_scalar, pass_scalar};

const struct kernels *literal_kernels(enum isa isa)
{
#ifdef RIFFLE_X86
    static const struct kernels *const by_isa[] = {[ISA_SCALAR] = &literal_kernels_scalar,
                                                   [ISA_AVX2] = &literal_kernels_avx2,
                                                   [ISA_AVX512] = &literal_kernels_avx512,
                                                   [ISA_VBMI] = &literal_kernels_vbmi};
    return by_isa[isa];
#else
    return &literal_kernels_scalar;
#endif
}
