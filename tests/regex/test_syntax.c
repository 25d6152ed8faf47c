/* The parser alone: its errors, its limits, its agreement with PCRE2, and the shape of its trees.
 */
#include <pthread.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/utf8.h"
#include "core/regex/charset.h"
#include "tests/regex/expect.h"
#include "tests/regex/verdict.h"

static const struct bad_case {
    const char *pattern, *flags;
    unsigned offset;
    const char *says;
} bad_cases[] = {
    {"ab(c|d", "", 2, "no closing parenthesis"},
    {"ab)", "", 2, "closes no group"},
    {"x[a-", "", 1, "no closing bracket"},
    {"[z-a]", "", 3, "ends before it starts"},
    {"[\\w-.]", "", 3, "write \\- for a hyphen"},
    {"[[:alfa:]]", "", 1, "[:alfa:] is not a POSIX class"},
    {"[:alpha:]", "", 0, "inside a class"},
    {"a|*b", "", 2, "nothing to repeat"},
    {"a{3,2}", "", 1, "above its maximum"},
    {"a{65536}", "", 1, "at most 65535"},
    {"ab{,12}", "", 2, "write {0,12} for a repeat, or \\{,12} for the text"},
    {"ab\\", "", 2, "ends in a backslash"},
    {"a\\y", "", 1, "\\y is not an escape"},
    {"\\x{100}", "", 3, "flag 8"},
    {"\\x{d800}", "8", 3, "surrogates"},
    {"éé\\p{Nope}", "8", 2, "\\p{Nope} is not a Unicode property"},
    {"a\xff", "8", 1, "0xff"},
    {"(?iz)", "", 3, "expected a flag"},
    {"a(*UTF)", "", 1, "come first"},
    {"(?<1a>x)", "", 3, "group's name"},
    {"x(?<=a+)b", "", 1, "not fixed length"},
    {"(a)\\2", "", 4, "non-existent"},
};

START_TEST(an_error_has_its_place_and_cause)
{
    const struct bad_case *c = &bad_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, c->flags);
    struct regex regex;
    struct riffle_error err;
    rule.file = "a.pat";
    rule.line = 7;
    rule.column = 4;
    ck_assert_int_eq(regex_parse(&rule, NULL, &regex, &err), RIFFLE_ERR_SYNTAX);
    ck_assert_msg(strstr(err.message, c->says), "%s: %s", c->pattern, err.message);
    ck_assert_str_eq(err.file, "a.pat");
    ck_assert_msg(err.line == 7 && err.column == 4 + c->offset && err.caret == c->offset,
                  "%s: column %u, caret %u", c->pattern, err.column, err.caret);
}
END_TEST

/* `head` and `tail` that many times, around `middle`. */
static char *nest(const char *head, const char *middle, const char *tail, size_t times)
{
    char *text = malloc(times * (strlen(head) + strlen(tail)) + strlen(middle) + 1), *at = text;
    ck_assert_ptr_nonnull(text);
    for (size_t i = 0; i <= 2 * times; i++)
        at = stpcpy(at, i < times ? head : i == times ? middle : tail);
    return text;
}

static enum riffle_code parse_and_free(char *pattern, struct regex_options options,
                                       struct riffle_error *err)
{
    struct riffle_rule rule = rule_of(pattern, "");
    struct regex regex;
    enum riffle_code rc = regex_parse(&rule, &options, &regex, err);
    regex_fini(&regex);
    free(pattern);
    return rc;
}

START_TEST(limits_are_exact_and_named)
{
    struct riffle_error err;
    struct regex_options usual = {0};
    ck_assert_int_eq(parse_and_free(nest("(", "a", ")", 250), usual, &err), RIFFLE_OK);
    ck_assert_int_eq(parse_and_free(nest("(", "a", ")", 251), usual, &err), RIFFLE_ERR_TOO_LARGE);
    ck_assert_str_eq(err.message, "groups nest more than 250 deep");
    ck_assert_uint_eq(err.column, 251);
    ck_assert_int_eq(parse_and_free(nest("a", "", "b", 1 << 19), usual, &err), RIFFLE_OK);
    ck_assert_int_eq(parse_and_free(nest("a", "c", "b", 1 << 19), usual, &err),
                     RIFFLE_ERR_TOO_LARGE);
    ck_assert_str_eq(err.message, "the regex has 1048577 bytes, and the limit is 1048576");
    ck_assert_int_eq(parse_and_free(nest("ab", "(?!c.)", "", 30000), usual, &err),
                     RIFFLE_ERR_TOO_LARGE);
    ck_assert_ptr_nonnull(strstr(err.message, "needs PCRE2"));
}
END_TEST

