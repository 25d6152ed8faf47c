/* Lists give international names as people read them, and traffic carries them as xn-- labels.
 * This is the encoder of RFC 3492. It does not normalise, and folds only the basic capitals of
 * Latin, Greek and Cyrillic. */
#include "core/base/utf8.h"
#include "core/rules/indicators/parser.h"

enum {
    BASE = 36,
    LEAST_THRESHOLD = 1,
    MOST_THRESHOLD = 26,
    MAX_POINTS = 63, /* A label of the DNS has no more bytes than this. */
};

struct punycode_out {
    uint8_t *bytes;
    size_t len, size; /* len counts on past size. */
};

static void put(struct punycode_out *out, uint32_t byte)
{
    if (out->len < out->size)
        out->bytes[out->len] = (uint8_t)byte;
    out->len++;
}

static void put_digit(struct punycode_out *out, uint32_t digit)
{
    put(out, digit < 26 ? 'a' + digit : '0' + digit - 26);
}

static void put_delta(struct punycode_out *out, uint32_t delta, uint32_t bias)
{
    for (uint32_t k = BASE;; k += BASE) {
        uint32_t threshold = k <= bias ? LEAST_THRESHOLD : MIN(k - bias, (uint32_t)MOST_THRESHOLD);
        if (delta < threshold)
            break;
        put_digit(out, threshold + (delta - threshold) % (BASE - threshold));
        delta = (delta - threshold) / (BASE - threshold);
    }
    put_digit(out, delta);
}

/* The bias adaptation of section 6.1, with its constants. */
static uint32_t next_bias(uint32_t delta, uint32_t done, bool first)
{
    uint32_t k = 0;
    delta /= first ? 700 : 2;
    for (delta += delta / done; delta > (BASE - LEAST_THRESHOLD) * MOST_THRESHOLD / 2; k += BASE)
        delta /= BASE - LEAST_THRESHOLD;
    return k + BASE * delta / (delta + 38);
}

static uint32_t lower_case(uint32_t point)
{
    if ((point >= 0xc0 && point <= 0xde && point != 0xd7) || (point >= 0x391 && point <= 0x3ab) ||
        (point >= 0x410 && point <= 0x42f))
        return point + 0x20;
    return point >= 0x400 && point <= 0x40f ? point + 0x50 : point;
}

static void put_label(struct punycode_out *out, const uint32_t *points, uint32_t count)
{
    uint32_t basic = 0;
    for (uint32_t i = 0; i < count; i++)
        basic += points[i] < 0x80;
    for (const char *prefix = basic < count ? "xn--" : ""; *prefix; prefix++)
        put(out, (uint8_t)*prefix);
    for (uint32_t i = 0; i < count; i++)
        if (points[i] < 0x80)
            put(out, ascii_lower((uint8_t)points[i]));
    if (basic && basic < count)
        put(out, '-');
    for (uint32_t done = basic, point = 0x80, delta = 0, bias = 72; done < count;
         point++, delta++) {
        uint32_t least = UINT32_MAX;
        for (uint32_t i = 0; i < count; i++)
            least = points[i] >= point ? MIN(least, points[i]) : least;
        delta += (least - point) * (done + 1);
        point = least;
        for (uint32_t i = 0; i < count; i++) {
            delta += points[i] < point;
            if (points[i] != point)
                continue;
            put_delta(out, delta, bias);
            bias = next_bias(delta, done + 1, done == basic);
            delta = 0;
            done++;
        }
    }
}

size_t punycode_name(struct span name, uint8_t *out, size_t size)
{
    struct punycode_out written = {.size = size};
    written.bytes = out;
    for (size_t at = 0; at < name.len; at++) {
        uint32_t points[MAX_POINTS], count = 0;
        while (at < name.len && name.data[at] != '.') {
            size_t step = count < MAX_POINTS
                              ? utf8_decode(name.data + at, name.len - at, &points[count++])
                              : 0;
            if (!step)
                return 0;
            points[count - 1] = lower_case(points[count - 1]);
            at += step;
        }
        put_label(&written, points, count);
        if (at < name.len)
            put(&written, '.');
    }
    return written.len <= size ? written.len : 0;
}
