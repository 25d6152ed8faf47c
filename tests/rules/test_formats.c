/* Indicators and regex lists, the recognition of a file by its content, and the warnings. */
#include <stdio.h>

#include "tests/rules/listing.h"

#define MD5 "9e107d9d372bb6826bd81d3542a419d6"
#define SHA1 "2fd4e1c67a2d28fced849ee1bb76e7391b93eb12"

static enum riffle_code read_into(struct riffle_rules *rules, const char *name, const char *text,
                                  struct riffle_read_options options, struct riffle_error *err)
{
    return riffle_rules_read_buffer(rules, name, (const uint8_t *)text, strlen(text), &options,
                                    err);
}

/* "ID=text;" for each indicator, with a sign for each of its flags that a case tests. */
static const char *list_entries(const struct riffle_rules *rules)
{
    static char listing[2048];
    size_t used = 0;
    listing[0] = '\0';
    for (uint32_t i = 0; i < rules->count; i++) {
        struct riffle_rule rule = rules_get(rules, i);
        uint32_t flags = rules_flags(rules, i);
        ck_assert(flags & RULE_INDICATOR);
        used +=
            (size_t)snprintf(listing + used, sizeof listing - used, "%s=%s%s%s;", rule.id,
                             flags & RULE_EXCEPTION ? "@@" : "",
                             flags & RULE_ONLY_SUBDOMAINS ? "*." : "", (const char *)rule.pattern);
    }
    return listing;
}

