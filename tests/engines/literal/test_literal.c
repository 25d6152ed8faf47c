/* The literal matcher against a naive search, at every level of instruction set. */
#include "core/engines/literal/fallback.h"
#include "tests/engines/literal/words.h"

/* Whole, and in chunks. Frees the sample, and returns its number of hits. */
static size_t check_and_free(struct sample *sample, enum isa isa, struct random *random)
{
    struct literal_matcher *matcher = sample_compile(sample, isa, NULL);
    size_t hits = sample_check(sample, &matcher->base, sample->len);
    sample_check(sample, &matcher->base, random_between(random, sample->len / 30 + 1, sample->len));
    matcher_free(&matcher->base);
    sample_fini(sample);
    return hits;
}

START_TEST(worked_examples)
{
    if (!isa_runs_here(_i))
        return;
    for (size_t i = 0; i < EXAMPLE_COUNT; i++) {
        struct sample sample = example_sample(&examples[i]);
        struct literal_matcher *matcher = sample_compile(&sample, _i, NULL);
        example_check(&examples[i], &matcher->base);
        matcher_free(&matcher->base);
        sample_fini(&sample);
    }
}
END_TEST

START_TEST(overlapping_literals_of_any_bytes)
{
    if (!isa_runs_here(_i))
        return;
    struct random random = {test_seed() + (uint64_t)_i};
    size_t hits = 0;
    for (size_t round = 0; round < test_rounds(60); round++) {
        size_t count = random_between(&random, 1, round % 3 ? 14 : 200);
        struct sample sample =
            sample_random(&random, count, random_between(&random, 1, count < 5 ? 20000 : 3000));
        hits += check_and_free(&sample, _i, &random);
    }
    ck_assert_uint_gt(hits, 1000);
}
END_TEST

START_TEST(words_in_mixed_traffic)
{
    if (!isa_runs_here(_i))
        return;
    static const size_t counts[] = {1, 5, 13, 40, 150, 20, 500};
    struct random random = {test_seed() + 10 + (uint64_t)_i};
    size_t hits = 0;
    for (size_t round = 0; round < test_rounds(56); round++) {
        size_t count = counts[round % ARRAY_LEN(counts)];
        size_t shortest = random_between(&random, 1, round % 2 ? 9 : 36);
        struct sample sample = sample_words(&random, count, shortest,
                                            random_between(&random, 1, 3000 + 60000 / count));
        hits += check_and_free(&sample, _i, &random);
    }
    ck_assert_uint_gt(hits, 1000);
}
END_TEST

/* A caseless literal of one byte matches its own letter in either case, and nothing else. */
START_TEST(only_ascii_letters_fold)
{
    if (!isa_runs_here(_i))
        return;
    static const size_t lengths[] = {1, 8, 11};
    struct random random = {test_seed()};
    for (size_t i = 0; i < ARRAY_LEN(lengths); i++) {
        size_t len = lengths[i];
        struct sample sample = {.text = malloc(256 * len), .len = 256 * len};
        ck_assert_ptr_nonnull(sample.text);
        for (int c = 0; c < 256; c++)
            sample_add(&sample, memset(sample.text + c * len, c, len), len, true);
        ck_assert_uint_eq(check_and_free(&sample, _i, &random), 256 + 52);
    }
}
END_TEST

/* A run is skipped, but not the matches that reach into it from either side, or lie in it. */
START_TEST(matches_around_a_run)
{
    if (!isa_runs_here(_i))
        return;
    struct random random = {test_seed()};
    for (size_t round = 0; round < test_rounds(24); round++) {
        size_t count = round % 4 ? random_between(&random, 1, 3) : 16;
        size_t side = random_between(&random, 1, round % 2 ? 20 : 400);
        size_t gap =
            BLOCK_BYTES * (1 + round % 2) + random_below(&random, 2 * side + 130) - side - 65;
        struct sample sample = sample_flood(count, side, 3 * gap + gap / 2, gap);
        bool inside = round % 6 == 5;
        if (inside)
            sample_add(&sample, "aAaa", 4, true);
        ck_assert_uint_ge(check_and_free(&sample, _i, &random), inside ? gap : 3 * count);
    }
}
END_TEST

static size_t fallback_bytes(const struct literal_matcher *matcher)
{
    size_t bytes = 0;
    for (unsigned g = 0; g < matcher->group_count; g++)
        bytes += literal_fallback_bytes(matcher->groups[g].fallback);
    return bytes;
}

