/* The decoder against each library's own encoder. */
#define ZLIB_CONST
#include <brotli/encode.h>
#include <zlib.h>
#include <zstd.h>

#include "core/base/meter.h"
#include "core/decode/decoder.h"
#include "tests/support/support.h"

enum {
    ROOM = 1 << 20,
    TEXT_BYTES = 150000
};

struct bytes {
    uint8_t data[ROOM];
    size_t len;
};

static struct bytes text, body, decoded;

static size_t encode_zlib(int window_bits, const struct bytes *in, uint8_t *out)
{
    z_stream stream = {
        .next_in = in->data, .avail_in = (unsigned)in->len, .next_out = out, .avail_out = ROOM};
    ck_assert(deflateInit2(&stream, 1, Z_DEFLATED, window_bits, 8, Z_DEFAULT_STRATEGY) == Z_OK);
    ck_assert(deflate(&stream, Z_FINISH) == Z_STREAM_END && deflateEnd(&stream) == Z_OK);
    return stream.total_out;
}

/* Applies a coding for each letter: gzip, deflate, raw deflate, brotli or zstd. */
static void encode(const char *letters)
{
    static uint8_t out[ROOM];
    body = text;
    for (const char *letter = letters; *letter; letter++) {
        size_t len = ROOM;
        if (*letter == 'b')
            ck_assert(
                BrotliEncoderCompress(2, 22, BROTLI_MODE_GENERIC, body.len, body.data, &len, out));
        else if (*letter == 'z')
            len = ZSTD_compress(out, ROOM, body.data, body.len, 1);
        else
            len = encode_zlib(*letter == 'g' ? 31 : *letter == 'd' ? 15 : -15, &body, out);
        memcpy(body.data, out, body.len = len);
    }
}

static void make_text(size_t len)
{
    uint64_t state = test_seed();
    for (text.len = 0; text.len < len; text.len++) {
        state = state * 6364136223846793005U + 1442695040888963407U;
        text.data[text.len] = text.len % 50000 < 40000 ? 'a' : (uint8_t)('a' + (state >> 60));
    }
}

static enum riffle_code keep(void *context, const uint8_t *bytes, size_t len,
                             struct riffle_error *err)
{
    memcpy(decoded.data + decoded.len, bytes, len);
    decoded.len += len;
    return RIFFLE_OK;
}

static enum riffle_code decode(const char *header, size_t step, struct decoder_options options,
                               struct riffle_error *err)
{
    options.max_bytes = options.max_bytes ? options.max_bytes : ROOM;
    options.max_bytes_name = "the_limit";
    options.sink = keep;
    decoded.len = 0;
    enum riffle_code rc = decoder_codings_add(&options.codings, span_of(header), err);
    struct decoder *decoder = decoder_new(&options);
    for (size_t at = 0; rc == RIFFLE_OK && at < body.len; at += step)
        rc = decoder_feed(decoder, body.data + at, MIN(step, body.len - at), err);
    rc = rc ? rc : decoder_finish(decoder, err);
    decoder_free(decoder);
    return rc;
}

static const struct decoder_options defaults;

static const struct {
    const char *header, *letters;
} cases[] = {
    {"gzip", "g"},
    {"deflate", "d"},
    {"Deflate", "r"},
    {"br", "b"},
    {"zstd", "z"},
    {"X-GZIP", "g"},
    {"deflate", "g"},
    {" gzip ,, identity,br", "gb"},
    {"zstd,deflate,br,gzip", "zrbg"},
};

START_TEST(any_cut_gives_the_text)
{
    static const size_t steps[] = {1, 2, 7, 4096, ROOM};
    struct riffle_error err;
    make_text(TEXT_BYTES);
    encode(cases[_i].letters);
    for (size_t i = 0; i < ARRAY_LEN(steps); i++) {
        ck_assert_msg(!decode(cases[_i].header, steps[i], defaults, &err), "%s", err.message);
        ck_assert(decoded.len == text.len && memcmp(decoded.data, text.data, text.len) == 0);
    }
}
END_TEST

START_TEST(every_shorter_or_longer_body_is_an_error)
{
    struct riffle_error err;
    make_text(300);
    encode(cases[_i].letters);
    size_t whole = body.len;
    memcpy(body.data + whole, "secret", 6);
    for (body.len = 0; body.len <= whole + 6; body.len++) {
        enum riffle_code expected = body.len && body.len != whole ? RIFFLE_ERR_SYNTAX : RIFFLE_OK;
        ck_assert_int_eq(decode(cases[_i].header, 5, defaults, &err), expected);
    }
}
END_TEST

START_TEST(the_limit_is_exact_and_named)
{
    struct riffle_error err;
    make_text(TEXT_BYTES);
    encode(cases[_i].letters);
    ck_assert(
        !decode(cases[_i].header, ROOM, (struct decoder_options){.max_bytes = text.len}, &err));
    ck_assert_int_eq(
        decode(cases[_i].header, ROOM, (struct decoder_options){.max_bytes = text.len - 1}, &err),
        RIFFLE_ERR_TOO_LARGE);
    ck_assert(decoded.len == text.len - 1 && strstr(err.message, "(the_limit)"));
}
END_TEST

START_TEST(members_and_frames_follow_each_other)
{
    struct riffle_error err;
    make_text(1000);
    encode(_i ? "z" : "g");
    memcpy(body.data + body.len, body.data, body.len);
    body.len *= 2;
    ck_assert(!decode(_i ? "zstd" : "gzip", 3, defaults, &err));
    ck_assert_uint_eq(decoded.len, 2 * text.len);
}
END_TEST

START_TEST(names_and_windows_are_checked)
{
    struct riffle_error err;
    body.len = 0;
    ck_assert_int_eq(decode("gzip, compress", 1, defaults, &err), RIFFLE_ERR_ARGUMENT);
    ck_assert(strstr(err.message, "'compress'"));
    ck_assert_int_eq(decode("br,br,br,br,br", 1, defaults, &err), RIFFLE_ERR_TOO_LARGE);
    memcpy(body.data, "\x28\xb5\x2f\xfd\x00\x88\x01\x00\x00", body.len = 9); /* 128 MiB. */
    ck_assert_int_eq(decode("zstd", 1, defaults, &err), RIFFLE_ERR_TOO_LARGE);
    ck_assert(!decode("zstd", 1, (struct decoder_options){.max_window = 128 << 20}, &err));
}
END_TEST

static bool refuse_all(struct meter *meter, ptrdiff_t bytes)
{
    return bytes <= 0;
}

START_TEST(a_meter_can_refuse)
{
    struct riffle_error err;
    make_text(1000);
    encode(cases[_i].letters);
    meter_current = &(struct meter){refuse_all};
    ck_assert_int_eq(decode(cases[_i].header, ROOM, defaults, &err), RIFFLE_ERR_NOMEM);
    meter_current = NULL;
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_cut_gives_the_text, 0, ARRAY_LEN(cases));
    tcase_add_loop_test(tests, every_shorter_or_longer_body_is_an_error, 0, ARRAY_LEN(cases));
    tcase_add_loop_test(tests, the_limit_is_exact_and_named, 0, ARRAY_LEN(cases));
    tcase_add_loop_test(tests, members_and_frames_follow_each_other, 0, 2);
    tcase_add_test(tests, names_and_windows_are_checked);
    tcase_add_loop_test(tests, a_meter_can_refuse, 0, ARRAY_LEN(cases));
}
