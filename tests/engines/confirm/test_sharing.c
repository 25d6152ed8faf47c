/* What threads share: Unicode's tables, a set's verifiers, and its start finder; and what rules
 * share: one pass over the input. */
#include <stdio.h>

#include "core/base/pool.h"
#include "tests/regex/expect.h"

static struct riffle_pool *pool;

static void scan_once(void *example, size_t index, unsigned slot)
{
    expect_scan(example, (struct riffle_scan_options){
                             .start = true, .pool = pool, .chunk_size = 40 + 100 * index});
    expect_stream_by(example, (struct riffle_scan_options){.pool = pool, .chunk_size = 64}, 500);
}

START_TEST(threads_compile_and_scan_one_set)
{
    static const char *const pieces[] = {"σ", "Σ", "é", "a", "b", " ", "-"};
    struct riffle_rule rules[] = {
        rule_of("\\p{Greek}+a", "8"), rule_of("(σ|é)\\1", "8i"), rule_of("\\p{Greek}(?!ab)", "8i"),
        rule_of("a.*b(?=-é)", "8"),   rule_of("é[^-]*b", "8i"),
    };
    rules[4].min_length = 6;
    struct random random = {test_seed()};
    char text[2048], *at = text;
    while (at < text + 2000)
        at = stpcpy(at, pieces[random_below(&random, ARRAY_LEN(pieces))]);
    pool = riffle_pool_new(4);
    struct regex_example example = {
        set_of(rules, ARRAY_LEN(rules), &(struct riffle_compile_options){.pool = pool}),
        (const uint8_t *)text, (size_t)(at - text), .note = "shared"};
    ck_assert(example_ask_oracle(&example, false, false));
    ck_assert_uint_gt(example.expected.count, 100);
    pool_for(pool, 0, 8, scan_once, &example);
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
    riffle_pool_free(pool);
}
END_TEST

/* Rules that can never sleep share a DFA, whose hits at one end must come in the order of their
 * numbers for chunks to be stitched. */
START_TEST(exact_and_confirmed_rules_share_a_dfa)
{
    static const char text[] = "12 caaabacabacab 1a1b1c aaaaa abc";
    char patterns[40][48];
    struct riffle_rule rules[ARRAY_LEN(patterns)];
    for (size_t i = 0; i < ARRAY_LEN(rules); i++) {
        snprintf(patterns[i], sizeof patterns[i], "[a-z1]{%zu,}%s|\\W*aaaaa\\N*", 1 + i % 4,
                 i % 4 ? "(?!xy)" : "");
        rules[i] = rule_of(patterns[i], "");
    }
    struct regex_example example = {set_of(rules, ARRAY_LEN(rules), NULL), (const uint8_t *)text,
                                    strlen(text), .note = "one DFA"};
    ck_assert(example_ask_oracle(&example, false, false));
    expect_at_every_cut(&example, NULL);
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, exact_and_confirmed_rules_share_a_dfa);
    tcase_add_test(tests, threads_compile_and_scan_one_set);
}
