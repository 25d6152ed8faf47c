/* Eight bytes at a time. A word holds its first byte lowest on every architecture. */
#ifndef RIFFLE_LITERAL_WORD_H
#define RIFFLE_LITERAL_WORD_H
#include "core/base/util.h"

#define WORD_ONES UINT64_C(0x0101010101010101)
#define WORD_MIXER UINT64_C(0x9e3779b97f4a7c15)

static inline uint64_t word_at(const uint8_t *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

/* Keeps the first `len` bytes, 1 to 8, and with `fold` drops the bit that tells a letter's case. */
static inline uint64_t word_mask(unsigned len, bool fold)
{
    return WORD_ONES * (fold ? 0xdf : 0xff) >> (64 - 8 * len);
}

/* 0x20 in each byte that is an ASCII letter. */
static inline uint64_t word_case_bits(uint64_t word)
{
    uint64_t lower = (word | WORD_ONES * 0x20) & WORD_ONES * 0x7f;
    uint64_t from_a = lower + WORD_ONES * (0x80 - 'a'), past_z = lower + WORD_ONES * (0x7f - 'z');
    return (from_a & ~past_z & ~word & WORD_ONES * 0x80) >> 2;
}

/* The least k with 2^k >= value. */
static inline unsigned bits_for(uint64_t value)
{
    return value <= 1 ? 0 : 64 - (unsigned)__builtin_clzll(value - 1);
}
#endif
