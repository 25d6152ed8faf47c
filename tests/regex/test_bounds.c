/* Corners with known answers: when a stream tells, what passes a limit, and very large rules. */
#include <stdio.h>

#include "core/engines/confirm/judge.h"
#include "tests/regex/trials.h"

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
    struct example example = {set_of(&rule, 1, NULL), (const uint8_t *)c->data, strlen(c->data),
                              .note = "known"};
    add_ends(&example.expected, c->ends);
    expect_at_every_cut(&example, NULL);
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
}
END_TEST

/* The input is written a byte at a time. `told` has a mark under each byte whose write must bring
 * a match, and then one for closing. */
static const struct timing_case {
    const char *pattern;
    uint64_t min_length;
    const char *data, *told;
} timing_cases[] = {
    {"ab", 0, "abab", " ^ ^ "},
    {"ab\\b", 0, "ab ab", "  ^  ^"},
    {"a$", 0, "a\na\n", "    ^"},
    {"(?<=ab)c", 0, "abc", "  ^ "},
    {"(a|b)\\1", 0, "abba", "  ^  "},
    {"car(?!go)", 0, "carp cargo carg", "   ^           ^"},
    {"a(?=\\s*=)", 0, "a   = a ", "    ^    "},
    {"a.*b(?=c)", 0, "ab abc b", "     ^   "},
    {"(?>a+b?)", 0, "aac", "  ^ "},
    {"a.*b", 4, "ab b", "   ^ "},
};

START_TEST(a_stream_tells_as_soon_as_it_is_certain)
{
    const struct timing_case *c = &timing_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, "");
    rule.min_length = c->min_length;
    struct riffle_set *set = set_of(&rule, 1, NULL);
    struct riffle_stream *stream;
    struct riffle_result result = {0};
    struct riffle_error err;
    char told[32] = {0};
    ck_assert_int_eq(riffle_stream_open(set, NULL, &stream, &err), RIFFLE_OK);
    for (size_t i = 0; i <= strlen(c->data); i++) {
        const uint8_t *byte = (const uint8_t *)c->data + i;
        ck_assert_int_eq(*byte ? riffle_stream_feed(stream, byte, 1, &result, &err)
                               : riffle_stream_close(stream, &result, &err),
                         RIFFLE_OK);
        told[i] = result.match_count ? '^' : ' ';
    }
    ck_assert_msg(strcmp(told, c->told) == 0, "%s: \"%s\"", c->pattern, told);
    riffle_result_fini(&result);
    riffle_stream_free(stream);
    riffle_set_unref(set);
}
END_TEST

/* `filler` over and over for `gap` bytes, between `head` and `tail`. */
static uint8_t *stretch(const char *head, const char *filler, size_t gap, const char *tail,
                        size_t *len)
{
    *len = strlen(head) + gap + strlen(tail);
    char *text = malloc(*len + 1);
    ck_assert_ptr_nonnull(text);
    char *at = stpcpy(text, head);
    for (size_t i = 0, period = strlen(filler); i < gap; i++)
        *at++ = filler[i % period];
    stpcpy(at, tail);
    return (uint8_t *)text;
}

/* A write_size of 0 is one scan, with starts. */
static struct matches run(struct riffle_set *set, const uint8_t *data, size_t len,
                          size_t write_size)
{
    struct riffle_scan_options options = {.start = !write_size, .max_matches = SIZE_MAX};
    struct riffle_stream *stream = NULL;
    struct riffle_result result = {0};
    struct riffle_error err;
    struct matches got = {0};
    enum riffle_code rc = write_size ? riffle_stream_open(set, &options, &stream, &err)
                                     : riffle_scan(set, data, len, &options, &result, &err);
    for (size_t at = 0; stream && rc == RIFFLE_OK && at < len; at += write_size) {
        rc = riffle_stream_feed(stream, data + at, MIN(write_size, len - at), &result, &err);
        matches_add_result(&got, &result);
    }
    if (stream && rc == RIFFLE_OK) {
        ck_assert_uint_lt(riffle_stream_bytes(stream), 2 << 20);
        rc = riffle_stream_close(stream, &result, &err);
    }
    ck_assert_int_eq(rc, RIFFLE_OK);
    matches_add_result(&got, &result);
    riffle_result_fini(&result);
    riffle_stream_free(stream);
    return got;
}

enum {
    INSIDE = JUDGE_WINDOW_BYTES - 8,
    OUTSIDE = 3 * JUDGE_WINDOW_BYTES,
    UNDECIDED = -1,
};

