/* Rule text in each syntax, and what becomes of rules that are malformed or cannot be evaluated. */
#include <stdio.h>

#include "tests/ids/support.h"

#define HEAD "alert tcp any any -> any any "

static enum riffle_code load(const char *text, const struct ids_load_options *options,
                             struct ids_set **set, struct riffle_error *err)
{
    return ids_load_buffer("test.rules", (const uint8_t *)text, strlen(text), options, set, err);
}

/* Each holds rule 1, which matches "ab" and not "a", and no other. */
static const char *const layouts[] = {
    "\xef\xbb\xbf\r\n  " HEAD "( content : \"ab\" ; SID : 1 )  \r\n",
    "alert\ttcp  any any\t->  any any(content:\"ab\";sid:1;) # why\n",
    HEAD "\\\n  (content:\"a\\\nb\"; \\  \n  sid:1;)",
    "#" HEAD "(sid:2;)\n # " HEAD "(\\\n  sid:3;)\n" HEAD "(content:\"ab\"; sid:1;)",
    "# a comment that ends in \\\n" HEAD "(content:\"ab\"; sid:1;)",
    "alert tcp\n(\n  # why (not)\n  content:\"a\",\n    depth 1; /* so; */\n\n  content:\"b\";\n"
    "  sid:1;\n)\n",
    "#begin\n" HEAD "(sid:2;)\n#end\n/* " HEAD "(sid:3;)\n*/\n" HEAD "(content:\"ab\"; sid:1;)",
    HEAD "(msg:\"a (b); sid:2; c\"; content:\"ab\"; sid:1;)",
    HEAD "(content:\"ab\"; requires:version >= 7.0.3 < 9 | >= 10, keyword bsize; sid:1;)",
};

START_TEST(layout_is_read)
{
    struct ids_set *set = load_rules(layouts[_i]);
    ck_assert_uint_eq(ids_set_count(set), 1);
    ck_assert_str_eq(inspect_json(set, NULL, "{'buffers':{'payload':'ab'}}"), "1");
    ck_assert_str_eq(inspect_json(set, NULL, "{'buffers':{'payload':'a'}}"), "");
    ids_set_unref(set);
}
END_TEST

static const struct {
    const char *text;
    unsigned line, column;
    const char *message;
} malformed[] = {
    {"hello", 1, 1, "expected a rule"},
    {HEAD "(sid:1;", 1, 37, "expected ')'"},
    {HEAD "(sid:1;\n\n#" HEAD "(sid:2;)", 1, 37, "expected ')'"},
    {HEAD "(content:\"a\";)", 1, 1, "no sid"},
    {HEAD "(sid:1;) why", 1, 39, "after the closing parenthesis"},
    {"alert\xc2\xa0tcp any any -> any any (sid:1;)", 1, 1, "no-break space"},
    {HEAD "(sid:x;)", 1, 35, "sid: expected a number"},
    {HEAD "(sid:1; sid:2;)", 1, 38, "second sid"},
    {HEAD "(content:\"|6g|\"; sid:1;)", 1, 42, "hex digit"},
    {HEAD "(content:\"|616|\"; sid:1;)", 1, 40, "in pairs"},
    {HEAD "(content:\"|61\"; sid:1;)", 1, 40, "second '|'"},
    {HEAD "(content:\"a; sid:1;)", 1, 39, "closing quote"},
    {HEAD "(content:\"a\" sid:1;)", 1, 43, "after the closing quote"},
    {HEAD "(content:\"\"; sid:1;)", 1, 39, "at least one byte"},
    {HEAD "(content:\"a\\b\"; sid:1;)", 1, 41, "after a backslash"},
    {HEAD "(msg:\"a\" content:\"b\"; sid:1;)", 1, 39, "after the closing quote"},
    {HEAD "(nocase; sid:1;)", 1, 31, "needs a content"},
    {HEAD "(content:\"a\"; depth:n; sid:1;)", 1, 50, "variable"},
    {HEAD "(sid:1; \\\n  pcre:\"/a(/\";)", 2, 12, "missing closing parenthesis"},
    {HEAD "(pcre:\"/a/j\"; sid:1;)", 1, 40, "a flag"},
    {HEAD "(byte_test:9,=,1,0; sid:1;)", 1, 41, "at most 8 bytes"},
    {HEAD "(flow:to_server,to_client; sid:1;)", 1, 46, "one direction"},
    {HEAD "(threshold:type limit, count 1; sid:1;)", 1, 41, "track, count and seconds"},
    {"alert tcp any any <- any any (sid:1;)", 1, 19, "'->' or '<>'"},
    {"alert tcp any -> any any (sid:1;)", 1, 15, "a port"},
    {"alert tcp [10.0.0.1,10.0.0.256] any -> any any (sid:1;)", 1, 21, "an address"},
    {"alert tcp any 65536 -> any any (sid:1;)", 1, 15, "a port"},
    {"alert tcp any $HOME_NET -> any any (sid:1;)", 1, 15, "in the value of $HOME_NET"},
};