static const struct entry_case {
    const char *name, *text, *entries, *skipped;
} entry_cases[] = {
    {"bare.ioc",
     "a.test\nB.test.\n.c.test\n" MD5
     "\nhttps://d.test/\nhttp://e.test:80/x#top\nf.test:8080\nword",
     "1=a.test;2=B.test;3=c.test;4=" MD5 ";5=d.test;6=e.test/x;7=f.test;", "8@8:1;"},
    {"defanged.txt", "hxxps://a[.]test/x\nb(.)test\n192.0.2[.]1\nhXXp[://]c[dot]test",
     "1=a.test/x;2=b.test;3=192.0.2.1;4=c.test;", ""},
    {"comments.txt",
     "; list\na.test # x\nb.test\t// y\n192.0.2.0/24 ; "
     "SBL1\n192.0.2.0/25;z\nc.test#d\n192.0.2.9\t7",
     "2=a.test;3=b.test;4=192.0.2.0/24;5=192.0.2.0/25;6=c.test;7=192.0.2.9;", ""},
    {"quoted.txt", "\"a.test\",\n  b.test\nc.test d.test", "1=a.test;2=b.test;3=c.test;3=d.test;",
     ""},
    {"names.hosts", "10.0.0.1 ns ns.test\n0.0.0.0 a.test # ^", "1=ns;1=ns.test;2=a.test;", ""},
    {"capitals.ioc", "BÜCHER.test", "1=BÜCHER.test;1=xn--bcher-kva.test;", ""},
    {"pasted.txt", "*.a.test\xe2\x80\x8b\n\xc2\xa0*.b.test", "1=a.test;2=b.test;", ""},
    {"networks.netset",
     "10.0.0.0/255.0.0.0\n10.0.0.1 - "
     "10.0.0.3\n2001:db8::/32\n[2001:db8::1]:53\n10.0.0.0/"
     "33\n10.0.0.300\n10.0.1.0\t10.0.1.255\t24\t9\n1.1.1.1\n1.1.1.2",
     "1=10.0.0.0/255.0.0.0;2=10.0.0.1/32;2=10.0.0.2/31;3=2001:db8::/32;4=2001:db8::1;7=10.0.1.0/"
     "24;8=1.1.1.1;9=1.1.1.2;",
     "5@5:1;6@6:1;"},
    {"odd line.txt",
     "0.0.0.0 a.test\nthis is odd\n0.0.0.0 *.b.test c.test#x\nfe80::1%lo0 localhost\n0.0.0.0 "
     "0.0.0.0\n0 ttp",
     "1=a.test;3=b.test;3=c.test;6=ttp;", "2@2:1;"},
    {"filters.txt",
     "[Adblock Plus 2.0]\n! "
     "x\n||a.test^\n@@||b.a.test^|\n||c.test^$third-party\n||d.test/x/"
     "*\n||e.test^$domain=f.test\ng.test##.ad\n##.ad\n/ads/*\n-ad-300.\n||h.\ni.test\n0.0.0.0 "
     "j.test\n||k.test^$script\n/^ad[0-9]/",
     "3=a.test;4=@@b.a.test;5=c.test;6=d.test/x/;13=i.test;14=j.test;",
     "7@7:1;8@8:1;9@9:1;10@10:1;11@11:1;12@12:1;15@15:1;16@16:1;"},
    {"dnsmasq.conf",
     "address=/a.test/b.test/0.0.0.0\nlocal=/c.test/ # "
     "x\nserver=/d.test/#\nserver=/e.test/192.0.2.1\naddress=/.f.test/#\naddress=/zip/"
     "\ncache-size=9",
     "1=a.test;1=b.test;2=c.test;3=@@d.test;5=f.test;6=*.zip;", "4@4:1;7@7:1;"},
    {"unbound.conf",
     "server:\n  local-zone: \"a.test.\" always_nxdomain\nlocal-data: \"b.test A "
     "0.0.0.0\"\nlocal-zone: c.test transparent\nzone \"d.test\" { type master; };",
     "2=a.test;3=b.test;4=@@c.test;5=d.test;", ""},
    {"db.rpz",
     "$TTL 300\n$ORIGIN rpz.test.\n@ IN SOA ns. root. (\n 1 ; serial\n 2 3 4 5 )\n  IN NS "
     "ns.\na.test CNAME .\n*.a.test 60 IN CNAME *. ; x\nb.test.rpz.test. A 0.0.0.0\nc.a.test CNAME "
     "rpz-passthru.\n24.0.2.0.192.rpz-ip CNAME .\n48.zz.db8.2001.rpz-ip CNAME .\n$ORIGIN "
     "org.rpz.test.\nd CNAME .",
     "7=a.test;8=*.a.test;9=b.test;10=@@c.a.test;11=192.0.2.0/24;12=2001:db8::/48;14=d.org;", ""},
    {"feed.csv",
     "# A feed\n# "
     "id,url,family,feed_link\n\"1\",\"http://a.test/x,y\",\"win.bot\",\"https://feed.test/"
     "1\"\n\"2\",\"\",\"win.bot\",\"https://feed.test/2\"",
     "3=a.test/x,y;", "4@4:1;"},
    {"excel.csv",
     "sep=;\r\nBlocked hosts;;\r\n;;\r\nNote;Domain;Score\r\n\"two\r\nlines; "
     "\"\"x\"\"\";a.test;1,5\r\nx, y;b[.]test;2\r\n",
     "5=a.test;7=b.test;", ""},
    {"unclosed.csv", "a.test,\"oops\nb.test,\"x\"\nc.test,y", "1=a.test;2=b.test;3=c.test;", ""},
    {"table.txt", "first_seen\tdst_ip\tport\n2024-01-01\t192.0.2.1\t80", "2=192.0.2.1;", ""},
    {"spaced.csv", "\"type\", \"ioc_value\"\n\"ip:port\", \"192.0.2.1:80\"\n\"mutex\", \"x y\"",
     "2=192.0.2.1;", "3@3:11;"},
    {"hashes.csv", "file_name,md5,sha1\nx.exe," MD5 "," SHA1, "2=" MD5 ";2=" SHA1 ";", ""},
    {"one column.csv", "Domain\na.test\nhttp://b.test/x,y\nc.test",
     "2=a.test;3=b.test/x,y;4=c.test;", ""},
    {"misp.csv",
     "type,value\ndomain|ip,a.test|192.0.2.1\nip-dst|port,192.0.2.2|80\nfilename|md5,a.exe|" MD5,
     "2=192.0.2.1;2=a.test;3=192.0.2.2;4=" MD5 ";", ""},
    {"spaced.txt", "a [.] test\nb[.] test", "1=a.test;2=b.test;", ""},
    {"report.txt", "a.test\nb.test\nc.test\n192.0.2.1\n" MD5,
     "1=a.test;2=b.test;3=c.test;4=192.0.2.1;5=" MD5 ";", ""},
    {"header only.csv", "id,url\n", "", ""},
};

