/* Matching: every form, instruction set, chunk size and stream cut against a naive matcher. */
#include "core/engines/dfa/automaton.h"
#include "core/engines/dfa/shuffle.h"
#include "core/engines/dfa/surveyors.h"
#include "tests/engines/dfa/fixture.h"

static const enum riffle_engine engines[] = {RIFFLE_ENGINE_DFA, RIFFLE_ENGINE_SFA,
                                             RIFFLE_ENGINE_PAREM, RIFFLE_ENGINE_AUTO};

struct trial {
    struct rules rules;
    struct matcher_list matchers;
    struct riffle_pool *pool;
    struct random random;
};

static void trial_build(struct trial *trial, enum riffle_engine engine)
{
    enum isa isa = (enum isa)random_below(&trial->random, cpu_best_isa() + 1);
    struct build build = {engine, isa, trial->pool, 0, 64 << 20};
    struct riffle_error err;
    trial->matchers = (struct matcher_list){0};
    enum riffle_code code =
        dfa_build_matchers(trial->rules.items, trial->rules.count, &build, &trial->matchers, &err);
    if (code == RIFFLE_ERR_TOO_LARGE && engine == RIFFLE_ENGINE_SFA)
        trial_build(trial, RIFFLE_ENGINE_AUTO);
    else
        ck_assert_msg(code == RIFFLE_OK, "%s", err.message);
}

static void trial_clear(struct trial *trial)
{
    matchers_fini(&trial->matchers);
    clear_rules(&trial->rules);
}

static void check_ends(const struct trial *trial, const uint8_t *found, const uint8_t *expected,
                       size_t count, const char *how)
{
    for (size_t at = 0; at < count; at++) {
        if (found[at] != expected[at])
            ck_abort_msg("%s: /%s/ at %zu of %zu: rules %#x, not %#x", how,
                         trial->rules.patterns[__builtin_ctz(found[at] ^ expected[at])], at, count,
                         found[at], expected[at]);
    }
}

/* In up to three parts, each advanced over or split. chunk_size 0 never splits. */
static void check_scan(struct trial *trial, const uint8_t *text, size_t len,
                       const uint8_t *expected, size_t chunk_size)
{
    struct guarded guarded = guarded_copy(text, len, random_below(&trial->random, 2));
    struct view view = {guarded.data, 0, len, true};
    uint8_t *found = calloc(len + 1, 1);
    for (size_t i = 0; i < trial->matchers.count; i++) {
        struct run run;
        run_init(&run, trial->matchers.items[i], found, len);
        size_t from = 0, parts = random_between(&trial->random, 1, 3);
        do {
            size_t to = --parts && len ? random_between(&trial->random, from + 1, len) : len;
            if (chunk_size && len)
                run_split(&run, &view, from, to, chunk_size, trial->pool);
            else
                run_advance(&run, &view, from, to);
            if (trial->matchers.count == 1)
                check_ends(trial, found, expected, to, "part");
            from = to;
        } while (from < len);
        run_fini(&run);
    }
    check_ends(trial, found, expected, len + 1, chunk_size ? "split" : "advance");
    free(found);
    guarded_fini(&guarded);
}

static void check_scans(struct trial *trial, const uint8_t *text, size_t len)
{
    uint8_t *expected = naive_ends(&trial->rules, text, len);
    check_scan(trial, text, len, expected, 0);
    for (size_t most = 16; most < 16 * len; most *= 8)
        check_scan(trial, text, len, expected, random_between(&trial->random, 1, most));
    free(expected);
}

START_TEST(random_rules_match_as_the_naive_matcher_does)
{
    struct trial trial = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed() + _i}};
    for (size_t round = 0; round < test_rounds(THREADS_ONLY ? 12 : 100); round++) {
        uint8_t text[1500];
        size_t len = random_below(&trial.random, round % 2 ? sizeof text : 200);
        for (size_t i = round % 3 ? 1 : random_between(&trial.random, 2, 4); i > 0; i--)
            add_random_rule(&trial.rules, &trial.random);
        trial_build(&trial, engines[_i]);
        random_text(&trial.random, text, len);
        check_scans(&trial, text, len);
        trial_clear(&trial);
    }
    riffle_pool_free(trial.pool);
}
END_TEST