START_TEST(malformed_rule_fails_the_load_or_is_listed)
{
    char text[256];
    struct ids_set *set;
    struct riffle_error err;
    snprintf(text, sizeof text, "%s\n" HEAD "(sid:9;)\n", malformed[_i].text);
    ck_assert_msg(load(text, NULL, &set, &err) == RIFFLE_ERR_SYNTAX, "%s", text);
    ck_assert_msg(err.line == malformed[_i].line && err.column == malformed[_i].column &&
                      strstr(err.message, malformed[_i].message),
                  "%s: %u:%u: %s", malformed[_i].text, err.line, err.column, err.message);
    ck_assert_str_eq(err.file, "test.rules");

    size_t count;
    ck_assert_int_eq(load(text, &(struct ids_load_options){.skip_invalid = true}, &set, &err),
                     RIFFLE_OK);
    ck_assert_uint_eq(ids_set_count(set), 1);
    ck_assert_uint_eq(ids_set_skipped(set, &count)->line, malformed[_i].line);
    ck_assert_uint_eq(count, 1);
    ids_set_unref(set);
}
END_TEST

static const char *const unsupported[][2] = {
    {HEAD "(lua:x.lua; sid:7;)", "keyword 'lua'"},
    {HEAD "(sid:7; geoip:any,NL;)", "keyword 'geoip'"},
    {HEAD "(content:\"abc\"; depth:2; sid:7;)", "can never match"},
    {HEAD "(http.uri; absent; content:\"a\"; sid:7;)", "can never hold"},
    {HEAD "(base64_decode; sid:7;)", "no base64_data"},
    {HEAD "(flowbits:isset,any,group; sid:7;)", "groups of flowbits"},
    {HEAD "(pcre:\"/[\\w-.]/\"; sid:7;)", "PCRE2 refuses"},
    {HEAD "(bsize:next; requires:version >= 99; sid:7;)", "requires 'version >= 99'"},
    {"alert tcp $NOWHERE any -> any any (sid:7;)", "$NOWHERE is not defined"},
    {"alert tcp !any any -> any any (sid:7;)", "no address"},
    {"alert gopher any any -> any any (sid:7;)", "protocol 'gopher'"},
    {"config tcp any any -> any any (sid:7;)", "action 'config'"},
    {"alert (gid:116; sid:7;)", "inspectors"},
};

START_TEST(unsupported_rule_is_skipped_with_its_reason)
{
    struct ids_set *set;
    struct riffle_error err;
    size_t count;
    ck_assert_msg(load(unsupported[_i][0], NULL, &set, &err) == RIFFLE_OK, "%s", err.message);
    const struct riffle_notice *notice = ids_set_skipped(set, &count);
    ck_assert_uint_eq(ids_set_count(set), 0);
    ck_assert_uint_eq(count, 1);
    ck_assert_str_eq(notice->id, "7");
    ck_assert_msg(strstr(notice->message, unsupported[_i][1]), "%s", notice->message);
    ck_assert_str_eq(inspect_json(set, NULL, "{'buffers':{'payload':'a'}}"), "");
    ids_set_unref(set);
}
END_TEST

