/* Keeps and applies the rewrites that the parser notes. */
#include "core/regex/portable.h"

#include <stdarg.h>
#include <stdio.h>

enum {
    MAX_APPENDED_BYTES = 96
};

void portable_append(struct portable_text *text, const char *format, ...)
{
    if (!ARRAY_RESERVE(text->bytes, text->capacity, text->len + MAX_APPENDED_BYTES)) {
        text->failed = true;
        return;
    }
    va_list arguments;
    va_start(arguments, format);
    int len = vsnprintf(text->bytes + text->len, MAX_APPENDED_BYTES, format, arguments);
    va_end(arguments);
    assert(len >= 0 && len < MAX_APPENDED_BYTES);
    text->len += (size_t)len;
}

void portable_begin_rewrite(struct portable_rewrites *rewrites, size_t from, size_t to)
{
    assert(from <= to && (!rewrites->count || rewrites->items[rewrites->count - 1].to <= from));
    portable_append(&rewrites->text, "%c", 0); /* This ends the previous replacement. */
    if (ARRAY_RESERVE(rewrites->items, rewrites->capacity, rewrites->count + 1))
        rewrites->items[rewrites->count++] =
            (struct portable_rewrite){from, to, rewrites->text.len};
    else
        rewrites->text.failed = true;
}

void portable_rewrites_fini(struct portable_rewrites *rewrites)
{
    free(rewrites->items);
    free(rewrites->text.bytes);
    *rewrites = (struct portable_rewrites){0};
}

uint8_t *portable_apply(const struct riffle_rule *rule, const struct portable_rewrites *rewrites,
                        size_t *len)
{
    assert(!rewrites->text.failed);
    uint8_t *text = malloc(rule->length + rewrites->text.len + 1), *out = text;
    size_t at = 0;
    if (!text)
        return NULL;
    for (size_t i = 0; i < rewrites->count; i++) {
        const struct portable_rewrite *rewrite = &rewrites->items[i];
        out = mempcpy(out, rule->pattern + at, rewrite->from - at);
        out = (uint8_t *)stpcpy((char *)out, rewrites->text.bytes + rewrite->text);
        at = rewrite->to;
    }
    if (at < rule->length)
        out = mempcpy(out, rule->pattern + at, rule->length - at);
    *len = (size_t)(out - text);
    return text;
}

size_t portable_source_offset(const struct portable_rewrites *rewrites, size_t offset)
{
    for (size_t i = 0; i < rewrites->count && rewrites->items[i].from < offset; i++) {
        const struct portable_rewrite *rewrite = &rewrites->items[i];
        size_t len = strlen(rewrites->text.bytes + rewrite->text);
        if (offset < rewrite->from + len)
            return rewrite->from;
        offset = offset - len + (rewrite->to - rewrite->from);
    }
    return offset;
}

pcre2_code *portable_compile(const struct riffle_rule *rule,
                             const struct portable_rewrites *rewrites, struct pcre_fault *fault)
{
    size_t len;
    uint8_t *text = portable_apply(rule, rewrites, &len);
    *fault = (struct pcre_fault){.code = PCRE2_ERROR_HEAP_FAILED};
    pcre2_code *code = text ? pcre_compile_rule(text, len, rule->flags, 0, fault) : NULL;
    fault->offset = portable_source_offset(rewrites, fault->offset);
    free(text);
    return code;
}
