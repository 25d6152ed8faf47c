/* Each vector kernel against its portable twin, in every shape, on blocks that have no more margin
 * than they are promised. */
#include "tests/engines/literal/words.h"

static const struct literal_kernels *const portable = &literal_kernels_scalar;
static struct literal_candidates expected, found;

struct kernel_trial {
    const struct literal_kernels *kernels;
    struct random random;
    struct sample sample;
    struct guarded copy;
    const uint8_t *block;
    size_t len;
};

static struct kernel_trial trial_new(enum isa isa, size_t count, size_t shortest)
{
    struct kernel_trial trial = {.kernels = literal_kernels(isa),
                                 .random = {test_seed() + shortest}};
    trial.sample = sample_words(&trial.random, count, shortest, 2 * (size_t)BLOCK_BYTES);
    return trial;
}

/* Every length up to past two vectors, which gives every alignment too, then some long blocks. */
static bool next_block(struct kernel_trial *trial)
{
    if (trial->len)
        guarded_fini(&trial->copy);
    if (trial->len == BLOCK_BYTES) {
        trial->len = 0;
        return false;
    }
    trial->len = trial->len < 135 ? trial->len + 1 : MIN(trial->len * 3 + 1, (size_t)BLOCK_BYTES);
    trial->copy = guarded_copy(trial->sample.text + random_below(&trial->random, 3000),
                               BLOCK_BEFORE + trial->len + BLOCK_AFTER, trial->len % 5);
    trial->block = trial->copy.data + BLOCK_BEFORE;
    return true;
}

static size_t same_candidates(size_t count, size_t found_count, bool verdicts)
{
    bool same = count == found_count;
    for (size_t i = 0; same && i < count; i++) {
        uint16_t sample = expected.samples[i];
        same = sample == found.samples[i] &&
               (!verdicts || expected.verdicts[sample] == found.verdicts[sample]);
    }
    ck_assert_msg(same, "%zu candidates differ from the portable %zu", found_count, count);
    return count;
}

static struct literal_ending ending_of(const struct literal *literal, bool caseless)
{
    return (struct literal_ending){literal->bytes + literal->len - 1, literal->len, caseless};
}

START_TEST(rare_bytes)
{
    if (!isa_runs_here(_i))
        return;
    for (size_t shortest = 1; shortest <= 4; shortest++) {
        struct kernel_trial t = trial_new(_i, 1, shortest);
        struct literal_ending ending = ending_of(t.sample.literals, shortest % 2);
        struct rare_filter filter;
        size_t total = 0;
        rare_filter_init(&filter, &ending);
        while (next_block(&t)) {
            size_t count = portable->rare(&filter, t.block, t.len, &expected),
                   whole = t.len / 64 * 64;
            total +=
                same_candidates(count, t.kernels->rare(&filter, t.block, t.len, &found), false);
            size_t quiet = count ? expected.samples[0] / 64 * 64 : whole;
            ck_assert_uint_eq(portable->rare_skip(&filter, t.block, whole), quiet);
            ck_assert_uint_eq(t.kernels->rare_skip(&filter, t.block, whole), quiet);
        }
        ck_assert_uint_gt(total, 0);
        sample_fini(&t.sample);
    }
}
END_TEST

START_TEST(teddy_of_every_shape)
{
    if (!isa_runs_here(_i))
        return;
    struct kernel_trial t = trial_new(_i, 20, 3);
    struct literal_ending endings[20];
    uint8_t buckets[20];
    struct teddy_filter filter;
    for (size_t i = 0; i < 20; i++)
        endings[i] = ending_of(&t.sample.literals[i], i % 2);
    teddy_filter_init(&filter, endings, 20, 0.4F, _i, buckets);
    for (size_t s = 0; s < TEDDY_SHAPES; s++) {
        size_t total = 0;
        filter.shape = teddy_shapes[s];
        while (next_block(&t))
            total += same_candidates(portable->teddy(&filter, t.block, t.len, &expected),
                                     t.kernels->teddy(&filter, t.block, t.len, &found), true);
        ck_assert_uint_gt(total, 0);
    }
    sample_fini(&t.sample);
}
END_TEST

/* Each group has another form, and the last round has them all. */
START_TEST(hashed_teddy_of_every_form)
{
    if (!isa_runs_here(ISA_VBMI))
        return;
    static const unsigned windows[HASHED_FORMS] = {1, 4, 6, 8};
    static const uint8_t planes[HASHED_FORMS] = {1, 2, 1, 3};
    struct kernel_trial t = trial_new(ISA_VBMI, 80, 10);
    struct literal_group groups[HASHED_FORMS] = {0};
    for (size_t g = 0; g < HASHED_FORMS; g++) {
        uint32_t members[20];
        for (uint32_t i = 0; i < 20; i++) {
            members[i] = 20 * (uint32_t)g + i;
            t.sample.literals[members[i]].len = windows[g] + i % 3;
        }
        ck_assert(
            literal_group_init(&groups[g], t.sample.literals, members, 20, &(struct build){0}));
    }
    for (size_t round = 0; round <= HASHED_FORMS; round++) {
        size_t first = round % HASHED_FORMS, total = 0;
        struct hashed_filter filter;
        ck_assert(hashed_filter_init(&filter, groups + first,
                                     round < HASHED_FORMS ? 1 : HASHED_FORMS, planes + first));
        while (next_block(&t))
            total += same_candidates(portable->hashed(&filter, t.block, t.len, &expected),
                                     t.kernels->hashed(&filter, t.block, t.len, &found), true);
        ck_assert_uint_gt(total, 0);
        free(filter.planes);
    }
    for (size_t g = 0; g < HASHED_FORMS; g++)
        literal_group_fini(&groups[g]);
    sample_fini(&t.sample);
}
END_TEST

