/* The base64 decoder of the base64_decode keyword, the from_base64 transform and JSON fields. */
#include "core/ids/base64.h"

/* The six bits that a character stands for, or -1 if it is outside the alphabet. */
static int sextet(uint8_t c)
{
    if (ascii_is_letter(c))
        return c < 'a' ? c - 'A' : c - 'a' + 26;
    if (ascii_is_digit(c))
        return c - '0' + 52;
    return c == '+' ? 62 : c == '/' ? 63 : -1;
}

size_t ids_base64_decode(struct span text, enum ids_base64_mode mode, uint8_t *out)
{
    if (mode == IDS_BASE64_STRICT) {
        if (text.len % 4)
            return SIZE_MAX;
        for (int i = 0; i < 2 && text.len && text.data[text.len - 1] == '='; i++)
            text.len--;
    }
    size_t len = 0;
    /* The low `held` bits of `bits` have been read but not yet written. */
    unsigned bits = 0, held = 0;
    for (size_t i = 0; i < text.len; i++) {
        int value = sextet(text.data[i]);
        if (LIKELY(value >= 0)) {
            bits = (bits << 6 | (unsigned)value) & 0xfff;
            held += 6;
            if (held >= 8) {
                held -= 8;
                out[len++] = (uint8_t)(bits >> held);
            }
        } else if (mode == IDS_BASE64_STRICT) {
            return SIZE_MAX;
        } else if (text.data[i] == '=') {
            held = 0; /* Another padded piece may follow. */
        } else if (mode == IDS_BASE64_RFC4648) {
            break;
        }
    }
    assert(len <= ids_base64_room(text.len));
    return len;
}

struct span ids_base64_stored(struct span text, enum ids_base64_mode mode, struct arena *arena)
{
    uint8_t *out = arena_alloc(arena, ids_base64_room(text.len));
    size_t len = out ? ids_base64_decode(text, mode, out) : SIZE_MAX;
    return len == SIZE_MAX ? (struct span){0} : (struct span){out, len};
}
