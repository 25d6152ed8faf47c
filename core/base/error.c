/* Errors quote users' text and end up in logs, JSON and terminals, so every string is escaped on
 * its way into a struct riffle_error, and nobody who prints one needs to. */
#include "core/base/error.h"

#include <stdarg.h>
#include <stdio.h>

#include "core/base/utf8.h"

/* The length of the UTF-8 character at text, or 0 when it is ill-formed or not safe to print.
 * Control characters are not, and neither are line separators and the bidirectional controls,
 * which can make a terminal show text in another order. */
static size_t printable_length(const uint8_t *text, size_t len)
{
    uint32_t point;
    size_t width = utf8_decode(text, len, &point);
    bool control = point < 0x20 || (point >= 0x7f && point < 0xa0);
    bool reorders = (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
    return control || reorders ? 0 : width;
}

size_t error_escape(char *out, size_t size, const uint8_t *text, size_t len)
{
    assert(size > 0);
    size_t used = 0;
    for (size_t i = 0; i < len;) {
        size_t plain = printable_length(text + i, len - i);
        size_t width = plain ? plain : 4;
        if (used + width >= size)
            break;
        if (plain)
            memcpy(out + used, text + i, plain);
        else
            snprintf(out + used, 5, "\\x%02x", text[i]);
        used += width;
        i += plain ? plain : 1;
    }
    out[used] = '\0';
    return used;
}

enum riffle_code error_set(struct riffle_error *err, enum riffle_code code, const char *format, ...)
{
    char raw[sizeof err->message];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof raw, format, args);
    va_end(args);
    *err = (struct riffle_error){.code = code};
    error_escape(err->message, sizeof err->message, (const uint8_t *)raw, strlen(raw));
    return code;
}

void error_locate(struct riffle_error *err, const char *file, unsigned line, unsigned column)
{
    error_escape(err->file, sizeof err->file, (const uint8_t *)file, file ? strlen(file) : 0);
    err->line = line;
    err->column = column;
}

void error_excerpt(struct riffle_error *err, const uint8_t *text, size_t len, size_t at)
{
    enum {
        LEAD_BYTES = 60
    };
    char lead[4 * LEAD_BYTES + 1];
    at = MIN(at, len);
    /* Start at a character, and so near to the fault that the escaped text before it fits. */
    size_t from = at > LEAD_BYTES ? at - LEAD_BYTES : 0;
    while (from < at && ((from && utf8_is_continuation(text[from])) ||
                         error_escape(lead, sizeof lead, text + from, at - from) > LEAD_BYTES))
        from++;
    size_t used = error_escape(err->excerpt, sizeof err->excerpt, text + from, at - from);
    err->caret = 0;
    for (size_t i = 0; i < used; i++)
        err->caret += !utf8_is_continuation((uint8_t)err->excerpt[i]);
    error_escape(err->excerpt + used, MIN(sizeof err->excerpt - used, (size_t)40), text + at,
                 len - at);
}

char *riffle_error_format(const struct riffle_error *err, bool caret, char *out, size_t size)
{
    char place[32] = "";
    if (err->line && err->column)
        snprintf(place, sizeof place, ":%u:%u", err->line, err->column);
    else if (err->line)
        snprintf(place, sizeof place, ":%u", err->line);
    const char *numbers = err->file[0] || !place[0] ? place : place + 1;
    int used = snprintf(out, size, "%s%s%s%s", err->file, numbers,
                        err->file[0] || place[0] ? ": " : "", err->message);
    if (caret && err->excerpt[0] && used >= 0 && (size_t)used < size)
        snprintf(out + used, size - (size_t)used, "\n  %s\n  %*s^", err->excerpt, (int)err->caret,
                 "");
    return out;
}
