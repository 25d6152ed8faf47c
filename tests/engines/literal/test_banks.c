/* What a literal matcher learns of its input: the choice of a bank, and the required byte. */
#include "tests/engines/literal/words.h"

/* Makes a bank the usual one, which a new worker starts with, and lets none be built after it. */
static void exchange_with_usual(struct literal_banks *banks, unsigned rung)
{
    for (unsigned other = BANK_RUNGS; other-- > 0;)
        literal_banks_get(banks, other);
    atomic_store(&banks->built[rung],
                 atomic_exchange(&banks->built[BANK_USUAL], atomic_load(&banks->built[rung])));
}

START_TEST(every_bank_finds_the_same_matches)
{
    if (!isa_runs_here(_i))
        return;
    static const size_t counts[] = {3, 30, 90, 300, 900};
    struct random random = {test_seed() + (uint64_t)_i};
    unsigned varied = 0;
    for (size_t round = 0; round < test_rounds(20); round++) {
        size_t count = counts[round % ARRAY_LEN(counts)];
        struct sample sample = sample_words(&random, count, random_between(&random, 1, 12), 2500);
        struct literal_matcher *matcher = sample_compile(&sample, _i, NULL);
        for (unsigned rung = 0; rung < BANK_RUNGS; rung++) {
            if (rung == BANK_USUAL || !literal_banks_get(matcher->banks, rung))
                continue;
            exchange_with_usual(matcher->banks, rung);
            sample_check(&sample, &matcher->base, random_between(&random, 40, sample.len));
            varied++;
        }
        matcher_free(&matcher->base);
        sample_fini(&sample);
    }
    ck_assert_uint_gt(varied, 5);
}
END_TEST

/* With nearly as many groups as the tiers can hold, a cheap cut of the long ones may leave no tier
 * for the short ones. */
START_TEST(a_bank_covers_every_group_or_is_not_built)
{
    enum {
        GROUPS = TIERS_MAX * GROUPS_MAX,
        EACH = 1000
    };
    static const unsigned lengths[GROUPS] = {1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 24, 32};
    struct random random = {1 + (uint64_t)_i};
    struct sample sample = sample_words(&random, (size_t)GROUPS * EACH, WINDOW_MAX, 100);
    struct literal_group groups[GROUPS] = {0};
    struct tiering tiering = {.tier_count = TIERS_MAX};
    for (unsigned g = 0; g < GROUPS; g++) {
        uint32_t members[EACH];
        for (unsigned i = 0; i < EACH; i++)
            sample.literals[members[i] = g * EACH + i].len = lengths[g];
        ck_assert(
            literal_group_init(&groups[g], sample.literals, members, EACH, &(struct build){0}));
        tiering.tiers[g / GROUPS_MAX] = (struct tiering_tier){
            .kind = FILTER_GRAM, .gram = {.stride = 1, .len = 1}, .group_count = GROUPS_MAX};
    }
    const struct build build = {.isa = _i};
    struct literal_bank *usual = literal_bank_new(&tiering, groups, &build);
    struct literal_bank *bank = literal_bank_vary(usual, groups, 3, &build);
    unsigned covered = 0;
    for (unsigned t = 0; bank && t < bank->tier_count; t++)
        covered += bank->tiers[t].group_count;
    ck_assert_uint_eq(covered, bank ? GROUPS : 0);
    literal_bank_free(bank);
    literal_bank_free(usual);
    for (unsigned g = 0; g < GROUPS; g++)
        literal_group_fini(&groups[g]);
    sample_fini(&sample);
}
END_TEST

/* Stretches of noise and of the literals' own pieces make one worker change banks as it goes. */
START_TEST(a_change_of_bank_loses_no_match)
{
    if (!isa_runs_here(_i))
        return;
    struct random random = {test_seed() + (uint64_t)_i};
    struct sample sample = sample_words(&random, 40, 4, 260000);
    for (size_t at = 0; at < sample.len; at++)
        if (at % 130000 < 110000 && at % 5000 > 100)
            sample.text[at] = (uint8_t)random_next(&random);
    struct literal_matcher *matcher = sample_compile(&sample, _i, NULL);
    matcher->banks->build_after = 0;
    ck_assert_uint_gt(sample_check(&sample, &matcher->base, _i % 2 ? 1460 : sample.len), 50);
    matcher_free(&matcher->base);
    sample_fini(&sample);
}
END_TEST

enum {
    STRETCH_BYTES = 32 << 10
};

/* One worker's scan of words of 4 to 11 random letters, in noise and in near misses. */
struct learner {
    struct sample sample;
    struct literal_matcher *matcher;
    struct literal_scratch *scratch;
    uint8_t noise[STRETCH_BYTES], misses[STRETCH_BYTES];
    size_t hits;
    struct sink sink;
    struct hit buffer[64];
};

