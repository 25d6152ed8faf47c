/* Two passes over each piece while it is in cache: JSON's escapes are undone, eight bytes at a time
 * where there are none, and then base64 is decoded in place. Neither pass makes the text longer. */
#include "proto/native/string_decoder.h"

#include <pthread.h>

/* What the read_ functions return in place of a length. */
enum {
    NEED_MORE = 0,
    INVALID = -1,
};

/* Reads \uXXXX, and returns its length. */
static int read_unit(const uint8_t *text, size_t len, uint32_t *unit)
{
    *unit = 0;
    for (size_t i = 0; i < 6; i++) {
        if (i == len)
            return NEED_MORE;
        if (i < 2 ? text[i] != (uint8_t) "\\u"[i] : ascii_hex_value(text[i]) < 0)
            return INVALID;
        if (i >= 2)
            *unit = *unit << 4 | (uint32_t)ascii_hex_value(text[i]);
    }
    return 6;
}

/* Reads one escape, or the two that make a surrogate pair, and returns the length. */
static int read_escape(const uint8_t *text, size_t len, uint32_t *point)
{
    static const uint8_t meanings[256] = {['"'] = '"',  ['\\'] = '\\', ['/'] = '/',  ['b'] = '\b',
                                          ['f'] = '\f', ['n'] = '\n',  ['r'] = '\r', ['t'] = '\t'};
    if (len >= 2 && meanings[text[1]]) {
        *point = meanings[text[1]];
        return 2;
    }
    int width = read_unit(text, len, point);
    if (width <= 0 || *point < 0xd800 || *point > 0xdfff)
        return width;
    if (*point >= 0xdc00)
        return INVALID;
    uint32_t low;
    width = read_unit(text + 6, len - 6, &low);
    if (width <= 0)
        return width;
    *point = 0x10000 + ((*point & 0x3ff) << 10 | (low & 0x3ff));
    return low >= 0xdc00 && low <= 0xdfff ? 12 : INVALID;
}

/* Reads one character that does not simply stand for itself, and returns its length. */
static int read_character(const uint8_t *text, size_t len, uint32_t *point)
{
    if (text[0] == '\\')
        return read_escape(text, len, point);
    if (text[0] < 0x20)
        return INVALID;
    size_t width = utf8_decode(text, len, point), tail = 1;
    if (width)
        return (int)width;
    while (tail < len && tail < 4 && utf8_is_continuation(text[tail]))
        tail++;
    return tail == len && tail < 4 ? NEED_MORE : INVALID;
}

static void refuse_character(const struct string_decoder *decoder, uint8_t first,
                             struct fault *fault)
{
    const char *what = first == '\\'  ? "an invalid escape or half a surrogate pair"
                       : first < 0x20 ? "a control character that is not escaped"
                                      : "bytes that are not UTF-8";
    fault_set(fault, FAULT_BAD_REQUEST, "'%s' holds %s%s", decoder->base64 ? "base64" : "data",
              what, decoder->base64 ? "" : "; send binary data with 'base64' or 'size'");
}

/* Appends the text to `out` with its escapes undone, and returns how much it used. It stops at
 * the end of the string, at a character that is cut short, or at a fault. */
static size_t unescape(const struct string_decoder *decoder, const uint8_t *text, size_t len,
                       struct buffer *out, struct fault *fault)
{
    assert(out->capacity - out->len >= len);
    uint8_t *to = (uint8_t *)out->data + out->len;
    size_t at = 0;
    while (at < len) {
        for (uint64_t word; at + 8 <= len; at += 8, to += 8) {
            memcpy(&word, text + at, 8);
            if (!json_word_is_plain(word))
                break;
            memcpy(to, &word, 8);
        }
        while (at < len && json_is_plain(text[at]))
            *to++ = text[at++];
        if (at == len || text[at] == '"' || text[at] == '\n')
            break;
        uint32_t point;
        int width = read_character(text + at, len - at, &point);
        if (width == INVALID)
            refuse_character(decoder, text[at], fault);
        if (width <= 0)
            break;
        to += utf8_encode(point, to);
        at += (size_t)width;
    }
    out->len = (size_t)(to - (uint8_t *)out->data);
    return at;
}

