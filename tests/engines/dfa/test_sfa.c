/* SFA construction: the paper's example, and every variant against the plain construction. */
#include "core/engines/dfa/successors.h"
#include "tests/bench/motifs.h"
#include "tests/engines/dfa/fixture.h"
#include "tests/engines/dfa/plain_sfa.h"

static uint32_t run_sfa(const struct sfa *sfa, const struct dfa *dfa, const char *text)
{
    uint32_t state = SFA_IDENTITY;
    for (; *text; text++)
        state = sfa->next[state * sfa->class_count + dfa->class_of[(uint8_t)*text]];
    return state;
}

START_TEST(the_papers_example_has_its_six_mappings)
{
    static const struct {
        const char *text;
        uint16_t mapping[3];
    } rows[] = {
        {"", {0, 1, 2}},    {"b", {1, 1, 2}},   {"bba", {0, 0, 2}},
        {"caa", {0, 2, 2}}, {"bcc", {2, 2, 2}}, {"cb", {1, 2, 2}},
    };
    struct dfa dfa = dfa_of(".*bc.*", RIFFLE_DOTALL, true);
    struct sfa_options options = {.max_bytes = 1 << 20, .compress_bytes = SIZE_MAX};
    struct sfa sfa;
    ck_assert_int_eq(sfa_build(&dfa, &options, &sfa), RIFFLE_OK);
    ck_assert_uint_eq(sfa.state_count, ARRAY_LEN(rows));
    for (size_t i = 0; i < ARRAY_LEN(rows); i++) {
        uint32_t state = run_sfa(&sfa, &dfa, rows[i].text);
        ck_assert_mem_eq(mappings_get(&sfa.mappings, state, NULL), rows[i].mapping,
                         sizeof rows[i].mapping);
        ck_assert_int_eq(sfa.facts[state].constant, rows[i].mapping[0] == 2);
    }
    sfa_fini(&sfa);
    dfa_fini(&dfa);
}
END_TEST

static void check_variant(const struct dfa *dfa, const struct plain_sfa *plain,
                          const struct sfa_options *options, const char *name)
{
    struct sfa sfa;
    ck_assert_int_eq(sfa_build(dfa, options, &sfa), RIFFLE_OK);
    ck_assert_msg(plain_sfa_equals(plain, &sfa), "/%s/ on %u threads: %u states, not %zu", name,
                  options->threads, sfa.state_count, plain->count);
    sfa_fini(&sfa);
}

START_TEST(every_variant_builds_the_plain_sfa)
{
    struct random random = {test_seed() + (uint64_t)_i};
    struct riffle_pool *pool = riffle_pool_new(4);
    for (size_t checked = 0; checked < test_rounds(THREADS_ONLY ? 1 : 3);) {
        char motif[MOTIF_SIZE + 2];
        strncpy(motif + motif_generate(&random, 4, motif), ".*", 3);
        struct dfa dfa = dfa_of(motif, RIFFLE_DOTALL, false);
        if (dfa.state_count >= 20 && dfa.state_count <= (THREADS_ONLY ? 45 : 60)) {
            struct plain_sfa plain = plain_sfa_build(&dfa);
            for (unsigned threads = THREADS_ONLY ? 3 : 1; threads <= 4; threads++) {
                struct sfa_options options = {
                    .isa = _i & 1 ? cpu_best_isa() : ISA_SCALAR,
                    .pool = pool,
                    .threads = threads,
                    .max_bytes = 1 << 30,
                    .compress_bytes = _i & 2 ? random_below(&random, plain.count * 40) : SIZE_MAX,
                    .weak_fingerprints = _i & 4 && plain.count < 3000,
                };
                check_variant(&dfa, &plain, &options, motif);
            }
            plain_sfa_fini(&plain);
            checked++;
        }
        dfa_fini(&dfa);
    }
    riffle_pool_free(pool);
}
END_TEST

