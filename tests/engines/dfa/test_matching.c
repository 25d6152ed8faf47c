/* Matching: every form, instruction set, chunk size and stream cut against a naive matcher. */
#include "core/engines/dfa/enumerators.h"
#include "core/engines/dfa/matcher.h"
#include "core/engines/dfa/sheng.h"
#include "tests/engines/dfa/fixture.h"

static const enum riffle_engine engines[] = {RIFFLE_ENGINE_DFA, RIFFLE_ENGINE_SFA,
                                             RIFFLE_ENGINE_PAREM, RIFFLE_ENGINE_AUTO};

struct scenario {
    struct rules rules;
    struct matcher_list matchers;
    struct riffle_pool *pool;
    struct random random;
};

static void scenario_build(struct scenario *scenario, enum riffle_engine engine)
{
    enum isa isa = (enum isa)random_below(&scenario->random, cpu_best_isa() + 1);
    struct build build = {engine, isa, scenario->pool, 0, 64 << 20};
    struct riffle_error err;
    scenario->matchers = (struct matcher_list){0};
    enum riffle_code code = dfa_build_matchers(scenario->rules.items, scenario->rules.count, &build,
                                               &scenario->matchers, &err);
    if (code == RIFFLE_ERR_TOO_LARGE && engine == RIFFLE_ENGINE_SFA)
        scenario_build(scenario, RIFFLE_ENGINE_AUTO);
    else
        ck_assert_msg(code == RIFFLE_OK, "%s", err.message);
}

static void scenario_clear(struct scenario *scenario)
{
    matchers_fini(&scenario->matchers);
    clear_rules(&scenario->rules);
}

static void check_ends(const struct scenario *scenario, const uint8_t *found,
                       const uint8_t *expected, size_t count, const char *how)
{
    for (size_t at = 0; at < count; at++) {
        if (found[at] != expected[at])
            ck_abort_msg("%s: /%s/ at %zu of %zu: rules %#x, not %#x", how,
                         scenario->rules.patterns[__builtin_ctz(found[at] ^ expected[at])], at,
                         count, found[at], expected[at]);
    }
}

/* In up to three parts, each advanced over or split. chunk_size 0 never splits. */
static void check_scan(struct scenario *scenario, const uint8_t *text, size_t len,
                       const uint8_t *expected, size_t chunk_size)
{
    struct guarded guarded = guarded_copy(text, len, random_below(&scenario->random, 2));
    struct view view = {guarded.data, 0, len, true};
    uint8_t *found = calloc(len + 1, 1);
    for (size_t i = 0; i < scenario->matchers.count; i++) {
        struct matcher_pass pass;
        pass_init(&pass, scenario->matchers.items[i], found, len);
        size_t from = 0, parts = random_between(&scenario->random, 1, 3);
        do {
            size_t to = --parts && len ? random_between(&scenario->random, from + 1, len) : len;
            if (chunk_size && len)
                pass_split(&pass, &view, from, to, chunk_size, scenario->pool);
            else
                pass_advance(&pass, &view, from, to);
            if (scenario->matchers.count == 1)
                check_ends(scenario, found, expected, to, "part");
            from = to;
        } while (from < len);
        pass_fini(&pass);
    }
    check_ends(scenario, found, expected, len + 1, chunk_size ? "split" : "advance");
    free(found);
    guarded_fini(&guarded);
}

static void check_scans(struct scenario *scenario, const uint8_t *text, size_t len)
{
    uint8_t *expected = naive_ends(&scenario->rules, text, len);
    check_scan(scenario, text, len, expected, 0);
    for (size_t most = 16; most < 16 * len; most *= 8)
        check_scan(scenario, text, len, expected, random_between(&scenario->random, 1, most));
    free(expected);
}