static const struct hard_case {
    const char *name, *pattern;
    bool whole;
} hard_cases[] = {
    {"parity", "[^b]*(b[^b]*b[^b]*)*", true},
    {"parity, with dense matches", "^[^b]*(b[^b]*b[^b]*)*", false},
    {"parity, with rare matches", "^[^b]*(b[^b]*b[^b]*)*bbabbab", false},
    {"a count of 7", "^(.{7})*", false},
    {"a count of 29", "^(.{29})*a", false},
    {"a count of 61", "^(.{61})*a", false},
    {"more runs than PaREM follows", "^(.{100})*b", false},
    {"one match over every chunk", "^.*\\z", false},
    {"a state that absorbs and reports", "bbabb.*", false},
    {"alive until a rare word", "^([^b]|b[^b]|bb[^b])*", false},
    {"many feasible states", "a.{7}b", false},
};

START_TEST(hard_automata_match_under_every_engine)
{
    struct trial trial = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed()}};
    for (size_t round = 0; round < test_rounds((THREADS_ONLY ? 1 : 2) * ARRAY_LEN(engines));
         round++) {
        uint8_t text[1200];
        add_rule(&trial.rules, hard_cases[_i].pattern, RIFFLE_DOTALL, hard_cases[_i].whole);
        trial_build(&trial, engines[round % ARRAY_LEN(engines)]);
        random_text(&trial.random, text, sizeof text);
        check_scans(&trial, text, sizeof text);
        trial_clear(&trial);
    }
    riffle_pool_free(trial.pool);
}
END_TEST

/* Longer than the chunks that one worker cuts for itself. */
START_TEST(parity_is_kept_over_a_long_input)
{
    size_t len = 400001;
    struct trial trial = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed()}};
    uint8_t *text = malloc(len), *expected = calloc(len + 1, 1);
    ck_assert(text && expected);
    bool quoted = false;
    for (size_t at = 0; at < len; at++) {
        text[at] = (uint8_t) "\",aaaaaaaaaaaaaa"[random_below(&trial.random, 16)];
        quoted ^= text[at] == '"';
        expected[at + 1] = text[at] == ',' && !quoted;
    }
    add_rule(&trial.rules, "^[^\"]*(\"[^\"]*\"[^\"]*)*,", 0, false);
    trial_build(&trial, engines[_i]);
    check_scan(&trial, text, len, expected, 0);
    check_scan(&trial, text, len, expected, 100000);
    trial_clear(&trial);
    riffle_pool_free(trial.pool);
    free(text);
    free(expected);
}
END_TEST

START_TEST(compressed_mappings_link_chunks)
{
    struct trial trial = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed()}};
    const char *pattern = "^(.{3})*a.{9}|b{6}";
    struct group group = {.dfa = dfa_of(pattern, RIFFLE_DOTALL, false), .form = FORM_SFA};
    struct sfa_options options = {.max_bytes = 1 << 30};
    ck_assert_int_eq(sfa_build(&group.dfa, &options, &group.sfa), RIFFLE_OK);
    ck_assert(group.sfa.mappings.compressed);
    add_rule(&trial.rules, pattern, RIFFLE_DOTALL, false);
    struct build build = {.engine = RIFFLE_ENGINE_SFA};
    ck_assert(matcher_list_add(&trial.matchers, automaton_new(&group, &build)));
    uint8_t text[3000];
    random_text(&trial.random, text, sizeof text);
    check_scans(&trial, text, sizeof text);
    trial_clear(&trial);
    riffle_pool_free(trial.pool);
}
END_TEST

/* The ends in text[0, len) that hold whatever follows, and those that hold for something. */
static void foresee(const struct rules *rules, const uint8_t *text, size_t len, uint8_t *certain,
                    uint8_t *possible)
{
    static const char *const futures[] = {"", "a", " ", "\n", "\na"};
    memset(certain, 0xff, len + 1);
    memset(possible, 0, len + 1);
    for (size_t i = 0; i < ARRAY_LEN(futures); i++) {
        uint8_t longer[32];
        memcpy(mempcpy(longer, text, len), futures[i], strlen(futures[i]));
        uint8_t *ends = naive_ends(rules, longer, len + strlen(futures[i]));
        for (size_t at = 0; at <= len; at++) {
            certain[at] &= ends[at];
            possible[at] |= ends[at];
        }
        free(ends);
    }
}

