/* Leftmost starts: known answers, each way of finding them against the Pike VM, and the amount of
 * work, which no comparison of starts can see. */
#include <stdio.h>

#include "core/engines/confirm/start_search.h"
#include "core/regex/outline.h"
#include "tests/regex/expect.h"
#include "tests/regex/random_regex.h"

static const struct start_case {
    const char *name, *pattern, *data, *spans;
} start_cases[] = {
    {"one length", "aba", "ababa", "0-3 2-5 "},
    {"a loop", "a+", "aa-a", "0-1 0-2 3-4 "},
    {"the longer branch", "b|abc|c", "abc", "1-2 0-3 "},
    {"a counter's maximum", "a.{0,9}b", "a-a--------b", "2-12 "},
    {"a counter's minimum", "x.{8,}b", "-x--x-----b", "1-11 "},
    {"an assertion", "\\b\\w+$", "ab cd\n", "3-5 "},
    {"only the last newline", "(?:a+$|a)\\n", "aa\naa\n", "1-3 3-6 "},
    {"empty", "a*", "ba", "0-0 1-1 1-2 "},
    {"anchored", "^a+|^b", "aab", "0-1 0-2 "},
    {"one branch is anchored", "^a+|b+", "abb", "0-1 1-2 1-3 "},
    {"an optional anchor", "(?:^a)?b+", "-ab", "2-3 "},
    {"anything first", "(?s).*b", "\nab", "0-3 "},
    {"a line first", ".*b", "\nab", "1-3 "},
    {"a lookbehind is not part of it", "(?<=key=)\\w+", "key=ab", "4-5 4-6 "},
    {"an anchor in a lookbehind", "(?<=^k=)\\w+", "k=ab", "2-3 2-4 "},
    {"a backreference", "(\\w+)-\\1", "xab-ab", "1-6 "},
    {"anything first, with a condition", "(?s)(?!xy).*b", "xyb", "1-3 "},
};

START_TEST(starts_are_leftmost)
{
    const struct start_case *c = &start_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, "");
    struct riffle_set *set = set_of(&rule, 1, NULL);
    struct riffle_result result = {0};
    struct riffle_error err;
    /* The same input twice in one batch, so that the second meets what the first has left. */
    char data[64], got[2][128] = {"", ""};
    const size_t sizes[] = {strlen(c->data), 0, strlen(c->data)};
    const struct riffle_scan_options options = {.start = true, .sizes = sizes, .item_count = 3};
    size_t len = (size_t)snprintf(data, sizeof data, "%s%s", c->data, c->data);
    ck_assert_int_eq(riffle_scan(set, (uint8_t *)data, len, &options, &result, &err), RIFFLE_OK);
    for (size_t i = 0; i < result.match_count; i++) {
        const struct riffle_match *match = &result.matches[i];
        char *list = got[match->item / 2];
        if (match->item != 1)
            sprintf(list + strlen(list), "%zu-%zu ", (size_t)match->start, (size_t)match->end);
    }
    ck_assert_msg(!strcmp(got[0], c->spans) && !strcmp(got[1], c->spans), "%s: %s and %s", c->name,
                  got[0], got[1]);
    ck_assert_uint_eq(result.incomplete_count, 0);
    riffle_result_fini(&result);
    riffle_set_unref(set);
}
END_TEST

/* ---- Against the Pike VM ---- */

struct search_fixture {
    struct start_program program;
    struct start_search search;
    struct start_dfa dfa; /* Reads forwards alone, for as long as it can. */
    struct lazy_dfa_shared shared;
    bool dfa_failed;
    size_t compared;
};

/* False if the rule's tree is approximate. */
static bool fixture_init(struct search_fixture *f, const struct riffle_rule *rule)
{
    struct regex regex;
    struct regex_outline outline;
    struct riffle_error err;
    *f = (struct search_fixture){.search.program = &f->program};
    if (regex_parse_spans(rule, false, &regex, &outline, &err) != RIFFLE_OK)
        return false;
    bool exact = !regex.approximate;
    ck_assert(!exact || start_program_build(&f->program, &regex, outline.max_len));
    regex_outline_fini(&outline);
    regex_fini(&regex);
    return exact;
}

static void fixture_fini(struct search_fixture *f)
{
    start_search_fini(&f->search, &f->shared);
    start_dfa_fini(&f->dfa, &f->shared);
    nfa_stepper_fini(&f->shared.stepper);
    start_program_fini(&f->program);
}

/* Asks for the start of one end in `every`, and returns the search's work. */
static uint64_t compare(struct search_fixture *f, const char *name, const uint8_t *data, size_t len,
                        size_t every)
{
    const struct view view = {data, 0, len, true};
    const struct start_dfa_input own = {&f->program.forward, &f->shared, data, len};
    struct start_input input = {data, len, &f->shared, 0};
    struct pikevm_threads *threads = pikevm_threads_new(&f->program.pikevm);
    start_search_begin(&f->search);
    f->dfa_failed = f->dfa_failed || !start_dfa_restart(&f->dfa, &own, 0);
    for (uint64_t end = 0, found = 0; end <= len; end++) {
        bool ok = pikevm_threads_advance(threads, &view, end);
        uint64_t wanted = pikevm_threads_start(threads, &view), got = 0, forward = wanted;
        if (ok && (wanted == PIKEVM_NO_START || found++ % every))
            continue;
        f->dfa_failed = f->dfa_failed || !start_dfa_advance(&f->dfa, &own, end, &forward);
        uint64_t distance = end - f->search.dfa.offset;
        if (start_search_next_quickly(&f->search, &input, end, &got))
            input.work += distance;
        else
            ok = ok && start_search_next(&f->search, &input, end, &got);
        if (!ok || got != wanted || forward != wanted)
            ck_abort_msg("/%s/ to %zu of %zu: from %zu and %zu, not %zu", name, (size_t)end, len,
                         (size_t)got, (size_t)forward, (size_t)wanted);
        f->compared++;
    }
    pikevm_threads_free(threads);
    return input.work;
}

