/* Building a literal matcher on a pool, and its fall-back from several scans at once. */
#include "core/base/pool.h"
#include "tests/engines/literal/words.h"

static void expect_same_group(const struct literal_group *a, const struct literal_group *b)
{
    ck_assert_uint_eq(a->count, b->count);
    for (uint32_t i = 0; i < a->count; i++)
        if (a->entries[i].rule != b->entries[i].rule || a->entries[i].tail != b->entries[i].tail)
            ck_abort_msg("entry %u differs", i);
}

static const struct gram_filter *last_filter(const struct literal_matcher *matcher)
{
    const struct literal_bank *bank = literal_banks_get(matcher->banks, BANK_USUAL);
    return &bank->tiers[bank->tier_count - 1].gram;
}

START_TEST(a_pool_builds_the_same_matcher)
{
    struct random random = {test_seed()};
    struct riffle_pool *pool = riffle_pool_new(3);
    struct sample sample = sample_words(&random, 20000, 7, 300);
    struct literal_matcher *alone = sample_compile(&sample, cpu_best_isa(), NULL);
    struct literal_matcher *shared = sample_compile(&sample, cpu_best_isa(), pool);
    riffle_pool_free(pool);
    ck_assert_uint_eq(alone->group_count, shared->group_count);
    for (unsigned g = 0; g < alone->group_count; g++)
        expect_same_group(&alone->groups[g], &shared->groups[g]);
    const struct gram_filter *a = last_filter(alone);
    const struct gram_filter *b = last_filter(shared);
    ck_assert_uint_eq(a->hash.shift, b->hash.shift);
    ck_assert(memcmp(a->table, b->table, (size_t)1 << (64 - a->hash.shift)) == 0);
    sample_check(&sample, &shared->base, sample.len);
    matcher_free(&shared->base);
    matcher_free(&alone->base);
    sample_fini(&sample);
}
END_TEST

struct race {
    const struct matcher *matcher;
    struct view view;
    size_t hits[4];
};

static void scan_all(void *context, size_t index, unsigned slot)
{
    struct race *race = context;
    struct hit hits[1024];
    struct sink sink = {hits, hits, hits + ARRAY_LEN(hits), .horizon = UINT64_MAX};
    struct worker worker = {.sink = &sink};
    if (matcher_scratch_new(race->matcher, &worker.scratch))
        matcher_advance(race->matcher, &worker, NULL, &race->view, 0, race->view.end);
    matcher_scratch_free(race->matcher, worker.scratch);
    race->hits[index] = (size_t)(sink.at - hits);
}

START_TEST(scans_share_the_fall_back)
{
    struct random random = {test_seed()};
    struct riffle_pool *pool = riffle_pool_new(4);
    struct sample sample = sample_periodic(&random, 4, 30000);
    struct matcher *matcher = &sample_compile(&sample, cpu_best_isa(), pool)->base;
    size_t bytes = matcher->ops->bytes(matcher);
    struct race race = {matcher, {sample.text, 0, sample.len, true}, {0}};
    pool_for(pool, 0, ARRAY_LEN(race.hits), scan_all, &race);
    ck_assert_uint_gt(matcher->ops->bytes(matcher), bytes);
    size_t expected = sample_check(&sample, matcher, sample.len);
    for (size_t i = 0; i < ARRAY_LEN(race.hits); i++)
        ck_assert_uint_eq(race.hits[i], expected);
    matcher_free(matcher);
    sample_fini(&sample);
    riffle_pool_free(pool);
}
END_TEST

START_TEST(scans_share_the_banks_that_they_build)
{
    struct random random = {1};
    struct riffle_pool *pool = riffle_pool_new(4);
    struct sample sample = {.text = malloc(400000), .len = 400000};
    ck_assert_ptr_nonnull(sample.text);
    for (size_t at = 0; at < sample.len; at++)
        sample.text[at] = (uint8_t)random_next(&random);
    for (size_t i = 0; i < 500; i++)
        sample_add(&sample, sample.text + 799 * i, 8, false);
    struct literal_matcher *matcher = sample_compile(&sample, ISA_SCALAR, NULL);
    struct race race = {&matcher->base, {sample.text, 0, sample.len, true}, {0}};
    pool_for(pool, 0, ARRAY_LEN(race.hits), scan_all, &race);
    ck_assert(atomic_load(&matcher->banks->claimed[BANK_USUAL - 1]));
    for (size_t i = 0; i < ARRAY_LEN(race.hits); i++)
        ck_assert_uint_eq(race.hits[i], 500);
    matcher_free(&matcher->base);
    sample_fini(&sample);
    riffle_pool_free(pool);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_pool_builds_the_same_matcher);
    tcase_add_test(tests, scans_share_the_fall_back);
    tcase_add_test(tests, scans_share_the_banks_that_they_build);
}
