/* Modifiers, conditions, kinds of rules, errors and limits. YARA 4.5.4 gives the same verdicts for
 * the rows that do not pass a limit. */
#include <jansson.h>
#include <stdio.h>

#include "tests/yara/support.h"

#define BYTES(text)                                                                                \
    {                                                                                              \
        (const uint8_t *)(text), sizeof(text) - 1                                                  \
    }

/* Each condition holds for its input. */
static const struct holding_case {
    const char *strings, *condition;
    struct span input;
} holding[] = {
    {"$a = \"aa\"", "#a == 3 and @a[3] == 2 and not defined @a[4] and not defined @a[0]",
     BYTES("aaaa")},
    {"$a = \"ab\" fullword", "#a == 2 and @a[1] == 4 and @a[2] == 7", BYTES("abc ab_ab 1ab")},
    {"$a = \"ab\" wide fullword", "#a == 1 and @a == 8", BYTES("x\0a\0b\0 \0a\0b\0c")},
    {"$a = \"Ab\" ascii wide nocase", "#a == 2 and !a[1] == 2 and !a[2] == 4", BYTES("aB A\0B\0")},
    {"$a = \"secret\" xor(1-2)", "#a == 1 and @a == 6", BYTES("secretrdbsdupf`qfw")},
    {"$a = \"ab\" xor wide", "#a == 1 and !a == 4", BYTES("`\001c\001")},
    {"$a = \"secret\" base64", "#a == 3", BYTES("c2VjcmV0 eHNlY3JldA== eHhzZWNyZXQ=")},
    {"$a = \"abc\" base64wide", "!a == 8", BYTES("Y\0W\0J\0j\0")},
    {"$a = \"abc\" wide base64", "$a at 0", BYTES("YQBiAGMA")},
    {"$a = { 61 ~?2 /* } */ ( 63 | 64 [1-2] 65 ) }", "#a == 2 and !a[2] == 5",
     BYTES("aac abc aadxe")},
    {"$a = /cmd|cmdlet/ fullword", "!a == 6", BYTES("cmdlet")},
    {"$a = /a.*?bcd/ fullword $b = /abc.*?d/ fullword", "$a and not $b", BYTES("abcde bcd")},
    {"$a = /a.{1,300}?b/ $b = /a.{1,30}?b/", "$a and not $b", BYTES("a\nb")},
    {"$a = /a{,2}b{x}$/ $b = /[\\w-z]/", "!a == 6 and #b == 1", BYTES("aab{x}")},
    {"$a = /b$/", "not $a", BYTES("b\n")},
    {"$a = \"a\" $b = \"b\" $_c = \"c\"", "1 of ($a, $b) at 1 and none of ($b) in (2..9)",
     BYTES("ab")},
    {"$ = \"a\" $ = \"b\" $ = \"z\"", "66% of them and not 67% of them", BYTES("ab")},
    {"$a = \"a\" $b = \"b\"", "for all of them : (# == 2 and @[2] - @ == 2 * !)", BYTES("abab")},
    {"$a = \"z\"", "not for all i in (1..#a) : (true) and not for none i in (1..#a) : (false)",
     BYTES("")},
    {"", "uint16be(0) == 0x8001 and int8(0) == -128 and int32(0) == -16645760",
     BYTES("\x80\x01\x02\xff")},
    {"", "not defined uint32(1) and not defined (not uint8(-1)) and (uint8(9) or true)",
     BYTES("abcd")},
    {"", "not defined (1 \\ filesize) and 7 % 4 == 3 and 1 << 64 == 0 and 6 & 3 == 2", BYTES("")},
    {"", "1KB + 0o10 + 0x10 == 1048 and 3 \\ 2.0 == 1.5 and -2 * -2 == 4 and ~0 == -1", BYTES("")},
    {"", "\"Ab\" iequals \"aB\" and \"abc\" icontains \"B\" and \"abc\" matches /^A.C$/i",
     BYTES("")},
    {"", "for 2 s in (\"ab\", \"b\", \"c\") : (s endswith \"b\") and \"a\" < \"b\" and not \"\"",
     BYTES("")},
    {"",
     "filename == \"\" and filepath == \"\" and extension == \"\" and not filetype and not owner",
     BYTES("")},
    {"", "hash.md5(1, 99) == hash.md5(\"bc\") and hash.crc32(0, 3) == 0x352441c2", BYTES("abc")},
    {"", "hash.sha1(0, 3) startswith \"a9993e\" and hash.sha256(0, 3) startswith \"ba7816\"",
     BYTES("abc")},
    {"", "math.entropy(0, filesize) == 1 and math.mean(0, 4) == 97.5 and math.mode() == 97",
     BYTES("abab")},
    {"", "not defined math.mean(0, 0) and not defined hash.md5(4, 1) and math.min(-1, 1) == 1",
     BYTES("abab")},
    {"", "string.to_int(\"0x10\") == 16 and not defined string.to_int(\"1x\") and console.log(1)",
     BYTES("")},
    {"", "pe.is_pe == 0 and not defined pe.imphash() and not defined pe.sections[0].name",
     BYTES("MZ")},
};