START_TEST(random_rules_match_as_the_naive_matcher_does)
{
    struct scenario scenario = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed() + _i}};
    for (size_t round = 0; round < test_rounds(THREADS_ONLY ? 12 : 100); round++) {
        uint8_t text[1500];
        size_t len = random_below(&scenario.random, round % 2 ? sizeof text : 200);
        for (size_t i = round % 3 ? 1 : random_between(&scenario.random, 2, 4); i > 0; i--)
            add_random_rule(&scenario.rules, &scenario.random);
        scenario_build(&scenario, engines[_i]);
        random_text(&scenario.random, text, len);
        check_scans(&scenario, text, len);
        scenario_clear(&scenario);
    }
    riffle_pool_free(scenario.pool);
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
    {"more paths than PaREM follows", "^(.{100})*b", false},
    {"one match over every chunk", "^.*\\z", false},
    {"a state that absorbs and reports", "bbabb.*", false},
    {"alive until a rare word", "^([^b]|b[^b]|bb[^b])*", false},
    {"many feasible states", "a.{7}b", false},
};

START_TEST(hard_automata_match_under_every_engine)
{
    struct scenario scenario = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed()}};
    for (size_t round = 0; round < test_rounds((THREADS_ONLY ? 1 : 2) * ARRAY_LEN(engines));
         round++) {
        uint8_t text[1200];
        add_rule(&scenario.rules, hard_cases[_i].pattern, RIFFLE_DOTALL, hard_cases[_i].whole);
        scenario_build(&scenario, engines[round % ARRAY_LEN(engines)]);
        random_text(&scenario.random, text, sizeof text);
        check_scans(&scenario, text, sizeof text);
        scenario_clear(&scenario);
    }
    riffle_pool_free(scenario.pool);
}
END_TEST

/* Longer than the chunks that one worker cuts for itself. */
START_TEST(parity_is_kept_over_a_long_input)
{
    size_t len = 400001;
    struct scenario scenario = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed()}};
    uint8_t *text = malloc(len), *expected = calloc(len + 1, 1);
    ck_assert(text && expected);
    bool quoted = false;
    for (size_t at = 0; at < len; at++) {
        text[at] = (uint8_t) "\",aaaaaaaaaaaaaa"[random_below(&scenario.random, 16)];
        quoted ^= text[at] == '"';
        expected[at + 1] = text[at] == ',' && !quoted;
    }
    add_rule(&scenario.rules, "^[^\"]*(\"[^\"]*\"[^\"]*)*,", 0, false);
    scenario_build(&scenario, engines[_i]);
    check_scan(&scenario, text, len, expected, 0);
    check_scan(&scenario, text, len, expected, 100000);
    scenario_clear(&scenario);
    riffle_pool_free(scenario.pool);
    free(text);
    free(expected);
}
END_TEST

START_TEST(compressed_mappings_link_chunks)
{
    struct scenario scenario = {.pool = riffle_pool_new(MAX_WORKERS), .random = {test_seed()}};
    const char *pattern = "^(.{3})*a.{9}|b{6}";
    struct dfa_group group = {.dfa = dfa_of(pattern, RIFFLE_DOTALL, false), .form = DFA_FORM_SFA};
    struct sfa_options options = {.max_bytes = 1 << 30};
    ck_assert_int_eq(sfa_build(&group.dfa, &options, &group.sfa), RIFFLE_OK);
    ck_assert(group.sfa.mappings.compressed);
    add_rule(&scenario.rules, pattern, RIFFLE_DOTALL, false);
    struct build build = {.engine = RIFFLE_ENGINE_SFA};
    ck_assert(matcher_list_add(&scenario.matchers, dfa_matcher_new(&group, &build)));
    uint8_t text[3000];
    random_text(&scenario.random, text, sizeof text);
    check_scans(&scenario, text, sizeof text);
    scenario_clear(&scenario);
    riffle_pool_free(scenario.pool);
}
END_TEST

/* The ends in text[0, len) that hold whatever follows, and those that hold for something. */
static void ends_for_any_future(const struct rules *rules, const uint8_t *text, size_t len,
                                uint8_t *certain, uint8_t *possible)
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

