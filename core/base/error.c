#include "core/base/error.h"

#include <stdarg.h>
#include <stdio.h>

/* The length of the printable UTF-8 character at text, or 0. */
static size_t printable_length(const uint8_t *text, size_t len)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    if (text[0] < 0x80)
        return text[0] >= 0x20 && text[0] != 0x7f;
    size_t need = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
    if (text[0] < 0xc2 || text[0] > 0xf4 || need > len)
        return 0;
    uint32_t point = text[0] & (0x7fU >> need);
    for (size_t i = 1; i < need; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3f);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;
    bool reorders = (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
    return point < least[need] || point > 0x10ffff || surrogate || reorders ? 0 : need;
}

size_t error_escape(char *out, size_t size, const uint8_t *text, size_t len)
{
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
    size_t from = at > LEAD_BYTES ? at - LEAD_BYTES : 0;
    while (from < at && ((from && (text[from] & 0xc0) == 0x80) ||
                         error_escape(lead, sizeof lead, text + from, at - from) > LEAD_BYTES))
        from++;
    size_t used = error_escape(err->excerpt, sizeof err->excerpt, text + from, at - from);
    err->caret = 0;
    for (size_t i = 0; i < used; i++)
        err->caret += (err->excerpt[i] & 0xc0) != 0x80;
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