START_TEST(compression_fits_what_would_be_refused)
{
    struct dfa dfa = dfa_of("[AG].{6}GK[ST].*", RIFFLE_DOTALL, false);
    struct plain_sfa plain = plain_sfa_build(&dfa);
    struct sfa_options options = {.isa = cpu_isa(), .pool = riffle_pool_new(3)};
    options.max_bytes = plain.count * dfa.state_count * sizeof(uint16_t);
    options.compress_bytes = SIZE_MAX;
    struct sfa sfa;
    ck_assert_int_eq(sfa_build(&dfa, &options, &sfa), RIFFLE_ERR_TOO_LARGE);
    ck_assert_ptr_null(sfa.next);
    options.compress_bytes = options.max_bytes / 4;
    check_variant(&dfa, &plain, &options, "compressed");
    options.max_work = plain.count * dfa.class_count * dfa.state_count;
    ck_assert_int_eq(sfa_build(&dfa, &options, &sfa), RIFFLE_ERR_TOO_LARGE);
    riffle_pool_free(options.pool);
    plain_sfa_fini(&plain);
    dfa_fini(&dfa);
}
END_TEST

static void check_transposition(struct random *random, uint32_t states, uint32_t classes)
{
    uint32_t next[50 * 20];
    uint16_t mapping[50], expected[24 * 80], found[24 * 80];
    for (size_t i = 0; i < (size_t)states * classes; i++)
        next[i] = (uint32_t)random_below(random, 1 << 16);
    for (size_t i = 0; i < states; i++)
        mapping[i] = (uint16_t)random_below(random, states);
    struct dfa dfa = {.state_count = states, .class_count = classes, .next = next};
    struct successors_table table;
    ck_assert(successors_table_init(&table, &dfa));
    size_t bytes = states * sizeof *mapping;
    struct guarded guarded = guarded_copy(mapping, bytes, true);
    successors_scalar(&table, mapping, expected);
    sfa_kernels_for(ISA_AVX2)->successors(&table, (const uint16_t *)guarded.data, found);
    for (size_t c = 0; c < classes; c++)
        ck_assert_mem_eq(found + c * table.column_len, expected + c * table.column_len, bytes);
    uint64_t prints[2][20];
    fingerprint_scalar(&table, expected, classes, prints[0]);
    sfa_kernels_for(ISA_AVX2)->fingerprint(&table, found, classes, prints[1]);
    ck_assert_mem_eq(prints[0], prints[1], classes * sizeof **prints);
    guarded_fini(&guarded);
    free(table.next);
}

/* The paper's example of 17 states and 20 symbols is among these. */
START_TEST(transposition_agrees_at_every_size)
{
    struct random random = {test_seed()};
    if (cpu_best_isa() < ISA_AVX2) {
        test_skip("transposition", "no AVX2");
        return;
    }
    for (uint32_t states = 1; states <= 50; states++) {
        for (uint32_t classes = 1; classes <= 20; classes++)
            check_transposition(&random, states, classes);
    }
}
END_TEST

START_TEST(unpacking_agrees_at_every_size)
{
    struct random random = {test_seed()};
    uint16_t palette[20] = {0}, expected[100] = {0}, found[100] = {0};
    uint8_t indices[100] = {0};
    for (size_t len = 1; len <= ARRAY_LEN(palette); len++) {
        palette[len - 1] = (uint16_t)random_next(&random);
        for (size_t count = 1; count <= ARRAY_LEN(indices); count++) {
            indices[count - 1] = (uint8_t)random_below(&random, len);
            expected[count - 1] = palette[indices[count - 1]];
            struct guarded guarded = guarded_copy(indices, count, true);
            sfa_kernels_for(cpu_best_isa())->unpack(palette, len, guarded.data, count, found);
            ck_assert(memcmp(found, expected, count * sizeof *found) == 0);
            guarded_fini(&guarded);
        }
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_papers_example_has_its_six_mappings);
    tcase_add_loop_test(tests, every_variant_builds_the_plain_sfa, 0, 8);
    if (THREADS_ONLY)
        return;
    tcase_add_test(tests, compression_fits_what_would_be_refused);
    tcase_add_test(tests, unpacking_agrees_at_every_size);
    tcase_add_test(tests, transposition_agrees_at_every_size);
}
