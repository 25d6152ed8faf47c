/* The formats, their faults, and files as people save them. */
#include <stdio.h>

#include "tests/rules/listing.h"

#define RULE(fields) "{\"rules\":[{\"id\":\"a\"," fields "}]}"

static const struct good_case {
    const char *name;
    const uint8_t *text;
    size_t len;
    const char *rules;
} good[] = {
    {"empty.txt", BYTES(""), ""},
    {"list.txt", BYTES("he\n# no\n\nshe # too\n he\nhe"),
     "1=\"he\";4=\"she # too\";5=\" he\";6=\"he\";"},
    {"windows.TXT", BYTES("\xef\xbb\xbfhe \t\r\n \r\nshe\r\n\x1a"), "1=\"he\";3=\"she\";"},
    {"joined.list", BYTES("he\n\xef\xbb\xbfshe\n"), "1=\"he\";2=\"she\";"},
    {"old mac.data", BYTES("he\rshe\r"), "1=\"he\";2=\"she\";"},
    {"utf16.txt", BYTES("\xff\xfeh\0\xe9\0\r\0\n\0\x3d\xd8\x00\xde"), "1=\"hé\";2=\"😀\";"},
    {"utf16be.txt", BYTES("\xfe\xff\0h\0\n\0i"), "1=\"h\";2=\"i\";"},
    {"unmarked utf16.txt", BYTES("h\0e\0\n\0i\0\n\0"), "1=\"he\";2=\"i\";"},
    {"unmarked utf16be.txt", BYTES("\0h\0e\0\n"), "1=\"he\";"},
    {"unmarked cyrillic.txt", BYTES("\x34\x04\x30\x04\n\0"), "1=\"да\";"},
    {"utf32.txt", BYTES("\xff\xfe\0\0h\0\0\0"), "1=\"h\";"},
    {"bytes.txt", BYTES("M\0\xff\n\x90\x90\n"), "1=\"M\\x00\\xff\";2=\"\\x90\\x90\";"},
    {"not utf16.txt", BYTES("M\0Z\0\nP\0E\0\n"), "1=\"M\\x00Z\\x00\";2=\"P\\x00E\\x00\";"},
    {"code page in a comment.txt", BYTES("# caf\xe9\nhe"), "2=\"he\";"},
    {"hosts.txt", BYTES("127.0.0.1 localhost\n::1 ip6-loopback\n0.0.0.0\ta.test B.test # \xe9\n"),
     "3=\"a.test\"i;3=\"B.test\"i;"},
    {"names.hosts", BYTES("a.test\n192.0.2.1 b.test"), "1=\"a.test\"i;2=\"b.test\"i;"},
    {"log lines.txt", BYTES("127.0.0.1 - -"), "1=\"127.0.0.1 - -\";"},
    {"escapes.pat", BYTES("7:/a\\x2e\\/\\n\\\\]/i"), "7=\"a./\\x0a\\]\"i;"},
    {"slashes.pat", BYTES("# no\n 1: /a/b/ \r\nx:///"), "1=\"a/b\";x=\"/\";"},
    {"regexes.pat", BYTES("1:/a.b/ism\n2:/\\d/HLV\n3:/\\x4/\n4:/a{2}/\n5://\n6:/a b/x\n7:/a\\/"),
     "1=/a.b/ism;2=/\\d/HLV;3=/\\x4/;4=/a{2}/;5=//;6=/a b/x;7=/a\\/;"},
    {"unicode.pat", BYTES("1:/\\xe9/8\n2:/é/8\n3:/é/8i\n4:/k/8i\n5:/a/8i\n6:/\\xe9/Wi\n7:/\\xe9/i"),
     "1=/\\xe9/8;2=\"é\"8;3=/é/i8;4=/k/i8;5=\"a\"i8;6=/\\xe9/iW;7=\"\\xe9\"i;"},
    {"bounds.pat", BYTES("1:/a/s{min_offset=2, max_offset = 5000000000,min_length=1}"),
     "1=\"a\"s{2,5000000000,1};"},
    {"a pipe", BYTES("# no\n1:/a+/"), "1=/a+/;"},
    {"another pipe", BYTES(RULE("\"regex\":\"a+\"")), "a=/a+/;"},
    {"kinds.json",
     BYTES("{\"name\":[1],\"rules\":[{\"id\":1,\"regex\":\"a\\\\.b\"},{\"literal\":\"a+\\u0000\","
           "\"id\":\"é\",\"flags\":[\"i\",\"H\"]},{\"id\":\"h\",\"hex\":\"4D5a ff\"}]}"),
     "1=\"a.b\";é=\"a+\\x00\"iH;h=\"MZ\\xff\";"},
    {"extras.json",
     BYTES(RULE("\"regex\":\"a+\",\"flags\":\"is\",\"tags\":[\"x\",\"y\"],\"max_offset\":9.0,"
                "\"metadata\":{\"k\": [1]},\"description\":\"é\"")),
     "a=/a+/is{0,9,0}#x#y{\"k\":[1]};"},
};

