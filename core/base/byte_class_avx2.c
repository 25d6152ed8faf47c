/* The byte class kernels for AVX2, which test 32 bytes with three shuffles: two look up each
 * byte's row of the class, and one turns its high nibble into the bit to test in that row.
 *
 * An input's last bytes are read by one more vector that overlaps the one before it, so nothing
 * is read past the end. Inputs that are too short for that go to the scalar kernels. */
#include <immintrin.h>

#include "core/base/byte_class.h"

/* The rows for the bytes below 0x80 and for those from 0x80, each repeated in both halves of a
 * vector, since a shuffle looks only within its own half. */
struct class_tables {
    __m256i low, high;
};

static inline struct class_tables load_tables(const struct byte_class *class)
{
    return (struct class_tables){
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)class->rows)),
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)(class->rows + 16))),
    };
}

/* Returns a bit for each of the 32 bytes that is in the class. A shuffle gives zero where the
 * index has its top bit set, so each table answers only for its own bytes. `ascii` says that the
 * class has no byte from 0x80, which saves a shuffle. */
static ALWAYS_INLINE uint32_t members(struct class_tables tables, const uint8_t *data, bool ascii)
{
    const __m256i powers = _mm256_set1_epi64x((long long)UINT64_C(0x8040201008040201));
    __m256i bytes = _mm256_loadu_si256((const __m256i *)data);
    __m256i row = _mm256_shuffle_epi8(tables.low, bytes);
    if (!ascii)
        row = _mm256_or_si256(
            row, _mm256_shuffle_epi8(tables.high, _mm256_xor_si256(bytes, _mm256_set1_epi8(-128))));
    __m256i bit = _mm256_shuffle_epi8(
        powers, _mm256_and_si256(_mm256_srli_epi16(bytes, 4), _mm256_set1_epi8(15)));
    return (uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi8(_mm256_and_si256(row, bit), bit));
}

static size_t find(const struct byte_class *class, const uint8_t *data, size_t len)
{
    if (len < 32)
        return byte_kernels_scalar.find(class, data, len);
    struct class_tables tables = load_tables(class);
    for (size_t at = 0; at < len - 32; at += 32) {
        uint32_t found = members(tables, data + at, false);
        if (found)
            return at + _tzcnt_u32(found);
    }
    return len - 32 + _tzcnt_u32(members(tables, data + len - 32, false));
}

static size_t find_last(const struct byte_class *class, const uint8_t *data, size_t len)
{
    if (len < 32)
        return byte_kernels_scalar.find_last(class, data, len);
    struct class_tables tables = load_tables(class);
    for (; len > 32; len -= 32) {
        uint32_t found = members(tables, data + len - 32, false);
        if (found)
            return len - (size_t)__builtin_clz(found);
    }
    uint32_t found = members(tables, data, false);
    return found ? 32 - (size_t)__builtin_clz(found) : 0;
}

static ALWAYS_INLINE uint64_t members_of_64(struct class_tables tables, const uint8_t *data,
                                            bool ascii)
{
    return members(tables, data, ascii) | (uint64_t)members(tables, data + 32, ascii) << 32;
}

static void classify(const struct byte_class *class, const uint8_t *data, size_t len,
                     uint64_t *bits)
{
    if (len < 64) {
        byte_kernels_scalar.classify(class, data, len, bits);
        return;
    }
    struct class_tables tables = load_tables(class);
    if (_mm256_testz_si256(tables.high, tables.high)) {
        for (size_t i = 0; i < len / 64; i++)
            bits[i] = members_of_64(tables, data + i * 64, true);
    } else {
        for (size_t i = 0; i < len / 64; i++)
            bits[i] = members_of_64(tables, data + i * 64, false);
    }
    if (len % 64)
        bits[len / 64] = members_of_64(tables, data + len - 64, false) >> (64 - len % 64);
}

static uint64_t and_shifted(uint64_t *out, const uint64_t *in, const uint64_t *bits, unsigned shift,
                            size_t words)
{
    assert(shift < 64 && words % 8 == 0 && words <= BITMAP_WORDS);
    const __m256i up = _mm256_set1_epi64x(shift), down = _mm256_set1_epi64x(64 - shift);
    uint64_t empty = 0;
    for (size_t i = words; i > 0;) {
        i -= 4;
        __m256i moved = _mm256_or_si256(
            _mm256_sllv_epi64(_mm256_loadu_si256((const __m256i *)(bits + i)), up),
            _mm256_srlv_epi64(_mm256_loadu_si256((const __m256i *)(bits + i - 1)), down));
        __m256i kept = _mm256_and_si256(moved, _mm256_loadu_si256((const __m256i *)(in + i)));
        _mm256_storeu_si256((__m256i *)(out + i), kept);
        __m256i zero = _mm256_cmpeq_epi64(kept, _mm256_setzero_si256());
        empty = empty << 4 | (unsigned)_mm256_movemask_pd(_mm256_castsi256_pd(zero));
    }
    return _bzhi_u64(~empty, (unsigned)words);
}

const struct byte_kernels byte_kernels_avx2 = {find, find_last, classify, and_shifted};