static void check_stream(struct trial *trial, const struct matcher *matcher, const uint8_t *text,
                         size_t len)
{
    uint8_t found[32] = {0}, certain[32], possible[32];
    struct run run;
    run_init(&run, matcher, found, len);
    for (size_t from = 0, to; from < len; from = to) {
        to = random_between(&trial->random, from + 1, MIN(len, from + 3));
        run_advance(&run, &(struct view){text + from, from, to, false}, from, to);
        foresee(&trial->rules, text, to, certain, possible);
        check_ends(trial, found, certain, to + 1, "feed");
        size_t settled = 0;
        while (settled <= to && certain[settled] == possible[settled])
            settled++;
        if (matcher->ops->settled(matcher, run.state) != settled)
            ck_abort_msg("/%s/ is not settled at %zu of %zu", trial->rules.patterns[0], settled,
                         to);
    }
    run_advance(&run, &(struct view){text + len, len, len, true}, len, len);
    uint8_t *expected = naive_ends(&trial->rules, text, len);
    check_ends(trial, found, expected, len + 1, "close");
    free(expected);
    run_fini(&run);
}

START_TEST(a_stream_gets_each_match_as_soon_as_it_is_certain)
{
    struct trial trial = {.random = {test_seed()}};
    for (size_t round = 0; round < test_rounds(1000); round++) {
        uint8_t text[12];
        size_t len = random_below(&trial.random, sizeof text + 1);
        add_random_rule(&trial.rules, &trial.random);
        trial_build(&trial, RIFFLE_ENGINE_PAREM);
        for (size_t i = 0; i < len; i++)
            text[i] = (uint8_t) "ab \n\n"[random_below(&trial.random, 5)];
        ck_assert_uint_eq(trial.matchers.count, 1);
        for (size_t i = 0; i < trial.matchers.count; i++)
            check_stream(&trial, trial.matchers.items[i], text, len);
        trial_clear(&trial);
    }
}
END_TEST

#ifdef RIFFLE_X86
static const struct kernel_case {
    shuffle_kernel *kernel;
    size_t width;
    enum isa isa;
} kernels[] = {
    {shuffle_16_avx2, 16, ISA_AVX2},
    {shuffle_32_avx2, 32, ISA_AVX2},
    {shuffle_64_vbmi, 64, ISA_VBMI},
};

START_TEST(shuffle_kernels_agree_with_the_scalar_one)
{
    const struct kernel_case *c = &kernels[_i];
    if (cpu_best_isa() < c->isa) {
        test_skip("a shuffle kernel", "the CPU lacks its instructions");
        return;
    }
    struct random random = {test_seed()};
    _Alignas(SHUFFLE_MAX_STATES) uint8_t columns[256 * SHUFFLE_MAX_STATES];
    uint8_t text[LANES * 40];
    for (size_t i = 0; i < sizeof columns; i++)
        columns[i] = (uint8_t)((i * 5 + i / c->width) % c->width) |
                     (random_below(&random, 200) ? 0 : SHUFFLE_REPORTS);
    for (size_t stride = 1; stride <= 40; stride++) {
        for (size_t i = 0; i < sizeof text; i++)
            text[i] = (uint8_t)random_next(&random);
        struct guarded guarded = guarded_copy(text, LANES * stride, stride % 2);
        struct chunk found = {.text = guarded.data, .stride = stride};
        for (size_t i = 0; i < LANES * c->width; i++)
            found.shuffle[i % LANES][i / LANES] = (uint8_t)random_below(&random, c->width);
        struct chunk expected = found;
        size_t from = random_below(&random, stride / 2 + 1);
        ck_assert_uint_eq(c->kernel(columns, c->width, &found, from, stride),
                          shuffle_scalar(columns, c->width, &expected, from, stride));
        ck_assert_mem_eq(found.shuffle, expected.shuffle, sizeof found.shuffle);
        guarded_fini(&guarded);
    }
}
END_TEST
#endif

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_rules_match_as_the_naive_matcher_does, 0, ARRAY_LEN(engines));
    tcase_add_loop_test(tests, hard_automata_match_under_every_engine, 0,
                        THREADS_ONLY ? 3 : ARRAY_LEN(hard_cases));
    /* Only a long input has enough to replay for that to be shared out. */
    tcase_add_loop_test(tests, parity_is_kept_over_a_long_input, 0,
                        THREADS_ONLY ? 1 : ARRAY_LEN(engines));
    if (THREADS_ONLY)
        return;
    tcase_add_test(tests, compressed_mappings_link_chunks);
    tcase_add_test(tests, a_stream_gets_each_match_as_soon_as_it_is_certain);
#ifdef RIFFLE_X86
    tcase_add_loop_test(tests, shuffle_kernels_agree_with_the_scalar_one, 0, ARRAY_LEN(kernels));
#endif
}
