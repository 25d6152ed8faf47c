#include "tests/proto/transcript.h"
#include "tests/support/support.h"

#define SCAN "{\"op\":\"scan\","
#define PING "{\"op\":\"ping\"}\n"

static const struct {
    const char *name, *input, *expected;
} cases[] = {
    {"blank lines", "\r\n \n" PING "\n", "ping ;"},
    {"no last newline", "{\"op\":\"ping\"}", "ping ;"},
    {"raw bytes", SCAN "\"size\": 3}\na\nb" PING, "scan a\nb;ping ;"},
    {"no raw bytes", SCAN "\"size\":0}\n" PING, "scan ;ping ;"},
    {"too few raw bytes", SCAN "\"size\":3}\na", "bad_request;"},
    {"raw bytes of a bad request", SCAN "\"x\":1,\"size\":14}\n" PING PING, "bad_request;ping ;"},
    {"raw bytes after bad data", SCAN "\"data\":\"\\q\\\"\",\"size\":14}\n" PING, "bad_request;"},
    {"too many raw bytes", SCAN "\"size\":28}\n" PING PING PING, "too_large;ping ;"},
    {"a size past 64 bits", SCAN "\"size\":18446744073709551617}\n" PING, "too_large;"},
    {"an inner size", "{\"op\":\"ping\",\"id\":{\"size\":14}}\n" PING, "ping ;ping ;"},
    {"a size in a string", "{\"op\":\"ping\",\"id\":\"\\\",\\\"size\\\":14\"}\n" PING,
     "ping ;ping ;"},
    {"an escaped key", SCAN "\"\\u0064ata\" : \"abc\"}\n", "scan abc;"},
    {"escapes", SCAN "\"data\":\"\\\"\\\\\\/\\b\\f\\n\\r\\t\"}\n", "scan \"\\/\b\f\n\r\t;"},
    {"characters", SCAN "\"data\":\"\\u00e9\\u20AC\\ud83d\\ude00é€😀\"}\n", "scan é€😀é€😀;"},
    {"a low surrogate", SCAN "\"data\":\"\\ude00\"}\n" PING, "bad_request;ping ;"},
    {"an overlong character", SCAN "\"data\":\"\xe0\x80\x80\"}\n" PING, "bad_request;ping ;"},
    {"a line that ends in an escape", SCAN "\"data\":\"a\\\n" PING, "bad_request;ping ;"},
    {"too much data", SCAN "\"data\":\"123456789012345678901\"}\n" PING, "too_large;ping ;"},
    {"base64", SCAN "\"base64\":\"dXNoZXJzPz8\\/Pg==\"}\n",
     "scan ushers??"
     "?>;"},
    {"base64 in lines", SCAN "\"base64\":\"dX\\r\\nNoZXI\"}\n", "scan usher;"},
    {"base64 after padding", SCAN "\"base64\":\"YQ==YQ==\"}\n", "bad_request;"},
    {"base64 with a stray digit", SCAN "\"base64\":\"dXNoZ\"}\n", "bad_request;"},
    {"sizes", SCAN "\"sizes\":[ 1 ,20,0 ],\"data\":\"a\"}\n", "scan 1,20,0,a;"},
    {"sizes with a last comma", SCAN "\"sizes\":[1,],\"data\":\"a\"}\n", "bad_request;"},
    {"sizes without a comma", SCAN "\"sizes\":[1 2],\"data\":\"a\"}\n", "bad_request;"},
    {"too many sizes", SCAN "\"sizes\":[0,0,0,14],\"size\":14}\n" PING PING, "too_large;ping ;"},
    {"a descriptor", SCAN "\"fd\": true}\n" SCAN "\"fd\":false}\n", "scan fd ;bad_request;"},
    {"a long line",
     SCAN "\"id\":\"a line that runs on and on and on and on, to well past its limit\"}\n" PING,
     "too_large;"},
};

START_TEST(requests_are_the_same_however_they_are_cut)
{
    size_t len = strlen(cases[_i].input);
    for (size_t step = 1; step <= len; step++) {
        struct buffer seen =
            transcribe(cases[_i].input, len, step, (struct codec_limits){64, 20, 3});
        ck_assert_msg(strcmp(seen.data, cases[_i].expected) == 0, "%s, by %zu: %s", cases[_i].name,
                      step, seen.data);
        buffer_fini(&seen);
    }
}
END_TEST

START_TEST(data_is_decoded_as_jansson_would)
{
    static const char *const pieces[] = {"abcdefghi", "a",       " ",       "\\n",  "\\\\", "\\\"",
                                         "\\u0000",   "\\u07ff", "\\uffff", "é",    "😀",    "\x7f",
                                         "\\ud83d",   "\\ude00", "\\u12",   "\xc3", "\x01", "\\"};
    struct random random = {test_seed()};
    for (size_t round = 0; round < test_rounds(3000); round++) {
        struct buffer line = {0};
        buffer_text(&line, SCAN "\"data\":\"");
        for (size_t left = random_below(&random, 8); left; left--)
            buffer_text(&line, pieces[random_below(&random, ARRAY_LEN(pieces))]);
        buffer_text(&line, "\"}\n");
        json_t *root = json_loadb(line.data, line.len, JSON_ALLOW_NUL, NULL);
        const json_t *data = json_object_get(root, "data");
        struct buffer seen = transcribe(line.data, line.len, random_between(&random, 1, 60),
                                        (struct codec_limits){999, 999, 1});
        if (root) {
            ck_assert_uint_eq(seen.len, sizeof "scan ;" + json_string_length(data));
            ck_assert_mem_eq(seen.data + 5, json_string_value(data), json_string_length(data));
        } else {
            ck_assert_str_eq(seen.data, "bad_request;");
        }
        json_decref(root);
        buffer_fini(&seen);
        buffer_fini(&line);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, requests_are_the_same_however_they_are_cut, 0, ARRAY_LEN(cases));
    tcase_add_test(tests, data_is_decoded_as_jansson_would);
}