static void *parse_deep(void *code)
{
    struct riffle_error err;
    struct regex_options options = {.max_nesting = 20000};
    *(enum riffle_code *)code = parse_and_free(nest("(a|b(?:c", "d", ")*e)", 10000), options, &err);
    return NULL;
}

START_TEST(depth_costs_no_stack)
{
    pthread_attr_t attributes;
    pthread_t thread;
    enum riffle_code rc = RIFFLE_ERR_ARGUMENT;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 128 << 10);
    ck_assert_int_eq(pthread_create(&thread, &attributes, parse_deep, &rc), 0);
    pthread_join(thread, NULL);
    pthread_attr_destroy(&attributes);
    ck_assert_int_eq(rc, RIFFLE_OK);
}
END_TEST

START_TEST(random_syntax_is_accepted_as_by_pcre2)
{
    static const char soup[] =
        "a b 1 0 8 é ( ( ) ) ) (?: (? (?< (?P (?( (* [ [ ] ] [^ - ^ $ . | * + ? { } , {2} {1,} "
        "\\ \\ \\Q \\E \\d \\x \\o \\c \\g \\k \\N \\p \\K \\R < > ' = ! : & # i x xx R C U+ L "
        "[:alpha:] [: :] [. [[:<:]] ACCEPT F SKIP pla: UTF) CR) DEFINE (?<n> n \t \n";
    struct random random = {test_seed()};
    size_t accepted = 0, rounds = test_rounds(20000);
    for (size_t round = 0; round < rounds; round++) {
        char pattern[256] = {0}, *at = pattern;
        for (size_t i = random_between(&random, 1, 8); i > 0; i--) {
            const char *token = soup + random_below(&random, sizeof soup - 1);
            while (token > soup && token[-1] != ' ')
                token--;
            at = stpncpy(at, token, strcspn(token, " "));
        }
        struct riffle_rule rule = rule_of(pattern, (const char *[]){"", "", "8", "x"}[round % 4]);
        struct regex regex;
        struct riffle_error err;
        enum riffle_code rc = regex_parse(&rule, NULL, &regex, &err);
        if (!verdicts_agree(&rule, rc, &err))
            ck_abort_msg("/%s/ in round %zu: %s", pattern, round, rc ? err.message : "accepted");
        accepted += rc == RIFFLE_OK;
        regex_fini(&regex);
    }
    ck_assert(accepted > rounds / 10 && accepted < rounds - rounds / 10);
}
END_TEST

/* ---- Trees ---- */

static struct regex parse(const char *pattern, const char *flags)
{
    struct riffle_rule rule = rule_of(pattern, flags);
    struct regex regex;
    struct riffle_error err;
    ck_assert_msg(regex_parse(&rule, NULL, &regex, &err) == RIFFLE_OK, "%s", err.message);
    return regex;
}

static bool same_tree(const struct regex *a, uint32_t i, const struct regex *b, uint32_t k)
{
    const struct regex_node *x = &a->nodes[i], *y = &b->nodes[k];
    if (x->kind != y->kind)
        return false;
    if (x->kind == REGEX_BYTE)
        return memcmp(&a->sets[x->set], &b->sets[y->set], sizeof *a->sets) == 0;
    if (x->kind == REGEX_ASSERT)
        return x->contexts == y->contexts;
    if (x->kind == REGEX_REPEAT)
        return x->min == y->min && x->max == y->max && same_tree(a, x->child, b, y->child);
    bool same = x->count == y->count;
    for (uint32_t n = 0; same && n < x->count; n++)
        same = same_tree(a, a->kids[x->first + n], b, b->kids[y->first + n]);
    return same;
}

