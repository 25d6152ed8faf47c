#include <inttypes.h>
#include <stdio.h>

#include "proto/json/buffer.h"
#include "tests/support/support.h"

static const struct {
    const char *name, *text, *expected;
} strings[] = {
    {"none", NULL, "null"},
    {"empty", "", "\"\""},
    {"quotes", "a\"b\\c", "\"a\\\"b\\\\c\""},
    {"controls", "\n\t\x1b\x7f", "\"\\n\\t\\u001b\\u007f\""},
    {"characters", "é€😀", "\"é€😀\""},
    {"an eight-bit control", "\xc2\x9b", "\"\\u009b\""},
    {"a line separator", "\xe2\x80\xa8", "\"\\u2028\""},
    {"stray bytes", "\xff\xe2\x82", "\"\\u00ff\\u00e2\\u0082\""},
    {"a surrogate", "\xed\xa0\x80", "\"\\u00ed\\u00a0\\u0080\""},
};

START_TEST(any_bytes_become_text)
{
    struct buffer out = {0};
    buffer_string(&out, strings[_i].text);
    buffer_bytes(&out, "", 1);
    ck_assert_msg(strcmp(out.data, strings[_i].expected) == 0, "%s: %s", strings[_i].name,
                  out.data);
    buffer_fini(&out);
}
END_TEST

START_TEST(numbers_of_every_length)
{
    uint64_t power = 1;
    for (int digits = 0; digits < DECIMAL_MAX_DIGITS; digits++, power *= 10) {
        const uint64_t values[] = {power - 1, power, UINT64_MAX / power};
        for (size_t i = 0; i < ARRAY_LEN(values); i++) {
            char ours[DECIMAL_MAX_DIGITS + 1], theirs[DECIMAL_MAX_DIGITS + 1];
            *decimal_put(ours, values[i]) = '\0';
            snprintf(theirs, sizeof theirs, "%" PRIu64, values[i]);
            ck_assert_str_eq(ours, theirs);
        }
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, any_bytes_become_text, 0, ARRAY_LEN(strings));
    tcase_add_test(tests, numbers_of_every_length);
}
