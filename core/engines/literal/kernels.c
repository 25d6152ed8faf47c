/* The portable kernels, which define what the vector kernels must find, and the table that
 * chooses among them. filter.h gives each kernel's contract. */
#include "core/engines/literal/bloom_check.h"

static bool rare_passes(const struct rare_filter *filter, const uint8_t *at)
{
    bool passed = true;
    for (unsigned i = 0; i < RARE_BYTES; i++)
        passed &= (*(at - filter->distances[i]) | filter->case_bits[i]) == filter->values[i];
    return passed;
}

static size_t rare_skip_scalar(const struct rare_filter *filter, const uint8_t *bytes, size_t len)
{
    size_t at = 0;
    while (at < len && !rare_passes(filter, bytes + at))
        at++;
    return at / 64 * 64;
}

static size_t rare_scalar(const struct rare_filter *filter, const uint8_t *block, size_t len,
                          struct literal_candidates *out)
{
    size_t count = 0;
    for (size_t at = 0; at < len; at++) {
        out->samples[count] = (uint16_t)at;
        count += rare_passes(filter, block + at);
    }
    return count;
}

static size_t teddy_scalar(const struct teddy_filter *filter, const uint8_t *block, size_t len,
                           struct literal_candidates *out)
{
    size_t count = 0;
    for (size_t at = 0; at < len; at++) {
        uint8_t verdict = UINT8_MAX;
        for (unsigned mask = 0; mask < filter->shape.masks; mask++) {
            uint8_t c = *(block + at - filter->distances[mask]);
            verdict &= filter->low[mask][c & ((1U << filter->index_bits) - 1)];
            if (mask < filter->shape.wide_masks)
                verdict &= filter->high[mask][c >> (8 - filter->index_bits)];
        }
        out->verdicts[at] = verdict;
        out->samples[count] = (uint16_t)at;
        count += verdict != 0;
    }
    return count;
}

static size_t hashed_scalar(const struct hashed_filter *filter, const uint8_t *block, size_t len,
                            struct literal_candidates *out)
{
    size_t count = 0;
    for (size_t at = 0; at < len; at++) {
        uint8_t verdict = 0;
        for (unsigned form = 0, p = 0; form < HASHED_FORMS; form++) {
            for (; p < filter->form_ends[form]; p++) {
                uint8_t buckets = UINT8_MAX;
                for (unsigned m = 0; buckets && m < HASHED_MASKS; m++)
                    buckets &=
                        filter->planes[p]
                            .masks[m][hashed_slot(filter, hashed_forms[form][m], block + at)];
                verdict |= buckets ? (uint8_t)filter->verdicts[p] : 0;
            }
        }
        out->verdicts[at] = verdict;
        out->samples[count] = (uint16_t)at;
        count += verdict != 0;
    }
    return count;
}

/* Returns the verdicts of eight samples, given their bytes of the table. A link's multiplication
 * may carry bits into the next byte, but only below the bit that the mask keeps. */
static uint64_t follow_links(const struct gram_filter *filter, const uint8_t *slots)
{
    uint64_t ruled_out = word_at(slots);
    for (const struct gram_link *l = filter->links; l < filter->links + filter->link_count; l++)
        ruled_out |= word_at(slots - l->distance) * l->factor & WORD_ONES * l->bucket;
    return ~ruled_out & WORD_ONES * filter->buckets;
}

static size_t gram_scalar(const struct gram_filter *filter, const uint8_t *block, size_t len,
                          bool at_start, struct literal_candidates *out)
{
    const struct gram_filter f = *filter;
    uint8_t found[WINDOW_MAX + BLOCK_BYTES + 8], *slots = found + WINDOW_MAX;
    ptrdiff_t samples = (ptrdiff_t)((len + f.stride - 1) / f.stride), stride = f.stride;
    for (ptrdiff_t i = -(ptrdiff_t)f.reach; i < samples; i++)
        slots[i] =
            i < 0 && at_start ? UINT8_MAX : f.table[gram_slot(&f, block + i * stride + 1 - f.len)];
    memset(slots + samples, UINT8_MAX, 8);
    size_t count = 0;
    for (ptrdiff_t first = 0; first < samples; first += 8) {
        for (uint64_t verdicts = follow_links(&f, slots + first); verdicts;) {
            unsigned i = (unsigned)__builtin_ctzll(verdicts) / 8;
            out->verdicts[first + i] = (uint8_t)(verdicts >> 8 * i);
            out->samples[count++] = (uint16_t)(first + i);
            verdicts &= ~((uint64_t)UINT8_MAX << 8 * i);
        }
    }
    return count;
}

static uint64_t alphabet_scalar(const struct alphabet_skip *alphabet, const uint8_t *block,
                                size_t len)
{
    uint64_t open = 0;
    unsigned run = 0;
    for (ptrdiff_t at = 1 - (ptrdiff_t)alphabet->run; at < (ptrdiff_t)len; at++) {
        uint8_t c = block[at];
        run = alphabet->rows[c >> 7][c & 15] >> (c >> 4 & 7) & 1 ? run + 1 : 0;
        if (run >= alphabet->run)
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

static size_t required_skip_scalar(struct required_byte required, const uint8_t *bytes, size_t len)
{
    size_t at = 0;
    while (at < len && !required_byte_is(required, bytes[at]))
        at++;
    return at;
}

static uint64_t required_scalar(struct required_byte required, const uint8_t *block, size_t len)
{
    const size_t span = REQUIRED_REACH + 64;
    uint64_t open = 0;
    for (size_t at = 0; at < len; at += 64)
        open |= (uint64_t)(required_skip_scalar(required, block + at - REQUIRED_REACH, span) < span)
                << at / 64;
    return open;
}

static void pad_scalar(uint8_t *out, const uint8_t *bytes, size_t before, size_t len)
{
    memset(out - BLOCK_BEFORE, 0, BLOCK_BEFORE);
    memset(out + len, 0, BLOCK_AFTER);
    memcpy(out - before, bytes - before, before + len);
}

const struct literal_kernels literal_kernels_scalar = {
    .rare = rare_scalar,
    .teddy = teddy_scalar,
    .hashed = hashed_scalar,
    .gram = gram_scalar,
    .alphabet = alphabet_scalar,
    .required = required_scalar,
    .bloom_check = bloom_check_keys,
    .run = run_scalar,
    .rare_skip = rare_skip_scalar,
    .required_skip = required_skip_scalar,
    .pad = pad_scalar,
};

const struct literal_kernels *literal_kernels(enum isa isa)
{
#ifdef RIFFLE_X86
    static const struct literal_kernels *const by_isa[] = {[ISA_SCALAR] = &literal_kernels_scalar,
                                                           [ISA_AVX2] = &literal_kernels_avx2,
                                                           [ISA_AVX512] = &literal_kernels_avx512,
                                                           [ISA_VBMI] = &literal_kernels_vbmi};
    return by_isa[isa];
#else
    return &literal_kernels_scalar;
#endif
}
