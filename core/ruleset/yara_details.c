#include "core/ruleset/yara_details.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    SHOWN_BYTES = 128 /* Of each match. */
};

/* For text that is valid UTF-8 without control characters. */
static void write_string(FILE *out, const char *text)
{
    putc_unlocked('"', out);
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            putc_unlocked('\\', out);
        putc_unlocked(*text, out);
    }
    putc_unlocked('"', out);
}

/* The bytes are written as in a rule's text string, so they are printable and can be told apart. */
static void write_bytes(FILE *out, struct span bytes)
{
    char text[4 * SHOWN_BYTES + 1], *to = text;
    for (size_t i = 0; i < MIN(bytes.len, (size_t)SHOWN_BYTES); i++) {
        uint8_t c = bytes.data[i];
        bool printable = c >= ' ' && c <= '~';
        if (!printable || c == '\\')
            *to++ = '\\';
        *to++ = (char)(printable ? c : 'x');
        for (int shift = 4; !printable && shift >= 0; shift -= 4)
            *to++ = "0123456789abcdef"[c >> shift & 15];
    }
    *to = '\0';
    write_string(out, text);
}

char *yara_details(const struct yara_rule_info *rule, struct span input,
                   const struct yara_string_match *matches, size_t count)
{
    char *text = NULL;
    size_t len;
    FILE *out = open_memstream(&text, &len);
    if (!out)
        return NULL;
    fputs("{\"namespace\":", out);
    write_string(out, rule->space);
    fputs(",\"tags\":[", out);
    for (size_t i = 0; i < rule->tag_count; i++)
        fprintf(out, "%s\"%s\"", i ? "," : "", rule->tags[i]);
    fprintf(out, "],\"meta\":%s,\"strings\":[", rule->meta ? rule->meta : "{}");
    for (const struct yara_string_match *match = matches; match < matches + count; match++) {
        fprintf(out, "%s{\"id\":\"%s\",\"start\":%" PRIu64 ",\"length\":%" PRIu64 ",\"text\":",
                match > matches ? "," : "", match->name, match->start, match->length);
        write_bytes(out, span_head(span_from(input, match->start), match->length));
        if (match->key)
            fprintf(out, ",\"xor\":%u", match->key);
        putc_unlocked('}', out);
    }
    fputs("]}", out);
    bool failed = ferror(out);
    if (fclose(out) == 0 && !failed)
        return text;
    free(text);
    return NULL;
}
