/* Reading and writing UTF-8 as RFC 3629 defines it. Overlong forms, surrogates and values past
 * U+10FFFF are not well formed, which is also how PCRE2 and JSON parsers see them. */
#ifndef RIFFLE_BASE_UTF8_H
#define RIFFLE_BASE_UTF8_H
#include "core/base/util.h"

enum {
    UTF8_MAX_BYTES = 4 /* The longest encoding of one character. */
};

/* Whether the byte can only stand inside a character, after its first byte. */
static inline bool utf8_is_continuation(uint8_t byte)
{
    return (byte & 0xc0) == 0x80;
}

/* Whether the code point is a Unicode scalar value, the only kind that UTF-8 can hold. */
static inline bool utf8_is_scalar(uint32_t point)
{
    return point <= 0x10ffff && (point < 0xd800 || point > 0xdfff);
}

/* Reads the character at the start of `text`, which has len > 0 bytes. Returns its length and
 * stores its code point in *point. When the character is ill-formed or cut short, returns 0 and
 * stores the first byte. */
static inline size_t utf8_decode(const uint8_t *text, size_t len, uint32_t *point)
{
    /* By length, the least value that has no shorter form. */
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    assert(len > 0);
    *point = text[0];
    if (text[0] < 0x80)
        return 1;
    size_t need = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
    if (text[0] < 0xc2 || text[0] > 0xf4 || need > len)
        return 0;
    uint32_t value = text[0] & (0x7fU >> need);
    for (size_t i = 1; i < need; i++) {
        if (!utf8_is_continuation(text[i]))
            return 0;
        value = value << 6 | (text[i] & 0x3f);
    }
    if (value < least[need] || !utf8_is_scalar(value))
        return 0;
    *point = value;
    return need;
}

/* Writes the code point to `out` and returns its length, which is at most UTF8_MAX_BYTES. A
 * surrogate gets three bytes like its neighbours, which utf8_decode() then refuses. */
static inline size_t utf8_encode(uint32_t point, uint8_t *out)
{
    /* By length, the marker bits of the first byte. */
    static const uint8_t lead[] = {0, 0, 0xc0, 0xe0, 0xf0};
    assert(point <= 0x10ffff);
    size_t len = 1 + (size_t)((point >= 0x80) + (point >= 0x800) + (point >= 0x10000));
    for (size_t i = len - 1; i > 0; i--, point >>= 6)
        out[i] = 0x80 | (point & 0x3f);
    out[0] = (uint8_t)(lead[len] | point);
    return len;
}
#endif
