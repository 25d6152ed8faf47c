/* The functions on spans that are too long to be inline. */
#include "core/base/span.h"

int span_choice(struct span word, const char *const *words)
{
    for (int i = 0; words[i]; i++)
        if (span_is(word, words[i]))
            return i;
    return -1;
}

bool span_eat(struct span *span, const char *prefix)
{
    size_t len = strlen(prefix);
    if (!span_is(span_head(*span, len), prefix))
        return false;
    *span = span_trim(span_from(*span, len));
    return true;
}

struct span span_cut(struct span *rest, uint8_t separator)
{
    size_t at = span_find(*rest, separator);
    struct span field = span_trim(span_head(*rest, at));
    *rest = span_trim(span_from(*rest, at + 1));
    return field;
}

struct span span_word(struct span *rest)
{
    struct span text = span_trim(*rest);
    size_t at = 0;
    while (at < text.len && !span_is_space(text.data[at]))
        at++;
    *rest = span_trim(span_from(text, at));
    return span_head(text, at);
}

struct span span_unquote(struct span span)
{
    if (span.len >= 2 && span.data[0] == '"' && span.data[span.len - 1] == '"')
        return (struct span){span.data + 1, span.len - 2};
    return span;
}

static bool has_hex_prefix(struct span span)
{
    return span.len > 2 && span_is(span_head(span, 2), "0x") && ascii_hex_value(span.data[2]) >= 0;
}

size_t span_scan_number(struct span span, unsigned base, uint64_t *out)
{
    assert(base != 1 && base <= 16);
    size_t at = 0;
    while (at < span.len && span_is_space(span.data[at]))
        at++;
    bool negative = at < span.len && span.data[at] == '-';
    if (negative || (at < span.len && span.data[at] == '+'))
        at++;
    if ((base == 0 || base == 16) && has_hex_prefix(span_from(span, at))) {
        base = 16;
        at += 2;
    } else if (base == 0) {
        base = at < span.len && span.data[at] == '0' ? 8 : 10;
    }
    size_t first = at;
    uint64_t value = 0;
    for (; at < span.len; at++) {
        /* The -1 for a byte that is no digit becomes larger than any base. */
        unsigned digit = (unsigned)ascii_hex_value(span.data[at]);
        if (digit >= base)
            break;
        if (__builtin_mul_overflow(value, base, &value) ||
            __builtin_add_overflow(value, digit, &value))
            return 0;
    }
    *out = negative ? 0 - value : value;
    return at > first ? at : 0;
}

bool span_number(struct span span, uint64_t *out)
{
    return span.len && ascii_is_digit(span.data[0]) &&
           span_scan_number(span, has_hex_prefix(span) ? 16 : 10, out) == span.len;
}
