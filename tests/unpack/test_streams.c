/* A random text is wrapped in random layers of the encodings that riffle decodes itself. Whatever
 * the size of the windows through which the layers are read, the innermost one must be that text.
 * The rule matches about once in every four bytes, so a byte that is lost or added moves the ends.
 */
#include <stdio.h>

#include "core/base/utf8.h"
#include "core/unpack/unpack.h"
#include "tests/support/support.h"
#include "tests/unpack/encode.h"

struct text {
    char *bytes;
    size_t len;
};

static void wrap_in_base64(FILE *out, struct text text, struct random *random)
{
    char *letters = malloc(text.len * 2);
    size_t len = encode_base64((const uint8_t *)text.bytes, text.len, letters);
    size_t width = random_between(random, 60, 200);
    for (size_t at = 0; at < len; at += width)
        fprintf(out, "%.*s%s", (int)MIN(width, len - at), letters + at, width % 2 ? "\n" : "\r\n");
    free(letters);
}

static void wrap_in_quoted_printable(FILE *out, struct text text, struct random *random)
{
    fputs("Content-Transfer-Encoding: quoted-printable\n\n", out);
    for (size_t i = 0; i < text.len; i++) {
        uint8_t c = (uint8_t)text.bytes[i];
        if (!random_below(random, 30))
            fputs(i % 2 ? "=\n" : "= \r\n", out);
        if (ascii_is_word(c) && random_below(random, 9))
            fputc(c, out);
        else
            fprintf(out, "=%02X", c);
    }
}

static void wrap_in_multipart(FILE *out, struct text text, struct random *random)
{
    size_t boundary = random_next(random);
    fprintf(out, "Content-Type: multipart/mixed; boundary=%zu\r\n\r\n--%zu\r\n\r\n", boundary,
            boundary);
    fwrite(text.bytes, 1, text.len, out);
    fprintf(out, "\r\n--%zu\r\n\r\nx\r\n--%zu--\r\n", boundary, boundary);
}

/* The text is valid UTF-8. */
static void wrap_in_utf16(FILE *out, struct text text, struct random *random)
{
    fputs("\xfe\xff", out);
    for (size_t at = 0; at < text.len;) {
        uint32_t point;
        at += utf8_decode((const uint8_t *)text.bytes + at, text.len - at, &point);
        if (point > 0xffff) {
            uint32_t high = 0xd800 + ((point - 0x10000) >> 10);
            fprintf(out, "%c%c", high >> 8, high & 255);
            point = 0xdc00 + (point & 0x3ff);
        }
        fprintf(out, "%c%c", point >> 8, point & 255);
    }
}

static void wrap_in_word(FILE *out, struct text text, struct random *random)
{
    static const char *const breaks[] = {"</w:t></w:r>\n<w:r w:a='>'><w:t>", "<!-- x -->"};
    fputs("<w:document><w:p><w:r><w:t>", out);
    for (size_t i = 0; i < text.len; i++) {
        uint8_t c = (uint8_t)text.bytes[i];
        if (!random_below(random, 40))
            fputs(breaks[i % 2], out);
        if (c == '<' || c == '&' || (c < 0x80 && !random_below(random, 20)))
            fprintf(out, "&#%u;", c);
        else
            fputc(c, out);
    }
    fputs("</w:t></w:r></w:p></w:document>", out);
}

/* The first two take only valid UTF-8, so they are only ever the innermost. */
static void (*const wrappers[])(FILE *, struct text, struct random *) = {
    wrap_in_utf16, wrap_in_word, wrap_in_base64, wrap_in_quoted_printable, wrap_in_multipart};

static struct text make_text(struct random *random)
{
    static const char *const pieces[] = {"#", "#", " ", "\r\n", "\n--", "=", "<", "é", "😀", "ab"};
    struct text text;
    FILE *out = open_memstream(&text.bytes, &text.len);
    fputs("# Some text to begin with, as most have. ", out);
    for (size_t n = random_between(random, 40000, 60000); n > 0; n--)
        fputs(pieces[random_below(random, ARRAY_LEN(pieces))], out);
    fclose(out);
    return text;
}

static enum riffle_code read_file(void *file, uint8_t *out, size_t room, size_t *got,
                                  struct riffle_error *err)
{
    *got = fread(out, 1, MIN(room, (size_t)777), file);
    return RIFFLE_OK;
}

static void check(const struct ruleset *set, struct text text, struct text wrapped, unsigned depth,
                  size_t block_bytes)
{
    FILE *file = fmemopen(wrapped.bytes, wrapped.len, "r");
    const struct unpack_data data = {.read = read_file, .context = file};
    const struct unpack_options options = {.scan.scan.max_matches = SIZE_MAX,
                                           .block_bytes = block_bytes};
    struct ruleset_result result = {0};
    struct unpack_result inside = {0};
    struct riffle_error err;
    ck_assert_int_eq(unpack_scan(set, &data, &options, &result, &inside, &err), RIFFLE_OK);
    ck_assert_uint_eq(inside.gap_count, 0);
    const char *next = strchr(text.bytes, '#');
    for (size_t i = 0; i < result.found.match_count; i++) {
        const struct unpack_path *path = unpack_place_of(&inside, i).path;
        if (!path || path->depth != depth)
            continue;
        if (!next || result.found.matches[i].end != (uint64_t)(next + 1 - text.bytes))
            ck_abort_msg("match %zu is wrong with blocks of %zu", i, block_bytes);
        next = strchr(next + 1, '#');
    }
    ck_assert_msg(!next, "matches are missing with blocks of %zu", block_bytes);
    unpack_result_fini(&inside);
    ruleset_result_fini(&result);
    fclose(file);
}

START_TEST(windows_do_not_change_what_is_decoded)
{
    const struct ruleset_source source = {
        .text = (const uint8_t *)"1:/#/", .text_len = 5, .name = "t"};
    const struct ruleset_options options = {.settings.format = ruleset_format_named("pat")};
    struct ruleset *set;
    struct riffle_error err;
    ck_assert_int_eq(ruleset_load(&source, &options, &set, &err), RIFFLE_OK);
    struct random random = {test_seed() + (uint64_t)_i};
    for (size_t round = 0; round < test_rounds(2); round++) {
        struct text text = make_text(&random), wrapped = text;
        unsigned depth = (unsigned)random_between(&random, 1, 3);
        for (size_t layer = 0, choice = (size_t)_i; layer < depth; layer++) {
            struct text outer;
            FILE *out = open_memstream(&outer.bytes, &outer.len);
            wrappers[choice](out, wrapped, &random);
            fclose(out);
            if (layer)
                free(wrapped.bytes);
            wrapped = outer;
            choice = random_between(&random, 2, ARRAY_LEN(wrappers) - 1);
        }
        check(set, text, wrapped, depth, 0);
        check(set, text, wrapped, depth, random_between(&random, 1, 3000));
        if (wrapped.bytes != text.bytes)
            free(wrapped.bytes);
        free(text.bytes);
    }
    ruleset_free(set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, windows_do_not_change_what_is_decoded, 0, ARRAY_LEN(wrappers));
}