/* With a count of UNDECIDED there is no match, and the rule is incomplete. */
static const struct long_case {
    const char *pattern, *flags;
    uint64_t min_length;
    const char *head, *filler;
    size_t gap;
    const char *tail;
    int in_scan, in_stream;
} long_cases[] = {
    {"(x)-*\\1", "", 0, "x", "-", INSIDE, "x", 1, 1},
    {"(x)-*\\1", "", 0, "x", "-", OUTSIDE, "x", 1, UNDECIDED},
    {"x(?=-*y)", "", 0, "x", "-", INSIDE, "y", 1, 1},
    {"x(?!-*y)", "", 0, "x", "-", INSIDE, "y", 0, 0},
    {"x(?=-*y)", "", 0, "x", "-", OUTSIDE, "y", 1, UNDECIDED},
    {"x(?!-*y)", "", 0, "x", "-", OUTSIDE, "z", 1, UNDECIDED},
    {"(\\w)\\1(?!ab)", "", 0, "aa", "-ab", OUTSIDE, "-ccab-dd", 2, 2},
    {"(x).*key=\\1", "s", 0, "x", "-", INSIDE - 12, "key=ykey=x", 1, 1},
    {"y(?<=x-{60000}y)", "", 0, "x", "-", 60000, "y", 1, 1},
    /* min_length has no window. */
    {"x.*y", "s", OUTSIDE + 2, "x", "-x", OUTSIDE, "y", 1, 1},
    {"x.*y", "s", OUTSIDE + 3, "x", "-x", OUTSIDE, "y", 0, 0},
    /* PCRE2 alone needs quadratic or exponential time for these. */
    {"(?:a+)+(?=bc)", "", 0, "", "a", 5000, "bd", 0, 0},
    {"a.*b.*c(?!de)", "s", 0, "", "abcde", 60000, "", 0, 0},
    {"(?:\\w\\w|-)*=(?!ab)", "", 0, "", "ab-", 60000, "=ab", 0, 0},
    {"(?=.*xy)\\w+-", "", 0, "", "a-", 60000, "", 0, 0},
    {"^(a|a)*\\1(?=bc)", "", 0, "", "a", 60, "bd", UNDECIDED, UNDECIDED},
    {"(|^(?1)?)x(?=yz)", "", 0, "x", "y", 2, "", UNDECIDED, UNDECIDED},
    {"(*sr:y+)x(?=yz)", "", 0, "", "y", 300000, "xyy", UNDECIDED, UNDECIDED},
    {"(*LIMIT_MATCH=5)(a|a)*\\1(?=bc)", "", 0, "", "a", 12, "bd", UNDECIDED, UNDECIDED},
    /* Deep backtracking, with the JIT and without. */
    {"x(?:(?!yz).)*yz", "", 0, "x", "ay", 40000, "yz", 1, 1},
    {"(*NO_JIT)x(?:(?!yz).)*yz", "", 0, "x", "ay", 40000, "yz", 1, 1},
    {"a.{0,32767}b", "", 0, "a", "-", 32767, "bb", 1, 1},
    {"a.{0,32767}b", "", 32769, "", "a", 100000, "b", 1, 1},
    {"x(?:a{60000}b){70}", "", 0, "x", "a", 60000, "b", 0, 0},
};

START_TEST(long_inputs_are_decided_or_incomplete)
{
    const struct long_case *c = &long_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, c->flags);
    rule.min_length = c->min_length;
    struct riffle_set *set = set_of(&rule, 1, NULL);
    size_t len;
    uint8_t *data = stretch(c->head, c->filler, c->gap, c->tail, &len);
    for (size_t write_size = 0; write_size <= 9973; write_size += 9973) {
        struct matches got = run(set, data, len, write_size);
        int wanted = write_size ? c->in_stream : c->in_scan;
        ck_assert_msg(got.count == (size_t)MAX(wanted, 0) && !got.incomplete == (wanted >= 0),
                      "%s in writes of %zu: %zu matches, %zu incomplete", c->pattern, write_size,
                      got.count, got.incomplete);
        matches_fini(&got);
    }
    free(data);
    riffle_set_unref(set);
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
    struct example example = {set_of(&rule, 1, NULL), data, len, .note = "large rule"};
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
        struct example example = {set_of(&rule, 1, NULL), guarded.data, len,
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
    tcase_add_loop_test(tests, a_stream_tells_as_soon_as_it_is_certain, 0, ARRAY_LEN(timing_cases));
    tcase_add_loop_test(tests, long_inputs_are_decided_or_incomplete, 0, ARRAY_LEN(long_cases));
    tcase_add_test(tests, large_and_far_reaching_rules);
    tcase_add_loop_test(tests, three_thousand_words, 0, 3);
}
