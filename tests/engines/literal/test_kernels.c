/* Each vector kernel against its portable twin, in every shape, on blocks that have no more margin
 * than they are promised. */
#include "tests/engines/literal/words.h"

static const struct kernels *const portable = &literal_kernels_scalar;
static struct candidates expected, found;

struct trial {
    const struct kernels *kernels;
    struct random random;
    struct sample sample;
    struct guarded copy;
    const uint8_t *block;
    size_t len;
};

static struct trial trial_new(enum isa isa, size_t count, size_t shortest)
{
    struct trial trial = {.kernels = literal_kernels(isa), .random = {test_seed() + shortest}};
    trial.sample = sample_words(&trial.random, count, shortest, 2 * (size_t)BLOCK_BYTES);
    return trial;
}

/* Every length up to past two vectors, which gives every alignment too, then some long blocks. */
static bool next_block(struct trial *trial)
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
        uint16_t probe = expected.probes[i];
        same = probe == found.probes[i] &&
               (!verdicts || expected.verdicts[probe] == found.verdicts[probe]);
    }
    ck_assert_msg(same, "%zu candidates differ from the portable %zu", found_count, count);
    return count;
}

static struct ending ending_of(const struct literal *literal, bool caseless)
{
    return (struct ending){literal->bytes + literal->len - 1, literal->len, caseless};
}

START_TEST(rare_bytes)
{
    if (!isa_runs_here(_i))
        return;
    for (size_t shortest = 1; shortest <= 4; shortest++) {
        struct trial t = trial_new(_i, 1, shortest);
        struct ending ending = ending_of(t.sample.literals, shortest % 2);
        struct rare_filter filter;
        size_t total = 0;
        rare_filter_init(&filter, &ending);
        while (next_block(&t)) {
            size_t count = portable->rare(&filter, t.block, t.len, &expected),
                   whole = t.len / 64 * 64;
            total +=
                same_candidates(count, t.kernels->rare(&filter, t.block, t.len, &found), false);
            size_t quiet = count ? expected.probes[0] / 64 * 64 : whole;
            ck_assert_uint_eq(portable->pass(&filter, t.block, whole), quiet);
            ck_assert_uint_eq(t.kernels->pass(&filter, t.block, whole), quiet);
        }
        ck_assert_uint_gt(total, 0);
        sample_fini(&t.sample);
    }
}
END_TEST

START_TEST(shuffles_of_every_shape)
{
    if (!isa_runs_here(_i))
        return;
    struct trial t = trial_new(_i, 20, 3);
    struct ending endings[20];
    uint8_t lanes[20];
    struct shuffle_filter filter;
    for (size_t i = 0; i < 20; i++)
        endings[i] = ending_of(&t.sample.literals[i], i % 2);
    shuffle_filter_init(&filter, endings, 20, _i, lanes);
    for (size_t s = 0; s < SHUFFLE_SHAPES; s++) {
        size_t total = 0;
        filter.shape = shuffle_shapes[s];
        while (next_block(&t))
            total += same_candidates(portable->shuffle(&filter, t.block, t.len, &expected),
                                     t.kernels->shuffle(&filter, t.block, t.len, &found), true);
        ck_assert_uint_gt(total, 0);
    }
    sample_fini(&t.sample);
}
END_TEST

static void compare_grams(struct trial *t, struct group *groups, const struct gram_shape *shape)
{
    struct gram_filter filter;
    size_t total = 0;
    ck_assert(gram_filter_init(&filter, shape, groups, 1, &(struct build){0}));
    while (next_block(t))
        total += same_candidates(portable->gram(&filter, t->block, t->len, &expected),
                                 t->kernels->gram(&filter, t->block, t->len, &found), true);
    ck_assert_uint_gt(total, 0);
    free(filter.table);
}

START_TEST(grams_at_every_stride)
{
    if (!isa_runs_here(_i))
        return;
    struct trial t = trial_new(_i, 20, WINDOW_MAX);
    struct group group = {0};
    uint32_t members[20];
    for (uint32_t i = 0; i < 20; i++)
        members[i] = i;
    ck_assert(literal_group_init(&group, t.sample.literals, members, 20, &(struct build){0}));
    for (unsigned s = 0; s < GRAM_STRIDES; s++) {
        compare_grams(&t, &group,
                      &(struct gram_shape){gram_strides[s], 1 + s % 4, 0.01F, 1, false});
        compare_grams(&t, &group,
                      &(struct gram_shape){gram_strides[s], 5 + s % 4, 0.01F, 1, false});
    }
    literal_group_fini(&group);
    sample_fini(&t.sample);
}
END_TEST

START_TEST(gates_of_every_length)
{
    if (!isa_runs_here(_i))
        return;
    struct trial t = trial_new(_i, 20, 5);
    for (size_t i = 0; i < t.sample.len; i++)
        t.sample.text[i] = (uint8_t)random_next(&t.random);
    for (unsigned run = 4; run <= 8; run++) {
        struct gate gate = {.run = run};
        for (size_t i = 0; i < sizeof gate.rows; i++)
            gate.rows[i / 16][i % 16] = (uint8_t)random_next(&t.random);
        while (next_block(&t)) {
            size_t whole = (t.len + 63) / 64 * 64;
            ck_assert_uint_eq(t.kernels->gate(&gate, t.block, t.len),
                              portable->gate(&gate, t.block, whole));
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
    const struct kernels *kernels = literal_kernels(_i);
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

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, rare_bytes, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, shuffles_of_every_shape, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, grams_at_every_stride, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, gates_of_every_length, ISA_AVX2, ISA_VBMI + 1);
    tcase_add_loop_test(tests, runs_of_every_length, ISA_SCALAR, ISA_VBMI + 1);
}