START_TEST(signature_is_kept_as_printable_text)
{
    struct ids_set *set = load_rules(
        "drop tcp any any -> any any (msg:\"caf\xc3\xa9 \\\"a\\;\\\\ \x1b\xff\"; priority:4; "
        "classtype:trojan-activity; metadata:a b; metadata:c d; target:src_ip; gid:2; sid:3; "
        "rev:5;)\n" HEAD "(classtype:bad-unknown; sid:3;)\n" HEAD "(classtype:home-made; sid:4;)");
    const struct ids_signature *rule = ids_set_signature(set, 0);
    ck_assert_str_eq(rule->msg, "caf\xc3\xa9 \"a;\\ \\x1b\\xff");
    ck_assert_str_eq(rule->category, "A Network Trojan was detected");
    ck_assert_str_eq(rule->metadata, "a b,c d");
    ck_assert(rule->gid == 2 && rule->sid == 3 && rule->rev == 5 && rule->severity == 4);
    ck_assert(rule->action == IDS_DROP && rule->target == IDS_TARGET_SRC);
    ck_assert(ids_set_signature(set, 1)->gid == 1 && ids_set_signature(set, 1)->severity == 2);
    size_t count;
    const struct riffle_notice *warnings = ids_set_warnings(set, &count);
    ck_assert_uint_eq(count, 2);
    ck_assert(strstr(warnings[0].message, "code page") && strstr(warnings[1].message, "home-made"));
    ids_set_unref(set);
}
END_TEST

START_TEST(later_revision_wins)
{
    struct ids_set *set;
    struct riffle_error err;
    size_t count;
    ck_assert_int_eq(load(HEAD "(sid:1; rev:1;)\n" HEAD "(sid:1; rev:3;)\n" HEAD "(sid:1; rev:3;)",
                          NULL, &set, &err),
                     RIFFLE_OK);
    const struct riffle_notice *skipped = ids_set_skipped(set, &count);
    ck_assert(ids_set_count(set) == 1 && ids_set_signature(set, 0)->line == 2);
    ck_assert(count == 2 && skipped[0].line == 1 && skipped[1].line == 3);
    ids_set_unref(set);
}
END_TEST

START_TEST(other_rules_settle_an_ambiguous_dialect)
{
    static const char *const others[] = {HEAD "(content:\"x\"; nocase; sid:2;)",
                                         HEAD "(content:\"x\",nocase; sid:2;)"};
    char text[256];
    snprintf(text, sizeof text, HEAD "(content:\"a\"; http_uri; content:\"b\"; sid:1;)\n%s",
             others[_i]);
    struct ids_set *set = load_rules(text);
    ck_assert_str_eq(inspect_json(set, NULL, "{'buffers':{'http.uri':'a','payload':'b'}}"),
                     _i ? "" : "1");
    ck_assert_str_eq(inspect_json(set, NULL, "{'buffers':{'http.uri':'b','payload':'a'}}"),
                     _i ? "1" : "");
    ids_set_unref(set);
}
END_TEST

START_TEST(variables_replace_the_defaults)
{
    static const struct ids_variable variables[] = {{"HOME_NET", "\"[192.0.2.0/24]\""},
                                                    {"LOOP", "[$LOOP]"}};
    const struct ids_load_options options = {.variables = variables, .variable_count = 2};
    struct ids_set *set;
    struct riffle_error err;
    ck_assert_int_eq(load("alert ip $EXTERNAL_NET any -> any any (sid:1;)", &options, &set, &err),
                     RIFFLE_OK);
    ck_assert_str_eq(inspect_json(set, NULL, "{'flow':{'src_ip':'10.0.0.1'}}"), "1");
    ck_assert_str_eq(inspect_json(set, NULL, "{'flow':{'src_ip':'192.0.2.1'}}"), "");
    ids_set_unref(set);
    ck_assert_int_eq(load("alert ip $LOOP any -> any any (sid:1;)", &options, &set, &err),
                     RIFFLE_ERR_SYNTAX);
    ck_assert_ptr_nonnull(strstr(err.message, "nest"));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, layout_is_read, 0, ARRAY_LEN(layouts));
    tcase_add_loop_test(tests, malformed_rule_fails_the_load_or_is_listed, 0, ARRAY_LEN(malformed));
    tcase_add_loop_test(tests, unsupported_rule_is_skipped_with_its_reason, 0,
                        ARRAY_LEN(unsupported));
    tcase_add_test(tests, signature_is_kept_as_printable_text);
    tcase_add_test(tests, later_revision_wins);
    tcase_add_loop_test(tests, other_rules_settle_an_ambiguous_dialect, 0, 2);
    tcase_add_test(tests, variables_replace_the_defaults);
}