START_TEST(dense_candidates_go_to_the_automaton)
{
    if (!isa_runs_here(_i))
        return;
    struct random random = {test_seed() + (uint64_t)_i};
    for (size_t count = 1; count <= 16; count += 15) {
        struct sample sample = sample_periodic(&random, count, count == 1 ? 200000 : 76000);
        struct literal_matcher *matcher = sample_compile(&sample, _i, NULL);
        size_t bytes = fallback_bytes(matcher);
        ck_assert(count == 1 || matcher->traits.max_tail > 0);
        ck_assert_uint_gt(sample_check(&sample, &matcher->base, sample.len), 10);
        ck_assert_uint_gt(fallback_bytes(matcher), bytes);
        sample_check(&sample, &matcher->base, 3001);
        matcher_free(&matcher->base);
        sample_fini(&sample);
    }
}
END_TEST

START_TEST(stretches_of_the_automaton_share_no_match)
{
    static struct hit hits[4096];
    struct random random = {1};
    struct sample sample = sample_words(&random, 200, 6, 8000);
    struct literal_matcher *matcher = sample_compile(&sample, cpu_best_isa(), NULL);
    struct sink sink = {hits, hits, hits + ARRAY_LEN(hits), .horizon = UINT64_MAX};
    struct view view = {sample.text, 0, sample.len, true};
    struct literal_range range = {.view = &view, .sink = &sink, .to = sample.len};
    ck_assert_uint_gt(matcher->traits.max_tail, 0);
    for (unsigned g = 0; g < matcher->group_count; g++)
        for (uint64_t first = 0; first < sample.len; first += 5)
            ck_assert(literal_fallback_scan(&matcher->groups[g], &range, first, first + 5));
    ck_assert_uint_eq(sink.at - hits, sample_check(&sample, &matcher->base, sample.len));
    matcher_free(&matcher->base);
    sample_fini(&sample);
}
END_TEST

START_TEST(without_room_for_the_automaton_nothing_is_missed)
{
    struct random random = {test_seed()};
    struct sample sample = sample_periodic(&random, 2, 20000);
    struct build build = {.isa = cpu_best_isa(), .max_bytes = 8192};
    struct matcher *matcher;
    struct riffle_error err;
    ck_assert_int_eq(literal_matcher_new(sample.literals, 2, &build, &matcher, &err), RIFFLE_OK);
    ck_assert_uint_gt(sample_check(&sample, matcher, sample.len), 0);
    ck_assert_uint_le(matcher->ops->bytes(matcher), build.max_bytes);
    matcher_free(matcher);
    build.max_bytes = 1000;
    ck_assert_int_eq(literal_matcher_new(sample.literals, 2, &build, &matcher, &err),
                     RIFFLE_ERR_TOO_LARGE);
    ck_assert_ptr_nonnull(strstr(err.message, "the limit is 1000"));
    sample_fini(&sample);
}
END_TEST

START_TEST(ordinary_input_builds_no_automaton)
{
    struct random random = {1};
    struct sample sample = sample_words(&random, 200, 6, 20000);
    struct literal_matcher *matcher = sample_compile(&sample, cpu_best_isa(), NULL);
    size_t bytes = fallback_bytes(matcher);
    ck_assert_uint_gt(sample_check(&sample, &matcher->base, sample.len), 100);
    ck_assert_uint_eq(fallback_bytes(matcher), bytes);
    matcher_free(&matcher->base);
    sample_fini(&sample);
}
END_TEST

START_TEST(very_long_literals_and_duplicates)
{
    struct random random = {test_seed()};
    struct sample sample = {.text = malloc(100000), .len = 100000};
    ck_assert_ptr_nonnull(sample.text);
    for (size_t i = 0; i < sample.len; i++)
        sample.text[i] = (uint8_t)random_next(&random);
    for (int copy = 0; copy < 7; copy++) {
        sample_add(&sample, sample.text + 7, 70000, copy % 2);
        sample_add(&sample, sample.text + 99000, 1000, copy % 2);
    }
    sample_add(&sample, sample.text, sample.len, false);
    ck_assert_uint_eq(check_and_free(&sample, cpu_best_isa(), &random), 15);
}
END_TEST