START_TEST(condition_holds)
{
    const struct holding_case *c = &holding[_i];
    for (int negated = 0; negated < 2; negated++) {
        char rule[512];
        snprintf(
            rule, sizeof rule,
            "import \"hash\" import \"math\" import \"string\" import \"console\" import \"pe\"\n"
            "rule t { %s %s condition: %s (%s) }",
            *c->strings ? "strings:" : "", c->strings, negated ? "not" : "", c->condition);
        struct yara_set *set = load_rules(rule, NULL);
        struct verdicts got = scan_input(set, c->input, NULL);
        ck_assert_msg(strcmp(got.names, negated ? "" : "t ") == 0, "'%s' for %s", got.names, rule);
        yara_set_free(set);
    }
}
END_TEST

#define ENDLESS "for any i in (0..1000000000) : (i == filesize - 9)"

/* With small limits, on the input "ababab". */
static const struct set_case {
    const char *rules, *verdicts, *skipped;
} sets[] = {
    {"private rule a { condition: true } rule b { condition: a } rule c { condition: c }", "b ",
     ""},
    {"rule a { condition: true } global rule g { condition: filesize > 9 }", "", ""},
    {"global private rule g { strings: $ = \"ab\" condition: all of them } rule a { condition: "
     "true }",
     "a ", ""},
    {"rule a1 { condition: true } rule a2 { condition: false } rule b { condition: 50% of (a*) }",
     "a1 b ", ""},
    {"rule owner { condition: true } rule b { condition: owner }", "owner b ", ""},
    {"import \"dotnet\" rule a { condition: not dotnet.is_dotnet } rule b { condition: true }"
     "rule c { condition: not a } rule d { condition: none of (a*) }",
     "b ", "a c d "},
    {"import \"elf\" rule a { condition: true } global rule g { condition: elf.telfhash() == \"}\" "
     "}",
     "", "g a "},
    {"rule a { condition: " ENDLESS " } rule b { condition: not a } rule c { condition: true }",
     "?a ?b c ", ""},
    {"rule a { condition: " ENDLESS " or true } rule b { condition: " ENDLESS " and false }", "a ",
     ""},
    {"global rule g { condition: " ENDLESS
     " } rule a { condition: true } rule b { condition: false }",
     "?g ?a ", ""},
    {"rule a { strings: $a = \"a\" condition: @a[3] == 4 } rule b { strings: $a = /./ condition: "
     "@a[6] == 5 }"
     "rule c { strings: $a = /./ condition: #a + 0 == 6 }",
     "a ?b c ", ""},
    {"rule a { condition: 1 + } \nrule b { condition: true }\n  rule c { condition: a }", "b ",
     "a c "},
};

