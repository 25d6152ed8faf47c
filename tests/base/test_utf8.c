/* The UTF-8 decoder and encoder, against the table of well-formed sequences in RFC 3629. */
#include "core/base/utf8.h"
#include "tests/support/support.h"

static const struct {
    const char *name, *text;
    size_t len; /* 0 when the text is ill-formed. */
    uint32_t point;
} cases[] = {
    {"last of one byte", "\x7f", 1, 0x7f},
    {"first of two bytes", "\xc2\x80", 2, 0x80},
    {"last of two bytes", "\xdf\xbf", 2, 0x7ff},
    {"first of three bytes", "\xe0\xa0\x80", 3, 0x800},
    {"euro sign before more text", "\xe2\x82\xac!", 3, 0x20ac},
    {"first of four bytes", "\xf0\x90\x80\x80", 4, 0x10000},
    {"last character", "\xf4\x8f\xbf\xbf", 4, 0x10ffff},
    {"lone continuation", "\x80\x80", 0, 0x80},
    {"overlong in two bytes", "\xc1\xbf", 0, 0xc1},
    {"overlong in three bytes", "\xe0\x9f\xbf", 0, 0xe0},
    {"overlong in four bytes", "\xf0\x8f\xbf\xbf", 0, 0xf0},
    {"past the last character", "\xf4\x90\x80\x80", 0, 0xf4},
    {"five-byte form", "\xf8\x88\x80\x80\x80", 0, 0xf8},
    {"missing continuation", "\xe2\x82!", 0, 0xe2},
    {"cut short", "\xf0\x90\x80", 0, 0xf0},
};

START_TEST(decodes_only_what_is_well_formed)
{
    uint32_t point;
    size_t len = strlen(cases[_i].text);
    struct guarded text = guarded_copy(cases[_i].text, len, true);
    ck_assert_msg(utf8_decode(text.data, len, &point) == cases[_i].len, "%s", cases[_i].name);
    ck_assert_msg(point == cases[_i].point, "%s: U+%X", cases[_i].name, point);
    guarded_fini(&text);
}
END_TEST

START_TEST(every_character_survives_a_round_trip)
{
    for (uint32_t point = 0; point <= 0x10ffff; point++) {
        uint8_t bytes[UTF8_MAX_BYTES];
        uint32_t back;
        size_t len = utf8_encode(point, bytes), read = utf8_decode(bytes, len, &back);
        bool surrogate = point >= 0xd800 && point <= 0xdfff;
        if (surrogate ? read != 0 : read != len || back != point)
            ck_abort_msg("U+%X: wrote %zu bytes and read %zu", point, len, read);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, decodes_only_what_is_well_formed, 0, ARRAY_LEN(cases));
    tcase_add_test(tests, every_character_survives_a_round_trip);
}