START_TEST(indicators_are_read_by_content)
{
    const struct entry_case *c = &entry_cases[_i];
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_msg(read_into(rules, c->name, c->text, (struct riffle_read_options){0}, &err) ==
                      RIFFLE_OK,
                  "%s: %s", c->name, err.message);
    ck_assert_str_eq(list_entries(rules), c->entries);
    ck_assert_str_eq(list_notices(&rules->skipped), c->skipped);
    ck_assert_str_eq(list_notices(&rules->warnings), "");
    riffle_rules_free(rules);
}
END_TEST

START_TEST(a_column_can_be_named)
{
    static const char table[] = "domain,ip\na.test,192.0.2.1\n";
    static const char *const choices[][3] = {{NULL, "2=a.test;", "@0:0;"},
                                             {"IP", "2=192.0.2.1;", ""},
                                             {"2", "2=192.0.2.1;", ""},
                                             {"ip,domain", "2=a.test;2=192.0.2.1;", ""},
                                             {"url", NULL, NULL}};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(riffle_rules_set_column(rules, choices[_i][0], &err), RIFFLE_OK);
    enum riffle_code rc = read_into(rules, "a.csv", table, (struct riffle_read_options){0}, &err);
    if (choices[_i][1]) {
        ck_assert_str_eq(list_entries(rules), choices[_i][1]);
        ck_assert_str_eq(list_notices(&rules->warnings), choices[_i][2]);
    } else {
        ck_assert(rc == RIFFLE_ERR_SYNTAX && strstr(err.message, "it has domain, ip"));
    }
    riffle_rules_free(rules);
}
END_TEST

static const struct format_case {
    const char *text;
    const char *outcome; /* How the format starts, or after "!" a part of the error. */
} format_cases[] = {
    {"a.test\nb.test\nhttp://c.test/x", "list"},
    {"a.test\nb.test\n*.c.test\nd.test\ne.test", "list"},
    {"192.0.2.1\n192.0.2.2", "indicators"},
    {"<title>r57</title>\n<h1>Shell</h1>\n<title>c99</title>", "list"},
    {"<!DOCTYPE html>\n<html>\npassword=\n<?php", "list"},
    {"<?xml version\n<!ENTITY\nSYSTEM \"file:", "list"},
    {"<script>alert(1)</script>\n<script>x</script>", "list"},
    {"\\windows\\system32\n\\boot.ini\nC:/Windows/\n..\\..\\\n[font]\n$_GET", "list"},
    {"file:/etc/passwd\nhttp://a/b/\nphp://input/", "list"},
    {"||id\n|| ls\n&&whoami\n;cat\n`id`", "list"},
    {"alert me when (it) is done\nrule of thumb\ndrop table", "list"},
    {"{\"admin\":true\n{{7*7}}", "list"},
    {"ADMIN$\nIPC$\nconfig.*", "list"},
    {";id\n;ls\n//etc\n10.0.0.1", "list"},
    {"drop table (\npassword\nsecret", "list"},
    {"; A list\n; of names\na.test\nb.test", "indicators"},
    {"a, b\nc, d\ne, f", "list"},
    {"union.*select\npassword\nsecret", "list"},
    {"# x\naws:/AKIA/\nkey:/a.b/i", "pat"},
    {" {\"version\": 1,\n\"rules\": []}", "json"},
    {"[{\"id\":1,\"literal\":\"a\"}]", "json"},
    {"^ad[0-9]*\\.\n(^|\\.)a\\.test$\nplain", "regex"},
    {"/viagra/i\n/cheap pills/i SPAM:2", "regex"},
    {"\\bsudo\\b\nAKIA[0-9A-Z]{16}", "regex"},
    {"# x\nalert tcp any any -> any any (msg:\"a\"; \\\n sid:1;)", "!--format ids"},
    {"alert http (\n msg:\"a\";\n sid:1;\n)", "!--format ids"},
    {"/* x */ import \"pe\"\n// y\nprivate rule a : t\n{ condition: true }", "!--format yara"},
    {"<html>\r\n<head><title>502</title></head>\r\n<body>x</body>\r\n</html>\r\n<!-- padding -->",
     "!HTML page"},
    {"<!doctype html>\n<html lang=en>\n<title>Error 404</title>\n<p>That is an error.",
     "!HTML page"},
    {"\n<!-- x --><HTML><BODY>Sign in</BODY></HTML>", "!HTML page"},
    {"<?xml version=\"1.0\"?>\n<Error><Code>NoSuchKey</Code></Error>", "!XML"},
    {"<Error><Code>AccessDenied</Code></Error>", "!XML"},
    {"{\"message\":\"Not Found\"}", "!JSON"},
    {"\x28\xb5\x2f\xfd\x24\x05", "!zstd"},
    {"\xfd\x37zXZ\x01", "!xz"},
    {"BZh91AY&SY\x12\x34", "!bzip2"},
    {"BZh9\n1AY&SY\n", "list"},
};

