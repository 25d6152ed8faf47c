/* The kernels that look for signs of base64 (base64_search.c says what those are).
 *
 * A text is read in windows of 64 bytes that begin 48 bytes apart. So any 16 bytes lie wholly in
 * some window, and a window is judged by itself, from masks with a bit for each of its bytes. Most
 * windows lack 16 letters in a row, and are dismissed by the first mask alone. */
#ifndef RIFFLE_UNPACK_BASE64_SIGNS_H
#define RIFFLE_UNPACK_BASE64_SIGNS_H
#include "core/base/cpu.h"
#include "core/base/util.h"

enum {
    SIGN_WINDOW_BYTES = 64,
    SIGN_STRIDE = 48,
    SIGN_MAX_WINDOWS = 64,
};

/* Each bit marks the first of 16 letters. */
struct base64_sign {
    size_t window;
    uint64_t text;   /* They may decode to ASCII. All that do are marked. */
    uint64_t binary; /* They begin a stretch that may be long, amid capitals and small letters. */
};

/* Reads `windows` <= SIGN_MAX_WINDOWS windows, writes those with a sign, and returns how many. */
typedef size_t base64_sign_kernel(const uint8_t *data, size_t windows, struct base64_sign *out);
base64_sign_kernel base64_signs_scalar, base64_signs_avx2, base64_signs_avx512;
base64_sign_kernel *base64_signs_for(enum isa isa);

/* ---- What the kernels share ---- */

/* A byte is a letter if the entries for its two nibbles have a bit in common. Adding the shift for
 * its high nibble gives its value, or for + / - and _ a value with no more bits set than theirs. */
#define SIGN_LOW_NIBBLES 26, 30, 30, 30, 30, 30, 30, 30, 30, 30, 28, 5, 4, 5, 4, 13
#define SIGN_HIGH_NIBBLES 0, 0, 1, 2, 4, 8, 4, 16, 0, 0, 0, 0, 0, 0, 0, 0
#define SIGN_VALUE_SHIFTS 0, 0, 15, 4, -65, -65, -71, -71, 0, 0, 0, 0, 0, 0, 0, 0

/* Masks of a window. They have a meaning only where it has letters. */
struct sign_masks {
    uint64_t value_bit5, value_bit3, value_bit1;
    uint64_t capitals, small;
};

/* Marks the first of every 16 set bits in a row. */
static ALWAYS_INLINE uint64_t sign_sixteens(uint64_t bits)
{
    bits &= bits >> 1;
    bits &= bits >> 2;
    bits &= bits >> 4;
    return bits & bits >> 8;
}

/* The windows that have 16 letters in a row, as parallel arrays, so that the compiler can judge
 * several at once. */
struct sign_table {
    uint64_t letters[SIGN_MAX_WINDOWS], capitals[SIGN_MAX_WINDOWS], small[SIGN_MAX_WINDOWS];
    uint64_t not_ascii[SIGN_MAX_WINDOWS]; /* The group of letters that begins here is not. */
    uint64_t text[SIGN_MAX_WINDOWS], binary[SIGN_MAX_WINDOWS];
};

/* Fills a row's `text` and `binary`, and returns whether either has a bit. */
static ALWAYS_INLINE uint64_t sign_judge(struct sign_table *table, size_t row)
{
    uint64_t sixteens = sign_sixteens(table->letters[row]), covered = sixteens;
    covered |= covered << 1;
    covered |= covered << 2;
    covered |= covered << 4;
    covered |= covered << 8;
    uint64_t not_ascii = table->not_ascii[row];
    not_ascii |= not_ascii >> 4;
    not_ascii |= not_ascii >> 8;
    /* 40 letters in a row lie within the window, or reach one of its ends. */
    uint64_t may_be_long =
        (sixteens & sixteens >> 16 & sixteens >> 24) | (covered & (UINT64_C(1) << 63 | 1));
    uint64_t fourth_capital = covered & table->capitals[row];
    fourth_capital &= fourth_capital - 1;
    fourth_capital &= fourth_capital - 1;
    fourth_capital &= fourth_capital - 1;
    uint64_t binary = covered & ~(covered << 1);
    binary &= may_be_long ? UINT64_MAX : 0;
    binary &= fourth_capital ? UINT64_MAX : 0;
    binary &= covered & table->small[row] ? UINT64_MAX : 0;
    table->binary[row] = binary;
    table->text[row] = sixteens & ~not_ascii & ((UINT64_C(1) << SIGN_STRIDE) - 1);
    return (table->text[row] | binary) != 0;
}

/* The body of each kernel. No branch in it depends on a window's bytes, except the end of a loop.
 */
static ALWAYS_INLINE size_t sign_search(const uint8_t *data, size_t windows,
                                        struct base64_sign *out,
                                        uint64_t (*letters_of)(const uint8_t *),
                                        struct sign_masks (*masks_of)(const uint8_t *))
{
    assert(windows <= SIGN_MAX_WINDOWS);
    uint64_t letters[SIGN_MAX_WINDOWS], worthy = 0, signs = 0, rows = 0;
    for (size_t i = 0; i < windows; i++)
        letters[i] = letters_of(data + i * SIGN_STRIDE);
    for (uint64_t i = 0; i < windows; i++)
        worthy |= (uint64_t)(sign_sixteens(letters[i]) != 0) << i;
    if (!worthy)
        return 0;

    struct sign_table table;
    uint8_t window_of[SIGN_MAX_WINDOWS];
    for (; worthy; worthy &= worthy - 1, rows++) {
        size_t i = (size_t)__builtin_ctzll(worthy);
        const struct sign_masks masks = masks_of(data + i * SIGN_STRIDE);
        window_of[rows] = (uint8_t)i;
        table.letters[rows] = letters[i];
        table.capitals[rows] = masks.capitals;
        table.small[rows] = masks.small;
        table.not_ascii[rows] = masks.value_bit5 | masks.value_bit3 >> 1 | masks.value_bit1 >> 2;
    }
    for (uint64_t row = 0; row < rows; row++)
        signs |= sign_judge(&table, row) << row;

    size_t count = 0;
    for (; signs; signs &= signs - 1) {
        size_t row = (size_t)__builtin_ctzll(signs);
        out[count++] = (struct base64_sign){window_of[row], table.text[row], table.binary[row]};
    }
    return count;
}
#endif