static void count_hits(struct sink *sink)
{
    struct learner *learner = (struct learner *)((char *)sink - offsetof(struct learner, sink));
    learner->hits += sink_count(sink);
    sink->at = sink->hits;
}

static struct learner *learner_new(void)
{
    struct random random = {1};
    struct learner *learner = calloc(1, sizeof *learner);
    ck_assert_ptr_nonnull(learner);
    for (size_t i = 0; i < 400; i++) {
        uint8_t word[11];
        for (size_t j = 0; j < sizeof word; j++)
            word[j] = (uint8_t)('a' + random_below(&random, 26));
        word[0] = (uint8_t)random_next(&random); /* No alphabet can be skipped. */
        sample_add(&learner->sample, word, 4 + i % 8, false);
    }
    for (size_t at = 0; at < STRETCH_BYTES; at++)
        learner->noise[at] = (uint8_t)random_next(&random);
    /* Three bytes pass a filter with a longer stride, whose grams are shorter. */
    for (size_t at = 0; at < STRETCH_BYTES; at += 4)
        memcpy(learner->misses + at,
               learner->sample.literals[8 * random_below(&random, 50)].bytes + 1, 3);
    learner->matcher = sample_compile(&learner->sample, ISA_SCALAR, NULL);
    ck_assert(matcher_scratch_new(&learner->matcher->base, (void **)&learner->scratch));
    sink_init(&learner->sink, learner->buffer, ARRAY_LEN(learner->buffer), count_hits);
    return learner;
}

/* Scans the text again and again, and returns the bank that the worker has then settled on. */
static unsigned learner_scan(struct learner *learner, const uint8_t *text, size_t len, size_t times)
{
    for (size_t i = 0; i < times; i++)
        matcher_advance(&learner->matcher->base, &(struct worker){learner->scratch, &learner->sink},
                        NULL, &(struct view){.data = text, .end = len, .last = true}, 0, len);
    return learner->scratch->chooser.settled;
}

static void learner_free(struct learner *learner)
{
    matcher_scratch_free(&learner->matcher->base, learner->scratch);
    matcher_free(&learner->matcher->base);
    sample_fini(&learner->sample);
    free(learner);
}

START_TEST(the_bank_follows_the_input)
{
    struct learner *learner = learner_new();
    size_t bytes = learner->matcher->base.ops->bytes(&learner->matcher->base);
    learner_scan(learner, learner->noise, STRETCH_BYTES, 1);
    ck_assert_uint_eq(learner->matcher->base.ops->bytes(&learner->matcher->base), bytes);
    unsigned in_noise = learner_scan(learner, learner->noise, STRETCH_BYTES, 16);
    unsigned in_misses = learner_scan(learner, learner->misses, STRETCH_BYTES, 2);
    ck_assert_uint_lt(in_noise, BANK_USUAL);
    ck_assert_uint_gt(in_misses, in_noise);
    /* What the trials have lost in the near misses is earned back first. */
    for (size_t at = 0; at < 256 * (size_t)STRETCH_BYTES; at += 128)
        learner_scan(learner, learner->noise + at % STRETCH_BYTES, 128, 1);
    ck_assert_uint_lt(learner->scratch->chooser.settled, in_misses);
    learner_free(learner);
}
END_TEST

/* The input changes during a trial, which then seems to have lost a great deal. */
START_TEST(a_lost_trial_does_not_keep_a_worker_in_a_flood)
{
    struct learner *learner = learner_new();
    const struct literal_chooser *chooser = &learner->scratch->chooser;
    unsigned in_noise = learner_scan(learner, learner->noise, STRETCH_BYTES, 16);
    for (unsigned i = 0; i < 5000 && chooser->rung == chooser->settled; i++)
        learner_scan(learner, learner->noise + 256 * (size_t)(i % 128), 256, 1);
    ck_assert_uint_ne(chooser->rung, chooser->settled);
    ck_assert_uint_gt(learner_scan(learner, learner->misses, STRETCH_BYTES, 2), in_noise);
    learner_free(learner);
}
END_TEST

/* The input turns against the cheap bank whenever that is chosen, and invites it otherwise. */
START_TEST(no_input_makes_a_worker_thrash)
{
    const unsigned epochs = 400;
    struct learner *learner = learner_new();
    const struct literal_chooser *chooser = &learner->scratch->chooser;
    for (unsigned i = 0; i < epochs; i++)
        learner_scan(learner, chooser->rung < BANK_USUAL ? learner->misses : learner->noise,
                     CHOOSER_EPOCH_BYTES, 1);
    ck_assert_uint_ge(chooser->trials, 1);
    ck_assert_uint_le(chooser->trials, epochs / 40);
    learner_free(learner);
}
END_TEST