static void compare_grams(struct kernel_trial *t, struct literal_group *groups,
                          const struct gram_shape *shape)
{
    struct gram_filter filter;
    size_t total = 0;
    ck_assert(gram_filter_init(&filter, shape, groups, 1, &(struct build){0}, &(uint8_t){0}));
    while (next_block(t))
        total += same_candidates(
            portable->gram(&filter, t->block, t->len, t->len % 3 == 0, &expected),
            t->kernels->gram(&filter, t->block, t->len, t->len % 3 == 0, &found), true);
    ck_assert_uint_gt(total, 0);
    free(filter.table);
}

START_TEST(grams_at_every_stride)
{
    if (!isa_runs_here(_i))
        return;
    struct kernel_trial t = trial_new(_i, 20, WINDOW_MAX);
    struct literal_group group = {0};
    uint32_t members[20];
    for (uint32_t i = 0; i < 20; i++)
        members[i] = i;
    ck_assert(literal_group_init(&group, t.sample.literals, members, 20, &(struct build){0}));
    for (unsigned s = 0; s < GRAM_STRIDES; s++) {
        compare_grams(&t, &group,
                      &(struct gram_shape){gram_strides[s], 1 + s % 4, 0.01F, 1, 0.4F, false});
        compare_grams(&t, &group,
                      &(struct gram_shape){gram_strides[s], 5 + s % 4, 0.01F, 1, 0.4F, false});
    }
    literal_group_fini(&group);
    sample_fini(&t.sample);
}
END_TEST

START_TEST(alphabet_skips_of_every_length)
{
    if (!isa_runs_here(_i))
        return;
    struct kernel_trial t = trial_new(_i, 20, 5);
    for (size_t i = 0; i < t.sample.len; i++)
        t.sample.text[i] = (uint8_t)random_next(&t.random);
    for (unsigned run = 4; run <= 8; run++) {
        struct alphabet_skip alphabet = {.run = run};
        for (size_t i = 0; i < sizeof alphabet.rows; i++)
            alphabet.rows[i / 16][i % 16] = (uint8_t)random_next(&t.random);
        while (next_block(&t)) {
            size_t whole = (t.len + 63) / 64 * 64;
            ck_assert_uint_eq(t.kernels->alphabet(&alphabet, t.block, t.len),
                              portable->alphabet(&alphabet, t.block, whole));
        }
    }
    sample_fini(&t.sample);
}
END_TEST

START_TEST(runs_of_every_length)
{
    if (!isa_runs_here(_i))
        return;
    uint8_t bytes[400];
    memset(bytes, 'r', sizeof bytes);
    struct guarded copy = guarded_copy(bytes, sizeof bytes, true);
    const struct literal_kernels *kernels = literal_kernels(_i);
    for (size_t len = 1; len <= sizeof bytes; len++) {
        uint8_t *start = copy.data + sizeof bytes - len;
        ck_assert_uint_eq(kernels->run(start, len), len);
        for (size_t other = 1 + len % 7; other < len; other += 7) {
            start[other] = 'R';
            ck_assert_uint_eq(kernels->run(start, len), other);
            start[other] = 'r';
        }
    }
    guarded_fini(&copy);
}
END_TEST

START_TEST(required_bytes_at_every_place)
{
    if (!isa_runs_here(_i))
        return;
    const struct required_byte required = {0xf0, 9};
    struct kernel_trial t = trial_new(_i, 1, 1);
    for (size_t i = 0; i < t.sample.len; i++)
        t.sample.text[i] =
            (uint8_t)(random_below(&t.random, 150) ? 0xfa + random_below(&t.random, 246)
                                                   : 0xf0 + random_below(&t.random, 10));
    while (next_block(&t)) {
        ck_assert_uint_eq(t.kernels->required(required, t.block, t.len),
                          portable->required(required, t.block, t.len));
        struct guarded bare = guarded_copy(t.block, t.len, t.len % 2);
        ck_assert_uint_eq(t.kernels->required_skip(required, bare.data, t.len),
                          portable->required_skip(required, bare.data, t.len));
        guarded_fini(&bare);
    }
    sample_fini(&t.sample);
}
END_TEST

START_TEST(padded_copies_of_every_length)
{
    if (!isa_runs_here(_i))
        return;
    static uint8_t want[BLOCK_BEFORE + BLOCK_BYTES + BLOCK_AFTER + 64], got[sizeof want];
    struct kernel_trial t = trial_new(_i, 20, 5);
    while (next_block(&t)) {
        size_t before = random_below(&t.random, WINDOW_MAX + 1);
        struct guarded bare = guarded_copy(t.block - before, before + t.len, t.len % 2);
        memset(got, 1, sizeof got);
        portable->pad(want + BLOCK_BEFORE, bare.data + before, before, t.len);
        t.kernels->pad(got + BLOCK_BEFORE, bare.data + before, before, t.len);
        ck_assert(memcmp(want, got, BLOCK_BEFORE + t.len + BLOCK_AFTER) == 0);
        guarded_fini(&bare);
    }
    sample_fini(&t.sample);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, rare_bytes, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, teddy_of_every_shape, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_test(tests, hashed_teddy_of_every_form);
    tcase_add_loop_test(tests, grams_at_every_stride, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, alphabet_skips_of_every_length, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, required_bytes_at_every_place, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, padded_copies_of_every_length, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, runs_of_every_length, ISA_SCALAR, ISA_VBMI + 1);
}
