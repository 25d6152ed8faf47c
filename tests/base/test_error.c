/* Escaping in messages, and the place of the caret. */
#include "core/base/error.h"
#include "tests/support/support.h"

static const struct {
    const char *text, *shown;
} escapes[] = {
    {"caf\xc3\xa9", "caf\xc3\xa9"}, {"a\nb\x1b[0m", "a\\x0ab\\x1b[0m"},  {"\xc2\x9b", "\\xc2\\x9b"},
    {"\xff\xc3", "\\xff\\xc3"},     {"\xed\xa0\x80", "\\xed\\xa0\\x80"},
};

START_TEST(messages_stay_printable)
{
    struct riffle_error err;
    error_set(&err, RIFFLE_ERR_SYNTAX, "%s", escapes[_i].text);
    ck_assert_str_eq(err.message, escapes[_i].shown);
}
END_TEST

START_TEST(the_caret_counts_characters)
{
    struct riffle_error err;
    char out[256];
    error_set(&err, RIFFLE_ERR_SYNTAX, "unmatched )");
    error_locate(&err, "a.pat", 3, 7);
    error_excerpt(&err, (const uint8_t *)"\xc3\xa9z)y", 5, 3);
    ck_assert_str_eq(riffle_error_format(&err, true, out, sizeof out),
                     "a.pat:3:7: unmatched )\n  \xc3\xa9z)y\n    ^");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, messages_stay_printable, 0, ARRAY_LEN(escapes));
    tcase_add_test(tests, the_caret_counts_characters);
}