static void check_stream(struct scenario *scenario, const struct matcher *matcher,
                         const uint8_t *text, size_t len)
{
    uint8_t found[32] = {0}, certain[32], possible[32];
    struct matcher_pass pass;
    pass_init(&pass, matcher, found, len);
    for (size_t from = 0, to; from < len; from = to) {
        to = random_between(&scenario->random, from + 1, MIN(len, from + 3));
        pass_advance(&pass, &(struct view){text + from, from, to, false}, from, to);
        ends_for_any_future(&scenario->rules, text, to, certain, possible);
        check_ends(scenario, found, certain, to + 1, "feed");
        size_t settled = 0;
        while (settled <= to && certain[settled] == possible[settled])
            settled++;
        if (matcher->ops->settled(matcher, pass.state) != settled)
            ck_abort_msg("/%s/ is not settled at %zu of %zu", scenario->rules.patterns[0], settled,
                         to);
    }
    pass_advance(&pass, &(struct view){text + len, len, len, true}, len, len);
    uint8_t *expected = naive_ends(&scenario->rules, text, len);
    check_ends(scenario, found, expected, len + 1, "close");
    free(expected);
    pass_fini(&pass);
}

START_TEST(a_stream_gets_each_match_as_soon_as_it_is_certain)
{
    struct scenario scenario = {.random = {test_seed()}};
    for (size_t round = 0; round < test_rounds(1000); round++) {
        uint8_t text[12];
        size_t len = random_below(&scenario.random, sizeof text + 1);
        add_random_rule(&scenario.rules, &scenario.random);
        scenario_build(&scenario, RIFFLE_ENGINE_PAREM);
        for (size_t i = 0; i < len; i++)
            text[i] = (uint8_t) "ab \n\n"[random_below(&scenario.random, 5)];
        ck_assert_uint_eq(scenario.matchers.count, 1);
        for (size_t i = 0; i < scenario.matchers.count; i++)
            check_stream(&scenario, scenario.matchers.items[i], text, len);
        scenario_clear(&scenario);
    }
}
END_TEST

#ifdef RIFFLE_X86
static const struct kernel_case {
    sheng_kernel *kernel;
    size_t width;
    enum isa isa;
} kernels[] = {
    {sheng_16_avx2, 16, ISA_AVX2},
    {sheng_32_avx2, 32, ISA_AVX2},
    {sheng_64_vbmi, 64, ISA_VBMI},
};

START_TEST(sheng_kernels_agree_with_the_scalar_one)
{
    const struct kernel_case *c = &kernels[_i];
    if (cpu_best_isa() < c->isa) {
        test_skip("a shuffle kernel", "the CPU lacks its instructions");
        return;
    }
    struct random random = {test_seed()};
    _Alignas(SHENG_MAX_STATES) uint8_t columns[256 * SHENG_MAX_STATES];
    uint8_t text[DFA_LANES * 40];
    for (size_t i = 0; i < sizeof columns; i++)
        columns[i] = (uint8_t)((i * 5 + i / c->width) % c->width) |
                     (random_below(&random, 200) ? 0 : SHENG_REPORTS);
    for (size_t stride = 1; stride <= 40; stride++) {
        for (size_t i = 0; i < sizeof text; i++)
            text[i] = (uint8_t)random_next(&random);
        struct guarded guarded = guarded_copy(text, DFA_LANES * stride, stride % 2);
        struct dfa_chunk found = {.text = guarded.data, .stride = stride};
        for (size_t i = 0; i < DFA_LANES * c->width; i++)
            found.sheng[i % DFA_LANES][i / DFA_LANES] = (uint8_t)random_below(&random, c->width);
        struct dfa_chunk expected = found;
        size_t from = random_below(&random, stride / 2 + 1);
        ck_assert_uint_eq(c->kernel(columns, c->width, &found, from, stride),
                          sheng_scalar(columns, c->width, &expected, from, stride));
        ck_assert_mem_eq(found.sheng, expected.sheng, sizeof found.sheng);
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
    tcase_add_loop_test(tests, sheng_kernels_agree_with_the_scalar_one, 0, ARRAY_LEN(kernels));
#endif
}