START_TEST(good_file_gives_its_rules)
{
    const struct good_case *c = &good[_i];
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    enum riffle_code rc = riffle_rules_read_buffer(rules, c->name, c->text, c->len, NULL, &err);
    ck_assert_msg(rc == RIFFLE_OK, "%s: %s", c->name, err.message);
    ck_assert_str_eq(list_rules(rules), c->rules);
    riffle_rules_free(rules);
}
END_TEST

static const struct bad_case {
    const char *name;
    const uint8_t *text;
    size_t len;
    unsigned line, column;
    const char *cause;
} bad[] = {
    {"a.txt", BYTES("he\ncaf\xe9"), 2, 4, "code page"},
    {"a.txt", BYTES("\xff\xfeh\0\n\0i"), 2, 1, "UTF-16"},
    {"a.txt", BYTES("\x1f\x8b\x08\0"), 0, 0, "gzip"},
    {"a.csv", BYTES("a,b\nc,d"), 0, 0, "no column"},
    {"a.md", BYTES("a,b"), 0, 0, "extension"},
    {"a.RULES", BYTES("alert"), 0, 0, "Suricata"},
    {"a.hosts", BYTES("# none\n0.0.0.0 a,b"), 2, 9, "host name"},
    {"a.pat", BYTES("1:/a/\n/a/"), 2, 1, "ID:/regex/flags"},
    {"a.pat", BYTES("1:a"), 1, 3, "before the regex"},
    {"a.pat", BYTES("1:/a"), 1, 5, "after the regex"},
    {"a.pat", BYTES("1:/é/iq"), 1, 7, "found 'q'"},
    {"a.pat", BYTES("1:/a/i i"), 1, 8, "end of the line"},
    {"a.pat", BYTES("\x01:/a/"), 1, 1, "printable"},
    {"a.pat", BYTES("1:/a/{edit_distance=1}"), 1, 7, "min_offset"},
    {"a.pat", BYTES("1:/a/{min_offset=99999999999999999999}"), 1, 18, "2^64"},
    {"a.pat", BYTES("1:/a/{min_offset=1"), 1, 19, "'}'"},
    {"a.pat", BYTES("1:/a/{min_offset=3,max_offset=2}"), 1, 4, "nothing can match"},
    {"a.json", BYTES(""), 1, 1, "end of the file"},
    {"a.json", BYTES("{\"rule\":[]}"), 1, 1, "\"rules\""},
    {"a.json", BYTES("{\"rules\":[]} x"), 1, 14, "end of the file"},
    {"a.json", BYTES("{\"rules\":[\n{\"id\":\"a\",\"hex\":\"41\"}\n{"), 3, 1, "',' or ']'"},
    {"a.json", BYTES("{\"rules\":[\n  {\"regex\":\"a\"}]}"), 2, 3, "no \"id\""},
    {"a.json", BYTES("{\"rules\":[\"a\"]}"), 1, 11, "an object"},
    {"a.json", BYTES(RULE("\"regex\":\"\\d\"")), 1, 31, "backslash"},
    {"a.json", BYTES(RULE("\"regex\":\"caf\xe9\"")), 1, 33, "code page"},
    {"a.json", BYTES(RULE("\"regex\":1")), 1, 29, "a string"},
    {"a.json", BYTES(RULE("\"literal\":\"\"")), 1, 31, "empty"},
    {"a.json", BYTES(RULE("\"hex\":\"4d5\"")), 1, 31, "hex digits"},
    {"a.json", BYTES(RULE("\"hex\":\"41\",\"regex\":\"a\"")), 1, 27, "found 2"},
    {"a.json", BYTES(RULE("\"hex\":\"41\",\"hex\":\"42\"")), 1, 32, "twice"},
    {"a.json", BYTES(RULE("\"hex\":\"41\",\"flag\":\"i\"")), 1, 32, "did you mean \"flags\""},
    {"a.json", BYTES(RULE("\"hex\":\"41\",\"nocase\":true")), 1, 32, "did you mean \"flags\""},
    {"a.json", BYTES(RULE("\"hex\":\"41\",\"tags\":[1]")), 1, 39, "names"},
    {"a.json", BYTES(RULE("\"hex\":\"41\",\"min_offset\":-1")), 1, 45, "whole number"},
};

START_TEST(bad_file_names_cause_and_place)
{
    const struct bad_case *c = &bad[_i];
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(riffle_rules_read_buffer(rules, "old.txt", BYTES("old"), NULL, &err),
                     RIFFLE_OK);
    ck_assert_int_eq(riffle_rules_read_buffer(rules, c->name, c->text, c->len, NULL, &err),
                     RIFFLE_ERR_SYNTAX);
    ck_assert_msg(err.line == c->line && err.column == c->column && strstr(err.message, c->cause),
                  "%s: %u:%u: %s", c->cause, err.line, err.column, err.message);
    ck_assert_str_eq(err.file, c->name);
    ck_assert_str_eq(list_rules(rules), "1=\"old\";");
    riffle_rules_free(rules);
}
END_TEST