START_TEST(rules_depend_on_each_other)
{
    const struct set_case *c = &sets[_i];
    const struct yara_load_options options = {.skip_invalid = true, .limits = {1000, 3}};
    struct yara_set *set = load_rules(c->rules, &options);
    char skipped[64] = "";
    size_t count;
    const struct riffle_notice *notices = yara_set_skipped(set, &count);
    for (size_t i = 0; i < count; i++)
        snprintf(skipped + strlen(skipped), sizeof skipped - strlen(skipped), "%s ", notices[i].id);
    struct verdicts got = scan_input(set, span_of("ababab"), NULL);
    ck_assert_str_eq(skipped, c->skipped);
    ck_assert_str_eq(got.names, c->verdicts);
    yara_set_free(set);
}
END_TEST

/* Enough rules share a test for it to be a guard, and a long chain of them refer to one another. */
START_TEST(shared_tests_and_long_chains_keep_their_meaning)
{
    char *text;
    size_t len;
    FILE *out = open_memstream(&text, &len);
    fputs("private rule r0 { condition: filesize > 1 }\n", out);
    for (int i = 1; i < 20000; i++)
        fprintf(out, "private rule r%d { condition: uint8(0) == 97 and r%d }\n", i, i - 1);
    fputs("rule a { condition: r19999 } rule b { condition: uint8(0) == 98 and not r5 }", out);
    fclose(out);
    struct yara_set *set = load_rules(text, NULL);
    static const char *const inputs[][2] = {{"aa", "a "}, {"a", ""}, {"bb", "b "}, {"", ""}};
    for (size_t i = 0; i < ARRAY_LEN(inputs); i++) {
        struct verdicts got = scan_input(set, span_of(inputs[i][0]), NULL);
        ck_assert_str_eq(got.names, inputs[i][1]);
    }
    yara_set_free(set);
    free(text);
}
END_TEST

/* The fault is on the second line, just after the `. */
static const struct error_case {
    const char *text, *message;
} errors[] = {
    {"rule t { strings: $a = `\"abc condition: $a }", "not closed"},
    {"rule t { strings: $a = \"a`\\q\" condition: $a }", "backslash"},
    {"rule t { strings: $a = { 4D 5` } condition: $a }", "hex digit"},
    {"rule t { strings: $a = { 4D `[3-2] 5A } condition: $a }", "jump"},
    {"rule t { strings: $a = /ab`(c/ condition: $a }", "no closing"},
    {"rule t { strings: $a = /(a)`\\1/ condition: $a }", "backreferences"},
    {"rule t { strings: $a = `/a*b+?/ condition: $a }", "greedy"},
    {"rule t { strings: $a = `/((a?b){999}){999}/ condition: $a }", "too large"},
    {"rule t { strings: $a = \"a\" xor `nocase condition: $a }", "combined"},
    {"rule t { strings: $a = \"a\" `$b = \"b\" condition: $a }", "does not use $b"},
    {"rule t { condition: `$a }", "no string $a"},
    {"rule t { condition: `kind == 1 }", "--define"},
    {"rule t { condition: `pe.is_pe }", "import \"pe\""},
    {"import \"pe\" rule t { condition: pe.`imphsh() }", "did you mean 'imphash'"},
    {"import \"pe\" rule t { condition: pe.`exports(1.5) }", "arguments"},
    {"rule t { condition: 1 `== \"1\" }", "an integer and a string"},
    {"rule t { condition: true `true }", "closing '}'"},
    {"rule t { condition: `\xe2\x80\x9c }", "curly quote"},
    {"rule t { condition: true } rule `t { condition: true }", "already a rule t"},
    {"import \"dotnet\" rule `t { condition: dotnet.x", "no closing"},
    {"include `\"other.yar\"", "cannot include"},
    {"`/* rule t { condition: true }", "never closed"},
};

START_TEST(error_has_its_place)
{
    const struct error_case *c = &errors[_i];
    int before = (int)strcspn(c->text, "`");
    char text[256];
    snprintf(text, sizeof text, "// A comment.\n%.*s%s", before, c->text, c->text + before + 1);
    struct yara_set *set;
    struct riffle_error err;
    ck_assert_int_eq(
        yara_load_buffer("bad.yar", span_of(text), &(struct yara_load_options){0}, &set, &err),
        RIFFLE_ERR_SYNTAX);
    ck_assert_msg(strstr(err.message, c->message) && err.line == 2 &&
                      err.column == (unsigned)before + 1,
                  "%s: %u:%u: %s", c->text, err.line, err.column, err.message);
    ck_assert_str_eq(err.file, "bad.yar");
    ck_assert_int_eq(err.excerpt[err.caret], c->text[before + 1]);
}
END_TEST