START_TEST(content_decides_under_the_name_of_a_list)
{
    static const char *const names[] = {"rules.txt", "/dev/stdin"};
    const struct format_case *c = &format_cases[_i];
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        struct riffle_rules *rules = riffle_rules_new();
        struct riffle_error err = {0};
        enum riffle_code rc =
            read_into(rules, names[i], c->text, (struct riffle_read_options){0}, &err);
        const char *got = rc ? err.message : rules->origins[0].format;
        ck_assert_msg(c->outcome[0] == '!' ? rc && strstr(got, c->outcome + 1)
                                           : strncmp(got, c->outcome, strlen(c->outcome)) == 0,
                      "%s: %s", c->text, got);
        riffle_rules_free(rules);
    }
}
END_TEST

START_TEST(a_named_format_stands)
{
    static const char *const texts[] = {"1:/a/", "0.0.0.0 a.test", "||a.test^",
                                        "<html><body></body></html>", "^a.*b$"};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(read_into(rules, "a.csv", texts[_i],
                               (struct riffle_read_options){.format = RIFFLE_FORMAT_LIST}, &err),
                     RIFFLE_OK);
    ck_assert_uint_eq(rules_flags(rules, 0), RIFFLE_LITERAL);
    ck_assert_str_eq((const char *)rules_get(rules, 0).pattern, texts[_i]);
    riffle_rules_free(rules);
}
END_TEST

START_TEST(an_error_message_does_not_replace_rules)
{
    static const char *const answers[] = {"404: Not Found", "<html><body>Busy</body></html>",
                                          "<h1>Oops</h1>\n"};
    struct riffle_read_options options = {.format = RIFFLE_FORMAT_LIST};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_set *set;
    struct riffle_error err;
    ck_assert_int_eq(read_into(rules, "a.txt", "he\nshe", options, &err), RIFFLE_OK);
    ck_assert_int_eq(riffle_compile(rules, NULL, &set, &err), RIFFLE_OK);
    options.previous = set;
    rules = riffle_rules_new();
    ck_assert_int_eq(read_into(rules, "a.txt", answers[_i], options, &err), RIFFLE_ERR_SYNTAX);
    ck_assert_int_eq(read_into(rules, "new.txt", answers[_i], options, &err), RIFFLE_OK);
    ck_assert_str_eq(list_notices(&rules->warnings), "@0:0;");
    riffle_rules_free(rules);
    riffle_set_unref(set);
}
END_TEST