/* A few short literals must not cost the long ones their stride. */
START_TEST(short_literals_get_a_tier_of_their_own)
{
    struct random random = {1};
    struct sample sample = sample_words(&random, 20, 32, 3000);
    for (size_t i = 0; i < 200; i++)
        sample_add(&sample, sample.text + i, 40, false);
    sample_add(&sample, "id=", 3, true);
    struct literal_matcher *matcher = sample_compile(&sample, MIN(cpu_best_isa(), ISA_AVX2), NULL);
    const struct literal_bank *bank = literal_banks_get(matcher->banks, BANK_USUAL);
    ck_assert_uint_eq(bank->tier_count, 2);
    ck_assert_uint_ge(bank->tiers[1].gram.stride, 4);
    ck_assert_uint_ge(sample_check(&sample, &matcher->base, sample.len), 200);
    matcher_free(&matcher->base);
    sample_fini(&sample);
}
END_TEST

/* Puts hashed Teddy in front of whatever groups a matcher has, on any CPU. */
START_TEST(hashed_teddy_misses_nothing)
{
    struct random random = {test_seed()};
    for (size_t round = 0; round < test_rounds(24); round++) {
        struct sample sample = round % 3
                                   ? sample_words(&random, 10 + 9 * round, 1 + round % 9, 3000)
                                   : sample_random(&random, 60, 2000);
        struct literal_matcher *matcher = sample_compile(&sample, ISA_SCALAR, NULL);
        struct tiering tiering = {.tier_count =
                                      (matcher->group_count + GROUPS_MAX - 1) / GROUPS_MAX};
        for (unsigned g = 0; g < matcher->group_count; g++) {
            struct tiering_tier *tier = &tiering.tiers[g / GROUPS_MAX];
            tier->kind = FILTER_HASHED;
            tier->gram.stride = 1;
            tier->planes[tier->group_count++] = (uint8_t)random_between(&random, 1, 2);
        }
        struct literal_bank *bank = literal_bank_new(&tiering, matcher->groups, &(struct build){0});
        ck_assert_ptr_nonnull(bank);
        literal_bank_free(atomic_exchange(&matcher->banks->built[BANK_USUAL], bank));
        sample_check(&sample, &matcher->base, random_between(&random, 30, sample.len));
        matcher_free(&matcher->base);
        sample_fini(&sample);
    }
}
END_TEST

START_TEST(offsets_past_four_gibibytes)
{
    struct sample sample = example_sample(&(struct example){.words = "needle"});
    struct literal_matcher *matcher = sample_compile(&sample, cpu_best_isa(), NULL);
    struct hit hits[2];
    struct sink sink = {hits, hits, hits + 2, .horizon = UINT64_MAX};
    uint64_t base = (UINT64_C(1) << 32) - 9;
    struct view view = {(const uint8_t *)"hay, needle, hay", base, base + 16, true};
    struct worker worker = {.sink = &sink};
    ck_assert(matcher_scratch_new(&matcher->base, &worker.scratch));
    matcher_advance(&matcher->base, &worker, NULL, &view, base + 8, view.end);
    matcher_scratch_free(&matcher->base, worker.scratch);
    ck_assert_int_eq(sink.at - hits, 1);
    ck_assert_uint_eq(hits[0].end, base + 11);
    matcher_free(&matcher->base);
    sample_fini(&sample);
}
END_TEST

void add_tests(TCase *tests)
{
    const int levels = ISA_VBMI + 1;
    tcase_add_loop_test(tests, worked_examples, 0, levels);
    tcase_add_loop_test(tests, overlapping_literals_of_any_bytes, 0, levels);
    tcase_add_loop_test(tests, words_in_mixed_traffic, 0, levels);
    tcase_add_loop_test(tests, only_ascii_letters_fold, 0, levels);
    tcase_add_loop_test(tests, matches_around_a_run, 0, levels);
    tcase_add_loop_test(tests, dense_candidates_go_to_the_automaton, 0, levels);
    tcase_add_test(tests, stretches_of_the_automaton_share_no_match);
    tcase_add_test(tests, without_room_for_the_automaton_nothing_is_missed);
    tcase_add_test(tests, ordinary_input_builds_no_automaton);
    tcase_add_test(tests, very_long_literals_and_duplicates);
    tcase_add_test(tests, short_literals_get_a_tier_of_their_own);
    tcase_add_test(tests, hashed_teddy_misses_nothing);
    tcase_add_test(tests, offsets_past_four_gibibytes);
}