static const struct simplified_case {
    const char *pattern, *tree;
    bool approximate;
} simplified_cases[] = {
    {"(a(?:b(c)))d{1}", "abcd", false},
    {"a|(b|[cd])", "[a-d]", false},
    {"(?:ab|)", "(?:ab)?", false},
    {"(?:(a+)*)?", "a*", false},
    {"(?:a{2,3}){2,4}", "a{4,12}", false},
    {".{0,5}.{1,3}", ".{1,8}", false},
    {"a(?!\\w)(?<=\\w)", "a(?<=\\w)(?=\\W|\\z)", false},
    {"(?:(?!\")[^\\n])*", "[^\"\\n]*", false},
    {"\\d++\\.\\d{1,3}+-", "\\d+\\.\\d{1,3}-", false},
    {"(?>ab|cd)e\\K", "(?:ab|cd)e", false},
    {"(?<=key=)\\w+", "key=\\w+", false},
    {"(?<![0-9])12", "(?:[^0-9]|^)12", false},
    {"\\b([ab]+\\b)-\\1", "\\b[ab]+\\b-[ab]+", true},
    {"(?1)-(xy)", "xy-xy", true},
    {"(?=ab)\\w+(?!cd)", "a\\w*", true},
    {"(?:a{60000}b){70}", "(?:a{60000}b)+", true},
};

START_TEST(trees_are_simplified)
{
    const struct simplified_case *c = &simplified_cases[_i];
    struct regex got = parse(c->pattern, ""), wanted = parse(c->tree, "");
    ck_assert_msg(same_tree(&got, got.root, &wanted, wanted.root), "%s", c->pattern);
    ck_assert_msg(got.approximate == c->approximate, "%s", c->pattern);
    regex_fini(&got);
    regex_fini(&wanted);
}
END_TEST

START_TEST(many_words_become_a_trie)
{
    char pattern[1024], *at = pattern;
    for (int i = 0; i < 100; i++)
        at += sprintf(at, "%sword%02d", i ? "|" : "", i);
    struct regex got = parse(pattern, "");
    ck_assert_int_eq(got.nodes[got.root].kind, REGEX_CONCAT);
    ck_assert_uint_lt(got.kid_count, 40);
    regex_fini(&got);
}
END_TEST

START_TEST(only_a_rule_that_takes_the_empty_input_says_so)
{
    static const struct {
        const char *pattern;
        bool empty;
    } cases[] = {{"a*", true}, {"^$", true},   {"(?!ab)", true},
                 {"a", false}, {"\\b", false}, {"(a)?\\1", false}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct regex regex = parse(cases[i].pattern, "");
        ck_assert_msg(regex.matches_empty == cases[i].empty, "%s", cases[i].pattern);
        regex_fini(&regex);
    }
}
END_TEST

/* Every code point up to 0x2200, where most cases are, and a spread of the rest. */
START_TEST(unicode_classes_agree_with_pcre2)
{
    static const char *const classes[][2] = {
        {".", "8"},
        {"[^\\x{7f}-\\x{801}\\x{d7ff}\\x{10000}]", "8"},
        {"\\p{Han}|\\p{sc = Old_Italic}|\\p{bc:AL}", "8"},
        {"\\P{^Lu}|\\h|\\v", "8i"},
        {"\\W", "8W"},
        {"[[:punct:][:space:]]", "8W"},
        {"[i-s\\x{b5}-\\x{1c5}\\x{3a3}\\x{1e9e}\\x{10400}]", "8i"},
    };
    static uint8_t text[1 << 16];
    struct riffle_rule rule = rule_of(classes[_i][0], classes[_i][1]);
    struct regex_example example = {.set = set_of(&rule, 1, NULL), .data = text, .note = "class"};
    for (uint32_t c = 0; c <= CHAR_LAST; c += c < 0x2200 ? 1 : c < 0x11000 ? 23 : 1021)
        if (c < SURROGATE_FIRST || c > SURROGATE_LAST)
            example.len += utf8_encode(c, text + example.len);
    ck_assert(example_ask_oracle(&example, false, false));
    ck_assert_uint_gt(example.expected.count, 100);
    expect_scan(&example, (struct riffle_scan_options){.start = true});
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_error_has_its_place_and_cause, 0, ARRAY_LEN(bad_cases));
    tcase_add_test(tests, limits_are_exact_and_named);
    tcase_add_test(tests, depth_costs_no_stack);
    tcase_add_test(tests, random_syntax_is_accepted_as_by_pcre2);
    tcase_add_loop_test(tests, trees_are_simplified, 0, ARRAY_LEN(simplified_cases));
    tcase_add_test(tests, many_words_become_a_trie);
    tcase_add_test(tests, only_a_rule_that_takes_the_empty_input_says_so);
    tcase_add_loop_test(tests, unicode_classes_agree_with_pcre2, 0, 7);
}
