/* Corners of the syntax with known answers, and very large rules. */
#include <stdio.h>

#include "core/base/cpu.h"
#include "core/base/util.h"
#include "tests/regex/expect.h"

static void add_ends(struct matches *matches, const char *ends)
{
    for (char *rest; *ends; ends = rest)
        matches_add(matches, (struct riffle_match){.end = strtoull(ends, &rest, 10)});
}

/* What the oracle cannot be asked. */
static const struct known_case {
    const char *pattern, *flags, *data, *ends;
} known_cases[] = {
    {"\\((?:[^()]|(?R))*\\)", "", "((a)(b)) (", "4 7 8"},
    {"\\Ga(?!bc)", "", "aaa", "1"},
    {"(*NOTEMPTY)a*", "", "baab", "2 3"},
    {"(a)\\1 # open", "x", "aaa", "2 3"},
    {"(a)\\1\\Q(", "", "aa(", "3"},
    {"\"[^\"]*\"(*SKIP)(*F)|x", "", "\"x\" x", "2 5"},
    /* An ill-formed byte is no character, and what is around it is scanned as ever. */
    {"a.b", "8", "a\377b a\303b a\303\251b a\355\240\200b a\300\200b", "12"},
    {"[^a]", "8", "\200b\377\342\202", "2"},
    {"(.)\\1", "8", "\377\377\303\251\303\251\303aa\342\202", "6 9"},
    {"(?<!..)a(?!..)", "8", "b\377a\377bba", "3"},
    {"(?:^|\\A|x)(a)\\1(?:$|\\z|x)", "8", "\377aax xaa\377 xaa", "13"},
    {"(\\xc1)\\1", "iW", "\301\341", "2"},
    {"(?:(?<=é)|a)(?!bc)", "8", "😀é😀", "6"},
    {"x(?>(?:ab)+b(?<=a)|)", "", "xababababababababababababab", "1"},
    {"x*", "8", "\303\251\342\202\254", "0 2 5"},
};

START_TEST(known_answers)
{
    const struct known_case *c = &known_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, c->flags);
    struct regex_example example = {set_of(&rule, 1, NULL), (const uint8_t *)c->data,
                                    strlen(c->data), .note = "known"};
    add_ends(&example.expected, c->ends);
    expect_at_every_cut(&example, NULL);
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
}
END_TEST

static void fill_random(uint8_t *bytes, size_t len, const char *alphabet, struct random *random)
{
    for (size_t i = 0, count = strlen(alphabet); i < len; i++)
        bytes[i] = (uint8_t)alphabet[random_below(random, count)];
}

static void check_with_oracle(const char *pattern, const char *alphabet, size_t len)
{
    struct random random = {test_seed()};
    struct riffle_rule rule = rule_of(pattern, "");
    uint8_t *data = malloc(len);
    ck_assert_ptr_nonnull(data);
    fill_random(data, len, alphabet, &random);
    struct regex_example example = {set_of(&rule, 1, NULL), data, len, .note = "large rule"};
    ck_assert(example_ask_oracle(&example, false, true));
    ck_assert_uint_gt(example.expected.count, 0);
    expect_scan(&example, (struct riffle_scan_options){.start = true});
    expect_scan(&example, (struct riffle_scan_options){.chunk_size = 13});
    expect_stream_by(&example, (struct riffle_scan_options){0}, 1460);
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
    free(data);
}

START_TEST(large_and_far_reaching_rules)
{
    check_with_oracle("x[xy]{24}z", "xxxxxxxxxyyyyyyyyyz", 10000);
    check_with_oracle("aaa.{0,32767}bbb", "ab------------", 40000);
    check_with_oracle("(?s)<(..)>.*?=\\1;", "<>=;ab", 6000);
    check_with_oracle("(?is)<(..)>.*?=;A<\\1|(.)<<<.+>>>>\\2", "<>=;a", 6000);
    check_with_oracle("(?s)<(.)>.*(?=.*?;;)=\\1.*?;;(?!a.)", "<>=;ab", 1200);
}
END_TEST

/* The last is so long that PCRE2 has no room for riffle's callouts. */
START_TEST(three_thousand_words)
{
    static const char *const around[][2] = {{"(?:", ")"}, {"(?:", ")(?!ab)"}, {"-(?!", ")\\w"}};
    static char pattern[32000];
    struct random random = {test_seed()};
    char *at = stpcpy(pattern, around[_i][0]);
    for (int i = 0; i < 3000; i++) {
        size_t len = random_between(&random, 5, 9);
        fill_random((uint8_t *)at, len, "abcdef", &random);
        at = stpcpy(at + len, "|");
    }
    stpcpy(at - 1, around[_i][1]);
    check_with_oracle(pattern, "abcdef-", 3000);
}
END_TEST

/* With one literal to look for, long stretches are passed over without going by blocks. */
START_TEST(a_lone_literal_is_found_after_any_gap)
{
    static const struct {
        const char *pattern, *flags, *text;
    } lone[] = {{"jukebox", "", "jukebox"},
                {"jukebox", "i", "JukeBOX"},
                {"zebra_{24}", "", "zebra________________________"},
                {"[0-9]+jukebox[0-9]*", "", "12jukebox345"},
                {"jukebox-{0,70}", "", "jukebox"}};
    cpu_cap_isa(_i);
    struct random random = {test_seed() + (uint64_t)_i};
    for (size_t round = 0; round < test_rounds(20); round++) {
        size_t which = round % ARRAY_LEN(lone), len = random_between(&random, 30000, 40000);
        size_t text_len = strlen(lone[which].text), at = len - text_len;
        uint8_t *data = malloc(len);
        fill_random(data, len, "-- eb", &random);
        for (size_t gap = 0; gap <= at;
             gap = random_between(&random, 4000, 4300) * random_between(&random, 1, 2))
            memcpy(data + (at -= gap), lone[which].text, text_len);
        struct guarded guarded = guarded_copy(data, len, round % 2);
        struct riffle_rule rule = rule_of(lone[which].pattern, lone[which].flags);
        struct regex_example example = {set_of(&rule, 1, NULL), guarded.data, len,
                                        .note = lone[which].pattern};
        ck_assert(example_ask_oracle(&example, false, true));
        ck_assert_uint_ge(example.expected.count, 3);
        expect_scan(&example, (struct riffle_scan_options){0});
        expect_scan(&example, (struct riffle_scan_options){
                                  .chunk_size = random_between(&random, 4096, 20000)});
        expect_stream_by(&example, (struct riffle_scan_options){0},
                         random_between(&random, 4096, 20000));
        matches_fini(&example.expected);
        riffle_set_unref(example.set);
        guarded_fini(&guarded);
        free(data);
    }
    cpu_cap_isa(cpu_best_isa());
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_lone_literal_is_found_after_any_gap, ISA_SCALAR,
                        (int)cpu_best_isa() + 1);
    tcase_add_loop_test(tests, known_answers, 0, ARRAY_LEN(known_cases));
    tcase_add_test(tests, large_and_far_reaching_rules);
    tcase_add_loop_test(tests, three_thousand_words, 0, 3);
}