/* After a fault: finds the end of the string without decoding it. */
static size_t pass_over(const uint8_t *text, size_t len)
{
    size_t at = 0;
    while (at < len && text[at] != '"' && text[at] != '\n') {
        if (text[at] == '\\' && at + 1 == len)
            break;
        at += text[at] == '\\' && text[at + 1] != '\n' ? 2 : 1;
    }
    return at;
}

enum {
    NOT_A_DIGIT = 0xff
};
static uint8_t digit_values[256];
static pthread_once_t digit_values_once = PTHREAD_ONCE_INIT;

static void fill_digit_values(void)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    memset(digit_values, NOT_A_DIGIT, sizeof digit_values);
    for (uint8_t i = 0; i < 64; i++)
        digit_values[(uint8_t)digits[i]] = i;
}

/* Decodes whole groups of four digits, and returns how many digits that was. */
static size_t decode_groups(const uint8_t *from, size_t len, uint8_t *to)
{
    size_t at = 0;
    for (; at + 4 <= len; at += 4, to += 3) {
        uint32_t a = digit_values[from[at]], b = digit_values[from[at + 1]];
        uint32_t c = digit_values[from[at + 2]], d = digit_values[from[at + 3]];
        if ((a | b | c | d) == NOT_A_DIGIT)
            break;
        uint32_t bits = a << 18 | b << 12 | c << 6 | d;
        to[0] = (uint8_t)(bits >> 16);
        to[1] = (uint8_t)(bits >> 8);
        to[2] = (uint8_t)bits;
    }
    return at;
}

/* Decodes what follows `start` in place. Line breaks are allowed, and padding is optional. */
static void decode_base64(struct string_decoder *decoder, struct buffer *out, size_t start,
                          struct fault *fault)
{
    pthread_once(&digit_values_once, fill_digit_values);
    uint8_t *text = (uint8_t *)out->data;
    size_t to = start;
    for (size_t at = start; at < out->len && !fault->code;) {
        if (!decoder->digits) {
            size_t used = decode_groups(text + at, out->len - at, text + to);
            to += used / 4 * 3;
            if ((at += used) == out->len)
                break;
        }
        uint8_t c = text[at++];
        if (digit_values[c] != NOT_A_DIGIT && !decoder->padding) {
            decoder->bits = decoder->bits << 6 | digit_values[c];
            if (decoder->digits)
                text[to++] = (uint8_t)(decoder->bits >> (6 - 2 * decoder->digits));
            decoder->digits = (decoder->digits + 1) % 4;
        } else if (c == '=' && decoder->digits >= 2 && decoder->digits + decoder->padding < 4) {
            decoder->padding++;
        } else if (c != '\n' && c != '\r') {
            fault_set(fault, FAULT_BAD_REQUEST, "'base64' goes wrong after %zu decoded bytes", to);
        }
    }
    out->len = to;
}

size_t string_decoder_feed(struct string_decoder *decoder, const uint8_t *text, size_t len,
                           struct buffer *out, struct fault *fault)
{
    size_t start = out->len, used = 0;
    if (!fault->code && !buffer_reserve(out, len + 1))
        fault_nomem(fault);
    if (!fault->code) {
        used = unescape(decoder, text, len, out, fault);
        if (decoder->base64)
            decode_base64(decoder, out, start, fault);
    }
    if (fault->code)
        used += pass_over(text + used, len - used);
    decoder->ended = used < len && (text[used] == '"' || text[used] == '\n');
    if (decoder->ended && decoder->digits == 1)
        fault_set(fault, FAULT_BAD_REQUEST, "'base64' ends in the middle of a byte");
    return used;
}
