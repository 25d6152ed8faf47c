/* Helpers for working on eight bytes at a time. A word holds its first byte in its lowest bits,
 * on every architecture. */
#ifndef RIFFLE_LITERAL_WORD_H
#define RIFFLE_LITERAL_WORD_H
#include "core/base/util.h"

/* A byte times WORD_ONES fills a word. WORD_MIXER is 2^64 over the golden ratio, the usual
 * factor of a multiplicative hash. */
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

/* A mask that keeps the first `len` bytes of a word, 1 to 8. With `fold` it also drops bit 0x20
 * of each, which makes the two cases of a letter equal, along with some other pairs of bytes. */
static inline uint64_t word_mask(unsigned len, bool fold)
{
    assert(len >= 1 && len <= 8);
    return WORD_ONES * (fold ? 0xdf : 0xff) >> (64 - 8 * len);
}

/* Returns 0x20 in each byte that is an ASCII letter, and 0 in the others. Each addition carries
 * into a byte's top bit exactly when the byte has reached a bound, so the two test a range. */
static inline uint64_t word_case_bits(uint64_t word)
{
    uint64_t lower = (word | WORD_ONES * 0x20) & WORD_ONES * 0x7f;
    uint64_t from_a = lower + WORD_ONES * (0x80 - 'a'), past_z = lower + WORD_ONES * (0x7f - 'z');
    return (from_a & ~past_z & ~word & WORD_ONES * 0x80) >> 2;
}

/* The number of set bits. The builtin would be a library call in a portable build. */
static inline unsigned word_bit_count(uint64_t word)
{
    word -= word >> 1 & WORD_ONES * 0x55;
    word = (word & WORD_ONES * 0x33) + (word >> 2 & WORD_ONES * 0x33);
    return (unsigned)(((word + (word >> 4)) & WORD_ONES * 0x0f) * WORD_ONES >> 56);
}

/* The least k with 2^k >= value. */
static inline unsigned bits_for(uint64_t value)
{
    return value <= 1 ? 0 : 64 - (unsigned)__builtin_clzll(value - 1);
}
#endif