static const struct option_case {
    const char *name, *text;
    struct riffle_read_options options;
    const char *rules, *skipped, *warnings;
} with_options[] = {
    {"a.txt", "He", {.caseless = true}, "1=\"He\"i;", "", ""},
    {"a.txt", "1:/a/", {.format = RIFFLE_FORMAT_PAT}, "1=\"a\";", "", ""},
    {"a.txt",
     "ACGT\nARN\nAXA",
     {.iupac = true, .caseless = true, .skip_invalid = true},
     "1=\"ACGT\"i;2=/A[AG][ACGT]/i;",
     "3@3:2;",
     ""},
    {"a.txt", "\xe9\nb", {.skip_invalid = true}, "2=\"b\";", "1@1:1;", ""},
    {"a.pat",
     "1:/a/q\nx\n3:/\xe9/",
     {.skip_invalid = true},
     "3=\"\\xe9\";",
     "1@1:6;@2:1;",
     "3@3:4;"},
    {"a.json",
     "[{\"id\":\"a\"},\n{\"id\":\"b\",\"hex\":\"41\",\"author\":1}]",
     {.skip_invalid = true},
     "b=\"A\";",
     "a@1:2;",
     "b@2:22;"},
};

START_TEST(options_are_obeyed)
{
    const struct option_case *c = &with_options[_i];
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(riffle_rules_read_buffer(rules, c->name, (const uint8_t *)c->text,
                                              strlen(c->text), &c->options, &err),
                     RIFFLE_OK);
    ck_assert_str_eq(list_rules(rules), c->rules);
    ck_assert_str_eq(list_notices(&rules->skipped), c->skipped);
    ck_assert_str_eq(list_notices(&rules->warnings), c->warnings);
    riffle_rules_free(rules);
}
END_TEST

START_TEST(rules_can_be_added_and_removed)
{
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(
        riffle_rules_read_buffer(rules, "a.pat", BYTES("1:/a/\n2:/b/\n1:/c/"), NULL, &err),
        RIFFLE_OK);
    struct riffle_rule rule = {.pattern = (const uint8_t *)"d+", .length = 2};
    ck_assert_int_eq(riffle_rules_add(rules, &rule, &err), RIFFLE_OK);
    rule.id = "a\nb";
    ck_assert_int_eq(riffle_rules_add(rules, &rule, &err), RIFFLE_ERR_SYNTAX);
    ck_assert_uint_eq(riffle_rules_remove(rules, "1"), 2);
    ck_assert_uint_eq(riffle_rules_remove(rules, "1"), 0);
    ck_assert_str_eq(list_rules(rules), "2=\"b\";4=/d+/;");
    ck_assert_uint_eq(riffle_rules_remove(rules, "2"), 1);
    rule.id = "folded";
    rule.pattern = (const uint8_t *)"k+";
    rule.flags = RIFFLE_LITERAL | RIFFLE_CASELESS | RIFFLE_UTF8;
    ck_assert_int_eq(riffle_rules_add(rules, &rule, &err), RIFFLE_OK);
    ck_assert_str_eq(list_rules(rules), "4=/d+/;folded=/k\\+/i8;");
    riffle_rules_free(rules);
}
END_TEST

START_TEST(a_million_lines_keep_their_numbers)
{
    enum {
        LINES = 1000000
    };
    char *text = malloc(4 * LINES + 1);
    ck_assert_ptr_nonnull(text);
    for (size_t i = 0; i < LINES; i++)
        memcpy(text + 4 * i, (char[]){'a' + i % 26, 'a' + i / 26 % 26, '\r', '\n'}, 4);
    text[4 * LINES] = '\xe9';
    struct riffle_read_options options = {.pool = riffle_pool_new(3), .skip_invalid = true};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(
        riffle_rules_read_buffer(rules, "a.txt", (uint8_t *)text, 4 * LINES + 1, &options, &err),
        RIFFLE_OK);
    ck_assert_uint_eq(riffle_rules_count(rules), LINES);
    ck_assert_str_eq(list_notices(&rules->skipped), "1000001@1000001:1;");
    for (uint32_t i = 0; i < LINES; i += 333) {
        struct riffle_rule rule = rules_get(rules, i);
        ck_assert(rule.line == i + 1 && strtoul(rule.id, NULL, 10) == i + 1 && rule.length == 2 &&
                  memcmp(rule.pattern, text + 4 * i, 2) == 0);
    }
    riffle_rules_free(rules);
    riffle_pool_free(options.pool);
    free(text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, good_file_gives_its_rules, 0, ARRAY_LEN(good));
    tcase_add_loop_test(tests, bad_file_names_cause_and_place, 0, ARRAY_LEN(bad));
    tcase_add_loop_test(tests, options_are_obeyed, 0, ARRAY_LEN(with_options));
    tcase_add_test(tests, rules_can_be_added_and_removed);
    tcase_add_test(tests, a_million_lines_keep_their_numbers);
}