static const struct {
    uint8_t low, values;
} required_cases[] = {{0, 1}, {'.', 1}, {1, 8}, {0x80, 128}, {'0', 10}};

/* Each literal has one required byte, anywhere within reach of its end, and the text has few. */
START_TEST(text_without_a_required_byte_is_skipped_exactly)
{
    enum isa isa = _i % (ISA_VBMI - ISA_SCALAR) + ISA_AVX2;
    if (!isa_runs_here(isa))
        return;
    uint8_t low = required_cases[_i / 3].low, values = required_cases[_i / 3].values;
    struct random random = {test_seed() + (uint64_t)_i};
    struct sample sample = {.text = malloc(30000), .len = 30000};
    ck_assert_ptr_nonnull(sample.text);
    for (size_t at = 0; at < sample.len; at++)
        sample.text[at] = (uint8_t)('a' + random_below(&random, 26));
    for (size_t end = 100, i = 0; end < sample.len; end += random_between(&random, 50, 1500), i++) {
        size_t back = i % 2 ? REQUIRED_REACH : random_between(&random, 1, REQUIRED_REACH);
        size_t len = back + random_between(&random, back < 4 ? 4 : 0, 8);
        sample.text[end - back] = (uint8_t)(low + random_below(&random, values));
        sample_add(&sample, sample.text + end - len, len, i % 3 == 0);
    }
    struct literal_matcher *matcher = sample_compile(&sample, isa, NULL);
    ck_assert(matcher->has_required && required_byte_is(matcher->required, low));
    static const size_t chunks[] = {30000, 1460, 64, 23};
    for (size_t i = 0; i < ARRAY_LEN(chunks); i++)
        ck_assert_uint_ge(sample_check(&sample, &matcher->base, chunks[i]), sample.count);
    matcher_free(&matcher->base);

    sample_add(&sample, "letters", 7, false);
    matcher = sample_compile(&sample, isa, NULL);
    ck_assert(!matcher->has_required);
    matcher_free(&matcher->base);
    sample_fini(&sample);
}
END_TEST

/* Most literals have one byte that is not text, as far back as counts or farther, and the input is
 * text but for their matches. */
START_TEST(the_bank_for_text_is_taken_only_for_text)
{
    if (!isa_runs_here(_i))
        return;
    static const uint8_t others[] = {0, 8, 0x80, 0xff, '\t', 0x7f};
    struct random random = {test_seed() + (uint64_t)_i};
    struct sample sample = {.text = malloc(40000), .len = 40000};
    ck_assert_ptr_nonnull(sample.text);
    for (size_t at = 0; at < sample.len; at++)
        sample.text[at] = (uint8_t)('a' + random_below(&random, 26));
    for (size_t end = 9000, i = 0; end < sample.len; end += random_between(&random, 50, 700), i++) {
        size_t back = i % 2 ? REQUIRED_REACH + i % 4 / 2 : random_between(&random, 1, 12);
        sample.text[end - back] = others[random_below(&random, ARRAY_LEN(others))];
        sample_add(&sample, sample.text + end - MAX(back, 12), MAX(back, 12), i % 3 == 0);
    }
    size_t planted = sample.count;
    for (size_t i = 0; i < 500; i++) {
        uint8_t word[5] = {1, (uint8_t)i, (uint8_t)random_next(&random), 'x', (uint8_t)(i / 3)};
        sample_add(&sample, word, 4 + i % 2, false);
    }
    struct literal_matcher *matcher = sample_compile(&sample, _i, NULL);
    ck_assert(literal_banks_get(matcher->banks, BANK_TEXT) || _i == ISA_SCALAR);
    static const size_t chunks[] = {40000, 600, 64, 9};
    for (size_t i = 0; i < ARRAY_LEN(chunks); i++)
        ck_assert_uint_ge(sample_check(&sample, &matcher->base, chunks[i]), planted);
    matcher_free(&matcher->base);
    sample_fini(&sample);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, every_bank_finds_the_same_matches, 0, ISA_VBMI + 1);
    tcase_add_loop_test(tests, a_change_of_bank_loses_no_match, 0, ISA_VBMI + 1);
    tcase_add_loop_test(tests, a_bank_covers_every_group_or_is_not_built, 0, ISA_VBMI + 1);
    tcase_add_loop_test(tests, the_bank_for_text_is_taken_only_for_text, 0, ISA_VBMI + 1);
    tcase_add_test(tests, the_bank_follows_the_input);
    tcase_add_test(tests, a_lost_trial_does_not_keep_a_worker_in_a_flood);
    tcase_add_test(tests, no_input_makes_a_worker_thrash);
    tcase_add_loop_test(tests, text_without_a_required_byte_is_skipped_exactly, 0,
                        3 * ARRAY_LEN(required_cases));
}
