/* The engines ac, pfac and spac. */
#include "core/engines/aho/aho.h"
#include "tests/engines/aho/oracle.h"

static const enum riffle_engine engines[] = {RIFFLE_ENGINE_AC, RIFFLE_ENGINE_PFAC,
                                             RIFFLE_ENGINE_SPAC};

static struct matcher *compile(const struct sample *sample, enum riffle_engine engine,
                               size_t max_bytes)
{
    struct build build = {.engine = engine, .max_bytes = max_bytes};
    struct matcher *matcher;
    struct riffle_error err;
    if (aho_matcher_new(sample->literals, sample->count, &build, &matcher, &err) != RIFFLE_OK)
        ck_abort_msg("%s", err.message);
    return matcher;
}

/* The size with a row for the root alone, and a little to spare. */
static size_t least_bytes(const struct sample *sample)
{
    struct build build = {.max_bytes = SIZE_MAX};
    struct matcher *matcher;
    struct riffle_error err;
    ck_assert_int_eq(aho_linear_new(sample->literals, sample->count, &build, 0, &matcher, &err),
                     RIFFLE_OK);
    size_t bytes = matcher->ops->bytes(matcher);
    matcher_free(matcher);
    return bytes + 8192;
}

START_TEST(worked_examples)
{
    const struct example *example = &examples[_i];
    struct sample sample = example_sample(example);
    for (size_t i = 0; i < ARRAY_LEN(engines); i++) {
        struct matcher *matcher = compile(&sample, engines[i], SIZE_MAX);
        example_check(example, matcher);
        matcher_free(matcher);
    }
    sample_fini(&sample);
}
END_TEST

START_TEST(agrees_with_naive_search_within_any_budget)
{
    struct random random = {test_seed() + (uint64_t)_i};
    size_t hits = 0;
    for (size_t round = 0; round < test_rounds(120); round++) {
        bool large = round % 8 == 0;
        struct sample sample =
            sample_random(&random, random_between(&random, 1, round % 8 == 1 ? 300 : 12),
                          random_between(&random, 1, large ? 90000 : 2500));
        size_t budget = least_bytes(&sample) + ((size_t)1 << random_below(&random, 24));
        struct matcher *matcher = compile(&sample, engines[_i], budget);
        ck_assert_uint_le(matcher->ops->bytes(matcher), budget);
        hits += sample_check(&sample, matcher, sample.len);
        sample_check(&sample, matcher, random_between(&random, sample.len / 40 + 1, sample.len));
        matcher_free(matcher);
        sample_fini(&sample);
    }
    ck_assert_uint_gt(hits, 1000);
}
END_TEST

/* Walks from every position would take 10^11 steps here. */
START_TEST(floods_against_long_literals)
{
    struct sample sample = sample_flood(2, 100000, 1500000, 600001);
    struct matcher *matcher = compile(&sample, engines[_i], SIZE_MAX);
    ck_assert_uint_eq(sample_check(&sample, matcher, sample.len), 4);
    matcher_free(matcher);
    sample_fini(&sample);
}
END_TEST

START_TEST(matches_between_skipped_repeats)
{
    struct sample sample = sample_flood(3, 5, 200000, 20011);
    struct matcher *matcher = compile(&sample, engines[_i], SIZE_MAX);
    ck_assert_uint_eq(sample_check(&sample, matcher, sample.len), 27);
    ck_assert_uint_eq(sample_check(&sample, matcher, 40022), 27);
    matcher_free(matcher);
    sample_fini(&sample);
}
END_TEST

START_TEST(a_trie_over_budget_is_refused)
{
    struct sample sample = sample_flood(1, 1000, 3000, 3000);
    struct build build = {.engine = engines[_i], .max_bytes = 10000};
    struct matcher *matcher;
    struct riffle_error err;
    ck_assert_int_eq(aho_matcher_new(sample.literals, 1, &build, &matcher, &err),
                     RIFFLE_ERR_TOO_LARGE);
    ck_assert_ptr_nonnull(strstr(err.message, "2002 states"));
    sample_fini(&sample);
}
END_TEST

START_TEST(a_million_rules)
{
    enum {
        COUNT = 1000000,
        LEN = 5
    };
    uint8_t(*words)[LEN] = malloc((size_t)COUNT * LEN);
    struct literal *literals = malloc(COUNT * sizeof *literals);
    ck_assert(words && literals);
    for (uint32_t i = 0; i < COUNT; i++) {
        for (uint32_t at = 0; at < LEN; at++)
            words[i][at] = (uint8_t)('a' + (i >> 4 * at & 15));
        literals[i] = (struct literal){words[i], LEN, i, i % 2};
    }
    struct sample sample = {literals, COUNT, COUNT, (uint8_t *)"abcdef-BCDEF-ABCDE", 18};
    struct matcher *matcher = compile(&sample, RIFFLE_ENGINE_AC, 64 << 20);
    ck_assert_uint_eq(sample_check(&sample, matcher, sample.len), 3);
    matcher_free(matcher);
    free(literals);
    free(words);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, worked_examples, 0, EXAMPLE_COUNT);
    tcase_add_loop_test(tests, agrees_with_naive_search_within_any_budget, 0, ARRAY_LEN(engines));
    tcase_add_loop_test(tests, floods_against_long_literals, 0, ARRAY_LEN(engines));
    tcase_add_loop_test(tests, matches_between_skipped_repeats, 0, ARRAY_LEN(engines));
    tcase_add_loop_test(tests, a_trie_over_budget_is_refused, 0, ARRAY_LEN(engines));
    tcase_add_test(tests, a_million_rules);
}
