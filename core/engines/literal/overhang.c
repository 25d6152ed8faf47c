#include "core/engines/literal/overhang.h"

enum {
    BITS_PER_WORD = 12, /* Of the filter, at least, for each word of a literal. */
    MOST_WORDS = 1 << 19
};

void overhang_filter_init(struct overhang_filter *filter, const struct literal *literals,
                          size_t count)
{
    *filter = (struct overhang_filter){0};
    uint64_t words = 0;
    for (size_t i = 0; i < count; i++)
        words += MAX(literals[i].len, OVERHANG_KEPT + 1U) - (OVERHANG_KEPT + 1);
    if (!words || words > MOST_WORDS)
        return;
    unsigned bits = bits_for(MAX(words * BITS_PER_WORD / 64, 8));
    filter->shift = 64 - bits;
    filter->words = calloc((size_t)1 << bits, sizeof *filter->words);
    for (size_t i = 0; filter->words && i < count; i++) {
        for (size_t consumed = OVERHANG_KEPT + 1; consumed < literals[i].len; consumed++) {
            uint64_t hash = overhang_hash(literals[i].bytes + consumed);
            filter->words[hash >> filter->shift] |= bloom_bits_of(hash);
        }
    }
}