static const char *const regex_cases[][2] = {
    {"# x\n\na.b\nplain\n/x/is\n/etc/passwd\n/a/b/",
     "3=/a.b/m;4=\"plain\"m;5=\"x\"ism;6=\"/etc/passwd\"m;7=\"/a/b/\"m;"},
    {"/a/b/\n/c/ SYMBOL:1.5 # x", "1=\"a/b\"m;2=\"c\"m;"},
    {"\\Akey\\s*=[^;]+\\z", "1=/^key[^\\S\\n]*=[^\\n;]+$/m;"},
    {"[\\s,][^]a][\\w][\\r\\n]\\Q\\s\\E",
     "1=/(?:(?!\\n)[\\s,])(?:(?!\\n)[^]a])[\\w][\\r\\n]\\Q\\s\\E/m;"},
    {"(?s)a\\s\n/a\\s/s", "1=/(?s)a\\s/m;2=/a\\s/sm;"},
    {"é+\na\\ \n\\b{start}a", "1=/é+/m8;2=\"a \"m;3=/\\b(?=\\w)a/m;"},
    {"a+;reply=nxdomain\nb;invert", "1=/a+/m;"},
};

START_TEST(regex_lines_are_read_as_grep_would)
{
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(
        read_into(rules, "a.regex", regex_cases[_i][0], (struct riffle_read_options){0}, &err),
        RIFFLE_OK);
    ck_assert_str_eq(list_rules(rules), regex_cases[_i][1]);
    riffle_rules_free(rules);
}
END_TEST

#define JSON(fields) "[{\"id\":1," fields "}]"

static const struct warning_case {
    const char *name, *text;
    bool caseless;
    const char *place, *cause; /* Both are empty for a rule that means what it says. */
} warning_cases[] = {
    {"a.txt",
     "he\nsh\xe2\x80\x8b"
     "e",
     false, "2@2:3;", "invisible"},
    {"a.pat",
     "1:/a\xc2\xa0"
     "b/",
     false, "1@1:5;", "no-break"},
    {"a.json", JSON("\"literal\":\"a\xef\xbb\xbf\""), false, "1@1:22;", "invisible"},
    {"a.json", JSON("\"literal\":\"a\\u200b\""), false, "", ""},
    {"a.txt", "می\xe2\x80\x8cخواهم\n密码", true, "", ""},
    {"a.txt", "café", true, "1@1:4;", "ASCII"},
    {"a.pat", "1:/(?i)é/\n2:/é/i8\n3:/é/", false, "1@1:8;", "ASCII"},
    {"a.json", JSON("\"regex\":\"x\\b\""), false, "1@1:20;", "backspace"},
    {"a.json", JSON("\"regex\":\"x\\\\b\""), false, "", ""},
    {"a.json", JSON("\"regex\":\"/secret/i\""), false, "1@1:18;", "slashes"},
    {"a.json", JSON("\"regex\":\"/^a+$/\""), false, "1@1:18;", "slashes"},
    {"a.json", JSON("\"regex\":\"/usr/(s)?bin/\""), false, "", ""},
    {"a.regex", "ran \\<sudo\\>\n\\<b\\>x\\<\\/b\\> y", false, "1@1:5;", "grep"},
    {"a.pat", "1:/\\b{start}a/", false, "1@1:4;", "braces"},
    {"a.pat", "1:/a/i # see http://b/\n2:/a\\/ # b/OP", false, "1@1:8;", "comment"},
    {"a.regex", "foo\\|bar\n(a\\|b)", false, "1@1:4;", "backslash"},
    {"a.txt", "192.0.2.1 scanner\n192.0.2.2 spammer", false, "@1:0;", "--format indicators"},
    {"a.txt", "\x1b\x99\x02\xf8 and so on, as brotli would have written it, without a mark", false,
     "@0:0;", "not text"},
    {"a.txt", "{\"cidr\":\"10.0.0.0/8\"}\n{\"cidr\":\"::/8\"}", false, "@0:0;", "JSON"},
    {"a.txt", "password  # common\nissue #12\nsecret", false, "1@1:11;", "comment"},
    {"a.txt", "a.test\nb.test\n*.c.test\nd.test\ne.test", false, "3@3:1;", "--format indicators"},
    {"a.txt", "password\nunion.*select\nsecret", false, "@2:0;", "--format regex"},
};