START_TEST(random_rules_agree_with_the_pike_vm)
{
    static uint8_t data[600 + sizeof(struct random_text)];
    struct random random = {test_seed()};
    size_t compared = 0;
    for (size_t round = 0; round < test_rounds(300); round++) {
        struct random_regex spec = {random_next(&random), round % 4 == 0, false, false};
        struct random_text pattern, piece;
        struct riffle_rule rule = random_regex_rule(spec, &pattern);
        struct search_fixture f;
        char name[128];
        snprintf(name, sizeof name, "%.*s", (int)rule.length, rule.pattern);
        for (size_t every = 1, exact = fixture_init(&f, &rule); exact && every < 20; every *= 4) {
            size_t len = 0;
            for (size_t wanted = random_below(&random, 600); len < wanted; len += piece.len) {
                if (random_below(&random, 3))
                    random_regex_sample(spec, &random, &piece);
                else
                    random_regex_noise(spec.utf, &random, &piece);
                memcpy(data + len, piece.bytes, piece.len);
                wanted -= !piece.len;
            }
            struct guarded copy = guarded_copy(data, len, round % 2);
            compare(&f, name, copy.data, len, every);
            guarded_fini(&copy);
        }
        compared += f.compared;
        fixture_fini(&f);
    }
    ck_assert_uint_gt(compared, 1000);
}
END_TEST

enum {
    LONG_BYTES = 40000
};

/* The input is drawn at random from `letters`. */
static const struct long_case {
    const char *name, *pattern, *letters;
    double work_per_byte;
    bool dfa_fails;
} long_cases[] = {
    {"an end at every byte", "(?s)a.*", "ab", 1.1, false},
    {"two runs that never merge", "(?s)a(?:..)*", "ab", 1.1, false},
    {"a queue of groups", "(?:a[^a]*){12}", "abbbb", 1.1, false},
    {"groups that die in the middle", "a[^c]*d|b.{0,3}d|cd", "aabbcdeeee", 3, false},
    {"rare matches", "abca[^d]*d", "abcd", 0.1, false},
    {"too many groups", "a.{70}b*", "aaaaaaaaab", 40, true},
    {"too many states", "a.{20}b*", "ab", 40, true},
};

START_TEST(work_is_linear_and_follows_the_matches)
{
    static uint8_t data[LONG_BYTES];
    const struct long_case *c = &long_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, "");
    struct random random = {1};
    struct search_fixture f;
    for (size_t i = 0; i < LONG_BYTES; i++)
        data[i] = (uint8_t)c->letters[random_below(&random, strlen(c->letters))];
    ck_assert(fixture_init(&f, &rule));
    uint64_t work = compare(&f, c->pattern, data, LONG_BYTES, 1);
    ck_assert_msg(f.compared > 100 && (double)work <= c->work_per_byte * LONG_BYTES &&
                      f.dfa_failed == c->dfa_fails,
                  "%s: %zu starts, work %zu", c->name, f.compared, (size_t)work);
    fixture_fini(&f);
}
END_TEST

/* Bursts of new states between long calm stretches fill the cache, which has paid by then. */
START_TEST(a_cache_that_has_paid_is_emptied_and_goes_on)
{
    static uint8_t data[LONG_BYTES * 8];
    struct riffle_rule rule = rule_of("a.{20}b|c0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", "");
    struct random random = {1};
    struct search_fixture f;
    for (size_t i = 0; i < sizeof data; i++)
        data[i] = i % 4096 < 50 ? "ab"[random_below(&random, 2)] : '-';
    ck_assert(fixture_init(&f, &rule));
    compare(&f, "bursts", data, sizeof data, 1);
    ck_assert(!f.dfa_failed && f.compared > 100);
    ck_assert_uint_lt(f.dfa.progress, sizeof data / 2);
    fixture_fini(&f);
}
END_TEST

START_TEST(workers_share_the_matches_of_one_input)
{
    static uint8_t data[6000];
    const struct riffle_rule rules[] = {rule_of("a[^\\n]{0,30}", ""), rule_of("b\\w+", ""),
                                        rule_of("(\\w)\\1+", ""), rule_of("^.*?\\n", "s")};
    struct random random = {test_seed()};
    for (size_t i = 0; i < sizeof data; i++)
        data[i] = (uint8_t) "aabbcc \n"[random_below(&random, 8)];
    struct riffle_pool *pool = riffle_pool_new(3);
    struct regex_example example = {
        .set = set_of(rules, ARRAY_LEN(rules), NULL), data, sizeof data, .note = "parts"};
    ck_assert(example_ask_oracle(&example, false, true));
    ck_assert_uint_gt(example.expected.count, 4000);
    expect_scan(&example,
                (struct riffle_scan_options){.start = true, .pool = pool, .chunk_size = 500});
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
    riffle_pool_free(pool);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, starts_are_leftmost, 0, ARRAY_LEN(start_cases));
    tcase_add_test(tests, random_rules_agree_with_the_pike_vm);
    tcase_add_loop_test(tests, work_is_linear_and_follows_the_matches, 0, ARRAY_LEN(long_cases));
    tcase_add_test(tests, a_cache_that_has_paid_is_emptied_and_goes_on);
    tcase_add_test(tests, workers_share_the_matches_of_one_input);
}