static enum riffle_code cancel(void *calls, uint64_t done)
{
    return ++*(int *)calls < 3 ? RIFFLE_OK : RIFFLE_ERR_TIMEOUT;
}

START_TEST(a_loop_can_be_cancelled)
{
    struct yara_set *set = load_rules("rule a { condition: " ENDLESS " }", NULL);
    int calls = 0;
    const struct riffle_scan_options scan = {.progress = cancel, .progress_context = &calls};
    struct riffle_error err;
    ck_assert_int_eq(yara_scan(set, span_of(""), &(struct yara_scan_options){.scan = &scan},
                               &(struct yara_listener){0}, &err),
                     RIFFLE_ERR_TIMEOUT);
    ck_assert_int_eq(calls, 3);
    yara_set_free(set);
}
END_TEST

/* ---- YARA's own tests ---- */

/* In the cases, the code points up to 255 stand for bytes. The caller frees the data. */
static struct span bytes_of(const json_t *object, const char *name)
{
    const json_t *string = json_object_get(object, name);
    const uint8_t *text = (const uint8_t *)json_string_value(string);
    uint8_t *out = malloc(json_string_length(string) + 1);
    size_t len = 0;
    for (size_t i = 0; i < json_string_length(string); i += 1 + (text[i] >= 0x80))
        out[len++] = text[i] < 0x80 ? text[i] : (uint8_t)(text[i] << 6 | (text[i + 1] & 0x3f));
    return (struct span){out, len};
}

static void check_published(const json_t *row)
{
    struct span rule = bytes_of(row, "rule"), data = bytes_of(row, "data"),
                match = bytes_of(row, "match");
    const char *source = json_string_value(json_object_get(row, "source"));
    struct yara_set *set = NULL;
    struct riffle_error err;
    bool loads = !yara_load_buffer("case", rule, &(struct yara_load_options){0}, &set, &err);
    ck_assert_msg(loads == !json_object_get(row, "error"), "%s", source);
    if (loads) {
        struct verdicts got = scan_input(set, data, NULL);
        size_t skipped;
        yara_set_skipped(set, &skipped);
        ck_assert_msg(!skipped && !strchr(got.names, '?'), "%s", source);
        ck_assert_msg(!!*got.names == json_is_true(json_object_get(row, "fires")), "%s", source);
        bool found = !json_object_get(row, "match");
        for (const struct yara_string_match *m = got.matches; m < got.matches + got.match_count;
             m++)
            found |=
                m->length == match.len && memcmp(data.data + m->start, match.data, match.len) == 0;
        ck_assert_msg(found, "%s", source);
    }
    yara_set_free(set);
    free((void *)rule.data);
    free((void *)data.data);
    free((void *)match.data);
}

START_TEST(published_cases_pass)
{
    size_t len, rows = 0;
    uint8_t *text = test_read_shared(_i ? "cases/yara-invalid.jsonl" : "cases/yara.jsonl", &len);
    for (struct span rest = {text, text ? len : 0}; rest.len; rows++) {
        size_t end = span_find(rest, '\n');
        json_t *row = json_loadb((const char *)rest.data, end, JSON_ALLOW_NUL, NULL);
        ck_assert(row);
        check_published(row);
        json_decref(row);
        rest = span_from(rest, end + 1);
    }
    ck_assert(!text || rows > 80);
    free(text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, condition_holds, 0, ARRAY_LEN(holding));
    tcase_add_loop_test(tests, rules_depend_on_each_other, 0, ARRAY_LEN(sets));
    tcase_add_test(tests, shared_tests_and_long_chains_keep_their_meaning);
    tcase_add_loop_test(tests, error_has_its_place, 0, ARRAY_LEN(errors));
    tcase_add_test(tests, a_loop_can_be_cancelled);
    tcase_add_loop_test(tests, published_cases_pass, 0, 2);
}
