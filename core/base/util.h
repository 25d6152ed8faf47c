/* Small helpers that every module uses: macros, growing arrays, and ASCII tests that ignore the
 * locale. */
#ifndef RIFFLE_BASE_UTIL_H
#define RIFFLE_BASE_UTIL_H
#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define ARRAY_LEN(a) (sizeof(a) / sizeof((a)[0]))
#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif
#define LIKELY(x) __builtin_expect(!!(x), 1)
#define UNLIKELY(x) __builtin_expect(!!(x), 0)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define PRINTF_LIKE(format_at, first) __attribute__((format(printf, format_at, first)))

/* Makes room for `need` elements of `size` bytes in the malloc'd array whose pointer lies at
 * `array_address`. The array grows by at least half, so appending takes constant time on
 * average, and it may move. Returns false when out of memory; the array is then unchanged. */
static inline bool array_reserve(void *array_address, size_t *capacity, size_t need, size_t size)
{
    if (need <= *capacity)
        return true;
    size_t grown = MAX(MAX(need, (size_t)8), *capacity + *capacity / 2);
    if (grown > SIZE_MAX / size)
        return false;
    void *array;
    memcpy(&array, array_address, sizeof array);
    array = realloc(array, grown * size);
    if (!array)
        return false;
    memcpy(array_address, &array, sizeof array);
    *capacity = grown;
    return true;
}
#define ARRAY_RESERVE(array, capacity, need)                                                       \
    array_reserve(&(array), &(capacity), need, sizeof *(array))

static inline uint8_t ascii_lower(uint8_t c)
{
    return (uint8_t)(c - 'A') < 26 ? c | 0x20 : c;
}

static inline bool ascii_is_letter(uint8_t c)
{
    return (uint8_t)((c | 0x20) - 'a') < 26;
}

static inline bool ascii_is_digit(uint8_t c)
{
    return (uint8_t)(c - '0') < 10;
}

/* Whether a regex's \w matches the byte. */
static inline bool ascii_is_word(uint8_t c)
{
    return ascii_is_letter(c) || ascii_is_digit(c) || c == '_';
}

/* The value of a hex digit of either case, or -1 when c is none. */
static inline int ascii_hex_value(uint8_t c)
{
    if (ascii_is_digit(c))
        return c - '0';
    return (uint8_t)((c | 0x20) - 'a') < 6 ? (c | 0x20) - 'a' + 10 : -1;
}
#endif
