#include "core/unpack/base64.h"

const uint8_t base64_codes[256] = {
    ['A'] = 1,  ['B'] = 2,  ['C'] = 3,  ['D'] = 4,  ['E'] = 5,  ['F'] = 6,  ['G'] = 7,  ['H'] = 8,
    ['I'] = 9,  ['J'] = 10, ['K'] = 11, ['L'] = 12, ['M'] = 13, ['N'] = 14, ['O'] = 15, ['P'] = 16,
    ['Q'] = 17, ['R'] = 18, ['S'] = 19, ['T'] = 20, ['U'] = 21, ['V'] = 22, ['W'] = 23, ['X'] = 24,
    ['Y'] = 25, ['Z'] = 26, ['a'] = 27, ['b'] = 28, ['c'] = 29, ['d'] = 30, ['e'] = 31, ['f'] = 32,
    ['g'] = 33, ['h'] = 34, ['i'] = 35, ['j'] = 36, ['k'] = 37, ['l'] = 38, ['m'] = 39, ['n'] = 40,
    ['o'] = 41, ['p'] = 42, ['q'] = 43, ['r'] = 44, ['s'] = 45, ['t'] = 46, ['u'] = 47, ['v'] = 48,
    ['w'] = 49, ['x'] = 50, ['y'] = 51, ['z'] = 52, ['0'] = 53, ['1'] = 54, ['2'] = 55, ['3'] = 56,
    ['4'] = 57, ['5'] = 58, ['6'] = 59, ['7'] = 60, ['8'] = 61, ['9'] = 62, ['+'] = 63, ['/'] = 64,
    ['-'] = 63, ['_'] = 64,
};

size_t base64_count_letters(struct span text)
{
    size_t len = 0;
    while (len < text.len && base64_is_letter(text.data[len]))
        len++;
    return len;
}

size_t base64_decode(struct base64_decoder *decoder, struct span text, uint8_t **out)
{
    struct base64_decoder state = *decoder;
    const uint8_t *at = text.data, *end = at + text.len;
    uint8_t *to = *out;
    while (at < end) {
        /* Whole groups are taken at once. A byte that is no letter sets a high bit of the group. */
        for (; !state.count && end - at >= 4; at += 4, to += 3) {
            uint32_t group = base64_value(at[0]) << 18 | base64_value(at[1]) << 12 |
                             base64_value(at[2]) << 6 | base64_value(at[3]);
            if (group >> 24)
                break;
            to[0] = (uint8_t)(group >> 16);
            to[1] = (uint8_t)(group >> 8);
            to[2] = (uint8_t)group;
        }
        if (at == end || !base64_is_letter(*at))
            break;
        state.bits = state.bits << 6 | base64_value(*at++);
        state.count += 6;
        if (state.count >= 8) {
            state.count -= 8;
            *to++ = (uint8_t)(state.bits >> state.count);
        }
    }
    *decoder = state;
    *out = to;
    return (size_t)(at - text.data);
}
