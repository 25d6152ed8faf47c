/* quick_json_load() against jansson, on lines and on every small change to them. */
#include "proto/json/quick_json.h"
#include "tests/support/support.h"

static const char *const lines[] = {
    "{\"op\":\"inspect\",\"flow\":{\"id\":-12,\"port\":0},\"list\":[1,[],{},true,false,null]}",
    " { \"a\" : \"line\\r\\n\\\"\\\\\\/\\b\\f\\t\" ,\t\"b\" : [ 10 , \"\" ] }\r\n",
    "{\"a\":\"\\u0000\\u001f\\u007F\\u0080\\u00ff and a long plain run\",\"b\":\"\\u00e9\"}",
    "{\"caf\xc3\xa9\":\"\xe2\x82\xac \xf0\x9f\x98\x80 \xed\x9f\xbf\"}",
    "{\"last\":\"\xf4\x8f\xbf\xbf\",\"a\":1,\"b\":2}",
    "{\"n\":999999999999999999,\"m\":-922337203685477580}",
    "{\"real\":1.5e3,\"\\u0061\":\"\\ud83d\\ude00\"}",
    "{\"deep\":[[[[[[[[[[[[[[[1]]]]]]]]]]]]]]]}",
};

static void compare(const char *text, size_t len, size_t flags)
{
    struct guarded copy = guarded_copy(text, len, true);
    json_error_t error, expected_error;
    json_t *found = quick_json_load((const char *)copy.data, len, flags, &error);
    json_t *expected = json_loadb(text, len, flags, &expected_error);
    if (expected ? !json_equal(found, expected)
                 : found || strcmp(error.text, expected_error.text) != 0)
        ck_abort_msg("differs on %.*s", (int)len, text);
    json_decref(found);
    json_decref(expected);
    guarded_fini(&copy);
}

START_TEST(agrees_with_jansson)
{
    static const char bytes[] = "\"\\{}[],: 019-.eab\n\x7f\x80\xa0\xc0\xff\x1f";
    size_t len = strlen(lines[_i]);
    char text[256];
    for (size_t at = 0; at <= len; at++) {
        compare(lines[_i], at, JSON_ALLOW_NUL);
        for (size_t i = 0; i < sizeof bytes; i++) {
            size_t flags = JSON_ALLOW_NUL | (i % 2 ? JSON_REJECT_DUPLICATES : 0);
            memcpy(text, lines[_i], len + 1);
            text[at] = bytes[i];
            compare(text, len, flags ^ JSON_REJECT_DUPLICATES);
            memcpy(text + at + 1, lines[_i] + at, len - at);
            compare(text, len + 1, flags);
        }
    }
}
END_TEST

START_TEST(duplicate_keys_are_refused_on_request)
{
    json_error_t error;
    ck_assert_ptr_null(
        quick_json_load("{\"a\":1,\"a\":2}", 13, JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES, &error));
    compare("{\"a\":1,\"a\":2}", 13, JSON_ALLOW_NUL);
}
END_TEST

START_TEST(huge_numbers_become_strings_on_request)
{
    const char *text = "{\"a\":[9223372036854775807,9223372036854775808,-9223372036854775809],"
                       "\"b\\\"\":\"\\\\\",\"c\":\" 99999999999999999999\",\"d\":1e999,\"e\":1.5}";
    const char *meaning =
        "{\"a\":[9223372036854775807,\"9223372036854775808\",\"-9223372036854775809\"],"
        "\"b\\\"\":\"\\\\\",\"c\":\" 99999999999999999999\",\"d\":\"1e999\",\"e\":1.5}";
    json_error_t error;
    json_t *expected = json_loads(meaning, 0, NULL);
    for (size_t len = 0; len <= strlen(text); len++) {
        struct guarded copy = guarded_copy(text, len, true);
        json_t *found = quick_json_load((const char *)copy.data, len,
                                        JSON_ALLOW_NUL | QUICK_JSON_QUOTE_HUGE, &error);
        ck_assert(len == strlen(text) ? json_equal(found, expected) : !found);
        json_decref(found);
        guarded_fini(&copy);
    }
    ck_assert_ptr_null(quick_json_load(text, strlen(text), JSON_ALLOW_NUL, &error));
    json_decref(expected);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, huge_numbers_become_strings_on_request);
    tcase_add_loop_test(tests, agrees_with_jansson, 0, ARRAY_LEN(lines));
    tcase_add_test(tests, duplicate_keys_are_refused_on_request);
}