START_TEST(a_slip_gets_a_warning)
{
    const struct warning_case *c = &warning_cases[_i];
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(read_into(rules, c->name, c->text,
                               (struct riffle_read_options){.caseless = c->caseless}, &err),
                     RIFFLE_OK);
    ck_assert_str_eq(list_notices(&rules->warnings), c->place);
    ck_assert(!c->cause[0] || strstr(rules->warnings.items[0].message, c->cause));
    riffle_rules_free(rules);
}
END_TEST

START_TEST(caseless_applies_to_every_format)
{
    const struct riffle_read_options options = {.caseless = true};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    ck_assert_int_eq(read_into(rules, "a.pat", "p:/a+/", options, &err), RIFFLE_OK);
    ck_assert_int_eq(read_into(rules, "a.regex", "a+", options, &err), RIFFLE_OK);
    ck_assert_int_eq(read_into(rules, "a.json",
                               "[{\"id\":\"j\",\"literal\":\"a\"},{\"id\":\"h\",\"hex\":\"41\"}]",
                               options, &err),
                     RIFFLE_OK);
    ck_assert_str_eq(list_rules(rules), "p=/a+/i;1=/a+/im;j=\"a\"i;h=\"A\";");
    riffle_rules_free(rules);
}
END_TEST

START_TEST(an_added_regex_that_is_a_literal_runs_as_one_and_reads_back_unchanged)
{
    static const char *const regexes[] = {"gone", "\\x41\\.b", "plain", "a+"};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    for (size_t i = 0; i < ARRAY_LEN(regexes); i++) {
        const struct riffle_rule rule = {.pattern = (const uint8_t *)regexes[i],
                                         .length = strlen(regexes[i])};
        ck_assert_int_eq(riffle_rules_add(rules, &rule, &err), RIFFLE_OK);
    }
    ck_assert_uint_eq(riffle_rules_remove(rules, "1"), 1);
    ck_assert_str_eq(list_rules(rules), "2=\"A.b\";3=\"plain\";4=/a+/;");
    struct riffle_set *set;
    ck_assert_int_eq(riffle_compile(rules, NULL, &set, &err), RIFFLE_OK);
    for (uint32_t i = 0; i < 3; i++) {
        struct riffle_rule rule = riffle_set_rule(set, i);
        ck_assert(!rule.flags && rule.length == strlen(regexes[i + 1]));
        ck_assert_str_eq((const char *)rule.pattern, regexes[i + 1]);
    }
    riffle_set_unref(set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, indicators_are_read_by_content, 0, ARRAY_LEN(entry_cases));
    tcase_add_loop_test(tests, a_column_can_be_named, 0, 5);
    tcase_add_loop_test(tests, content_decides_under_the_name_of_a_list, 0,
                        ARRAY_LEN(format_cases));
    tcase_add_loop_test(tests, a_named_format_stands, 0, 5);
    tcase_add_loop_test(tests, an_error_message_does_not_replace_rules, 0, 3);
    tcase_add_loop_test(tests, regex_lines_are_read_as_grep_would, 0, ARRAY_LEN(regex_cases));
    tcase_add_loop_test(tests, a_slip_gets_a_warning, 0, ARRAY_LEN(warning_cases));
    tcase_add_test(tests, caseless_applies_to_every_format);
    tcase_add_test(tests, an_added_regex_that_is_a_literal_runs_as_one_and_reads_back_unchanged);
}
