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
    const struct gram_filter *a = &alone->tiers[alone->tier_count - 1].gram;
    const struct gram_filter *b = &shared->tiers[shared->tier_count - 1].gram;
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
    race->matcher->ops->advance(race->matcher, &(struct worker){.sink = &sink}, NULL, &race->view,
                                0, race->view.end);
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

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_pool_builds_the_same_matcher);
    tcase_add_test(tests, scans_share_the_fall_back);
}
