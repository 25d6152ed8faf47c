/* Rules that versions of PCRE2 read differently. The answers are written out, so that they hold
 * whichever version is installed. */
#include <stdio.h>

#include "core/regex/outline.h"
#include "tests/regex/expect.h"

static const struct meaning_case {
    const char *pattern, *flags, *data;
    uint64_t ends[4]; /* Up to the first 0. */
} meaning_cases[] = {
    {"xa{1, 2}b", "", "xaab xa{1, 2}b", {14}},
    {"xa{ 1}", "", "xa xa{ 1}", {9}},
    {"xa{ ,2}", "", "xa xa{ ,2}", {10}},
    {"xa{1 }{2}", "x", "xa xa{1}}", {9}},
    {"{ 1}+", "", "{ 1}}", {4, 5}},
    {"\\p{Lu}", "i8", "aAéÉ", {2, 6}},
    {"\\P{Ll}k", "i8", "aKAK", {4}},
    {"x\\p{Lt}", "i8", "xaXǅ", {5}},
    {"[\\p{Lu}k]{2}z", "i8", "aKZ Ak\u212aZ", {10}},
    {"x[^\\p{Ll}b]+?y|z", "i8", "xAY xaY xBY Z", {3, 13}},
    {"(?=\\p{Lu}+k)..", "i", "aK AK", {5}},
    {"\\p{Lu}++k", "i", "aak AAk", {7}},
    {"[[:upper:]]", "i8W", "aA", {2}},
    {"[[:xdigit:]]", "8W", "f１Ａ9", {1, 8}},
    {"[[:^xdigit:]]", "8W", "f１", {4}},
    {"\\w", "8W", "e\u0301_\u203f", {1, 4}},
    {"\\W", "8W", "e\u0301_\u203f-", {3, 7, 8}},
    {"[^\\W_]", "i8W", "e\u0301_\u203fж", {1, 9}},
    {"[\\w\\E-a]", "8W", "`-\u0301", {2}},
    {"\\p{Xwd}", "8", "e\u0301", {1}},
    {"e\\b", "8W", "eé e\u0301", {5}},
    {"e\\B", "8W", "eé e\u0301", {1}},
    {"[[:<:]]x", "8W", "éx\u0301x", {6}},
    {"x[[:>:]]", "8W", "xéx\u0301", {4}},
    {"(?<=\\b.)x",
     "W",
     "\xe9"
     "ax\xd7"
     "ax",
     {6}},
    {"a\\x?z", "", "az a\1z", {2}},
    {"[^\\x]z", "", "az", {2}},
    {"[\\g]", "", "\\g", {2}},
    {"\\81234567890", "", "81234567890", {11}},
    {"[^\\D\\p{L}]", "8", "1a€", {1}},
    {"[[:^alpha:][:digit:]]", "8", "a€", {4}},
    {"(?(VERSION>=10.43)a|b)", "", "ab", {2}},
    {"(?(VERSION>=10.4)a|b)", "", "ab", {1}},
    {"(?(VERSION=10.42)a|b)", "", "ab", {1}},
    {"A(*SKIP:m)x|AB", "", "AB", {2}},
    {"^A(*SKIP:m)x|^AB", "", "AB", {2}},
    {"A(*:m)(*SKIP:m)x|AB", "", "ABAx", {4}},
    {"A(*SKIP:m)x|B", "", "A-B", {3}},
    {"(?J)(?:(?<n>[aA])|(?<n>b))\\k<n>", "", "aA aa", {5}},
};

/* Each rule runs as it is, and with a lookahead that makes PCRE2 confirm it. */
START_TEST(a_rule_means_the_same_on_every_host)
{
    const struct meaning_case *c = &meaning_cases[_i];
    for (int confirmed = 0; confirmed < 2; confirmed++) {
        char pattern[128];
        snprintf(pattern, sizeof pattern, confirmed ? "(?:%s)(?!~~)" : "%s", c->pattern);
        struct riffle_rule rule = rule_of(pattern, c->flags);
        struct regex_example example = {set_of(&rule, 1, NULL), (const uint8_t *)c->data,
                                        strlen(c->data), .note = pattern};
        for (const uint64_t *end = c->ends; *end; end++)
            matches_add(&example.expected, (struct riffle_match){.end = *end});
        expect_at_every_cut(&example, NULL);
        matches_fini(&example.expected);
        riffle_set_unref(example.set);
    }
}
END_TEST

static const struct refusal_case {
    const char *pattern, *says;
} refusal_cases[] = {
    {"x(?[[a-z]-[aeiou]])", "extended classes"},
    {"(?<=ab?)c", "not fixed length"},
    {"(?<!a(?:b|cd))e", "not fixed length"},
    {"(a{1,2})(?<=\\1)", "not fixed length"},
    {"(?r)a", "expected a flag"},
    {"(?aD)\\d", "expected a flag"},
    {"(a)(*scs:(1)a)", "expected a verb"},
    {"(*CASELESS_RESTRICT)a", "expected a verb"},
    {"\\x{ 41 }", "expected hex digits"},
    {"(a)\\g{ 1 }", "expected a group's name"},
    {"(?<n>a)\\k{ n }", "expected a group's name"},
    {"\\N{ 1 }", "no names"},
    {"\\p{ ^L}", "expected a property's name"},
};

START_TEST(later_syntax_is_refused_on_every_host)
{
    const struct refusal_case *c = &refusal_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, "");
    struct regex regex;
    struct riffle_error err;
    ck_assert_int_eq(regex_parse(&rule, NULL, &regex, &err), RIFFLE_ERR_SYNTAX);
    ck_assert_msg(strstr(err.message, c->says), "%s: %s", c->pattern, err.message);
}
END_TEST

START_TEST(the_example_of_the_header_is_rewritten_as_it_says)
{
    static const char wanted[] = "(?i)(?-i)[\\x{4b}\\x{6b}\\p{lu}]+(?i)\\x{7b} 1}";
    struct riffle_rule rule = rule_of("(?i)[\\p{Lu}k]+{ 1}", "");
    struct regex regex;
    struct regex_outline outline;
    struct riffle_error err;
    size_t len;
    ck_assert_int_eq(regex_parse_spans(&rule, false, &regex, &outline, &err), RIFFLE_OK);
    uint8_t *text = portable_apply(&rule, &outline.rewrites, &len);
    ck_assert_uint_eq(len, strlen(wanted));
    ck_assert_mem_eq(text, wanted, len);
    ck_assert_uint_eq(portable_source_offset(&outline.rewrites, 12), 4);
    ck_assert_uint_eq(portable_source_offset(&outline.rewrites, len - 1), rule.length - 1);
    free(text);
    regex_outline_fini(&outline);
    regex_fini(&regex);
}
END_TEST

static const struct spelling_case {
    const char *pattern, *text; /* NULL: it stays as it is. */
} spelling_cases[] = {
    {"a{,10}b{,}", "a{0,10}b\\x{7b},}"},
    {"(?i)\\p{Lu}{,2}?", "(?i)(?-i)[\\p{lu}]{0,2}?(?i)"},
    {"a{1, 2}\\x", "a\\x{7b}1, 2}\\x{0}"},
    {"\\{,3}[{,3}]\\\\x", NULL},
    {"a{,1}(", NULL},
};

START_TEST(a_pattern_for_pcre2_is_respelt_only_where_it_must_be)
{
    const struct spelling_case *c = &spelling_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, "");
    uint8_t *text;
    size_t len = 0;
    ck_assert(regex_portable_text(&rule, &text, &len));
    ck_assert_msg(c->text ? text && len == strlen(c->text) && !memcmp(text, c->text, len) : !text,
                  "%s: %.*s", c->pattern, (int)len, text ? (char *)text : "");
    free(text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_pattern_for_pcre2_is_respelt_only_where_it_must_be, 0,
                        ARRAY_LEN(spelling_cases));
    tcase_add_loop_test(tests, a_rule_means_the_same_on_every_host, 0, ARRAY_LEN(meaning_cases));
    tcase_add_loop_test(tests, later_syntax_is_refused_on_every_host, 0, ARRAY_LEN(refusal_cases));
    tcase_add_test(tests, the_example_of_the_header_is_rewritten_as_it_says);
}
