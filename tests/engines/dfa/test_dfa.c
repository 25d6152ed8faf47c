/* Building: state counts, minimality, groups, refusals and drawings. */
#include "core/base/interner.h"
#include "core/matcher/explain.h"
#include "tests/engines/dfa/fixture.h"

struct told {
    struct explain explain;
    char engine[16];
    uint64_t dfa_states, sfa_states;
    unsigned automata, rules;
};

static void tell_rule(struct explain *out, uint32_t rule, const char *method, const char *reason,
                      double cost)
{
    ((struct told *)out)->rules |= 1U << rule;
}

static void tell_automaton(struct explain *out, const char *engine,
                           const struct explain_figure *figures, size_t count)
{
    struct told *told = (struct told *)out;
    told->automata++;
    snprintf(told->engine, sizeof told->engine, "%s", engine);
    for (size_t i = 0; i < count; i++) {
        if (strcmp(figures[i].name, "dfa_states") == 0)
            told->dfa_states = figures[i].value;
        if (strcmp(figures[i].name, "sfa_states") == 0)
            told->sfa_states = figures[i].value;
    }
}

/* Frees the rules. */
static struct told explained(struct rules *rules, enum riffle_engine engine, FILE *dot)
{
    struct build build = {.engine = engine, .isa = ISA_SCALAR, .max_bytes = 1 << 30};
    struct matcher_list matchers = build_matchers(rules, &build);
    struct told told = {.explain = {.rule = tell_rule, .automaton = tell_automaton, .dot = dot}};
    for (size_t i = 0; i < matchers.count; i++)
        matchers.items[i]->ops->explain(matchers.items[i], &told.explain);
    matchers_fini(&matchers);
    clear_rules(rules);
    return told;
}

static const struct count_case {
    const char *pattern;
    bool whole;
    uint64_t dfa_states, sfa_states;
} counts[] = {
    {".*bc.*", true, 3, 6}, /* The paper's example. */
    {"bc.*", false, 3, 6},
    {"[abc]*bc[abc]*", true, 4, 7}, /* Other bytes lead to a dead state. */
    {"bc", false, 3, 5},
    {"abc", true, 5, 8},
    {"[^\"]*(\"[^\"]*\"[^\"]*)*", true, 2, 2},
    {".*", true, 1, 1},
    {"a*", false, 1, 1},
    {"a.{5}", false, 64, 127},
    {"(a{7})*", true, 8, 8},
};

START_TEST(state_counts_are_the_classical_ones)
{
    const struct count_case *c = &counts[_i];
    struct rules rules = {0};
    add_rule(&rules, c->pattern, RIFFLE_DOTALL, c->whole);
    struct told told = explained(&rules, RIFFLE_ENGINE_SFA, NULL);
    ck_assert_str_eq(told.engine, "sfa");
    ck_assert_uint_eq(told.dfa_states, c->dfa_states);
    ck_assert_uint_eq(told.sfa_states, c->sfa_states);
}
END_TEST

/* Moore's refinement: the number of states that some input tells apart by their reports. */
static uint32_t distinct_states(const struct dfa *dfa)
{
    uint32_t *block = calloc(2 * (size_t)dfa->state_count, sizeof *block), count = 0, before;
    ck_assert_ptr_nonnull(block);
    do {
        struct interner blocks = {0};
        for (uint32_t state = 0; state < dfa->state_count; state++) {
            uint64_t *key = interner_room(&blocks, dfa->class_count + 1);
            key[dfa->class_count] = 0;
            for (uint32_t i = dfa->first_report[state]; i < dfa->first_report[state + 1]; i++)
                key[dfa->class_count] |= (uint64_t)dfa->reports[i].when << 8 * dfa->reports[i].rule;
            for (uint32_t c = 0; c < dfa->class_count; c++)
                key[c] = block[dfa_row(dfa, state)[c]];
            block[dfa->state_count + state] = interner_commit(&blocks, dfa->class_count + 1);
        }
        memcpy(block, block + dfa->state_count, dfa->state_count * sizeof *block);
        before = count;
        count = blocks.count;
        interner_fini(&blocks);
    } while (count != before);
    free(block);
    return count;
}

START_TEST(random_dfas_and_their_products_are_minimal)
{
    struct random random = {test_seed()};
    for (size_t round = 0; round < test_rounds(1000); round++) {
        struct rules rules = {0};
        struct dfa dfas[3];
        for (uint32_t i = 0; i < 2; i++) {
            add_random_rule(&rules, &random);
            ck_assert_int_eq(dfa_from_regex(&rules.trees[i], i, 1 << 30, &dfas[i]), RIFFLE_OK);
        }
        ck_assert_int_eq(dfa_product(&dfas[0], &dfas[1], 1 << 30, &dfas[2]), RIFFLE_OK);
        for (size_t i = 0; i < 3; i++) {
            ck_assert_msg(distinct_states(&dfas[i]) == dfas[i].state_count, "/%s/ /%s/: %zu",
                          rules.patterns[0], rules.patterns[1], i);
            dfa_fini(&dfas[i]);
        }
        clear_rules(&rules);
    }
}
END_TEST

START_TEST(rules_share_a_dfa_only_while_it_is_small)
{
    struct rules rules = {0};
    static const char *const words[] = {"he", "she", "his", "hers"};
    for (size_t i = 0; i < ARRAY_LEN(words); i++)
        add_rule(&rules, words[i], 0, false);
    struct told told = explained(&rules, RIFFLE_ENGINE_PAREM, NULL);
    ck_assert_uint_eq(told.automata, 1);
    ck_assert_uint_eq(told.dfa_states, 10); /* Aho and Corasick's own example. */
    ck_assert_uint_eq(told.rules, 0xf);

    add_rule(&rules, "a.{11}", 0, false);
    add_rule(&rules, "b.{11}", 0, false);
    told = explained(&rules, RIFFLE_ENGINE_PAREM, NULL);
    ck_assert_uint_eq(told.automata, 2);
    ck_assert_uint_eq(told.rules, 0x3);
}
END_TEST

START_TEST(auto_takes_parem_when_the_sfa_is_too_large)
{
    struct rules rules = {0};
    add_rule(&rules, "a.{3}", 0, false);
    ck_assert_str_eq(explained(&rules, RIFFLE_ENGINE_AUTO, NULL).engine, "sfa");
    add_rule(&rules, "a.{11}", 0, false);
    ck_assert_str_eq(explained(&rules, RIFFLE_ENGINE_AUTO, NULL).engine, "parem");
}
END_TEST

static const struct refusal {
    enum riffle_engine engine;
    const char *pattern, *message;
} refusals[] = {
    {RIFFLE_ENGINE_AUTO, "x[xy]{24}z", "rule r1: its DFA"},
    {RIFFLE_ENGINE_DFA, "x[xy]{24}z", "rule r1: its DFA"},
    {RIFFLE_ENGINE_PAREM, "a{60000}", "rule r1: its DFA"},
    {RIFFLE_ENGINE_DFA, "^(a?b?){1200}c", "rule r1: its DFA"}, /* Few states, but much work. */
    {RIFFLE_ENGINE_SFA, "x[xy]{10}z", "rule r1: its SFA"},
    {RIFFLE_ENGINE_SFA, "(?s)[AG].{6}GK[ST].*", "rule r1: its SFA"},
};

START_TEST(a_refusal_names_the_first_rule_that_does_not_fit)
{
    struct rules rules = {0};
    add_rule(&rules, "small", 0, false);
    add_rule(&rules, refusals[_i].pattern, 0, false);
    add_rule(&rules, refusals[_i].pattern, 0, false);
    struct build build = {refusals[_i].engine, cpu_isa(), riffle_pool_new(2), 0, 1 << 20};
    struct matcher_list matchers = {0};
    struct riffle_error err;
    ck_assert_int_eq(dfa_build_matchers(rules.items, 3, &build, &matchers, &err),
                     RIFFLE_ERR_TOO_LARGE);
    ck_assert_msg(strstr(err.message, refusals[_i].message), "%s", err.message);
    ck_assert_str_eq(err.file, "test.pat");
    ck_assert_uint_eq(err.line, 2);
    ck_assert_uint_eq(matchers.count, 0);
    riffle_pool_free(build.pool);
    clear_rules(&rules);
}
END_TEST

START_TEST(what_is_built_fits_the_budget)
{
    static const enum riffle_engine engines[] = {RIFFLE_ENGINE_AUTO, RIFFLE_ENGINE_DFA,
                                                 RIFFLE_ENGINE_SFA, RIFFLE_ENGINE_PAREM};
    struct random random = {test_seed()};
    size_t built = 0, refused = 0;
    for (size_t round = 0; round < test_rounds(400); round++) {
        struct rules rules = {0};
        for (size_t i = random_between(&random, 1, MAX_RULES); i > 0; i--)
            add_random_rule(&rules, &random);
        struct build build = {.engine = engines[round % 4], .isa = cpu_best_isa()};
        build.max_bytes = random_below(&random, (size_t)4096 << random_below(&random, 8));
        struct matcher_list matchers = {0};
        struct riffle_error err;
        enum riffle_code code =
            dfa_build_matchers(rules.items, rules.count, &build, &matchers, &err);
        size_t bytes = 0;
        for (size_t i = 0; i < matchers.count; i++)
            bytes += matchers.items[i]->ops->bytes(matchers.items[i]);
        ck_assert_uint_le(bytes, build.max_bytes);
        ck_assert(code == RIFFLE_OK || code == RIFFLE_ERR_TOO_LARGE);
        ++*(code == RIFFLE_OK ? &built : &refused);
        matchers_fini(&matchers);
        clear_rules(&rules);
    }
    ck_assert(built > 0 && refused > 0);
}
END_TEST

static char *drawing_of(const char *pattern, enum riffle_engine engine)
{
    struct rules rules = {0};
    char *text;
    size_t len;
    FILE *dot = open_memstream(&text, &len);
    add_rule(&rules, pattern, RIFFLE_DOTALL, true);
    explained(&rules, engine, dot);
    fclose(dot);
    return text;
}

START_TEST(drawings_show_the_automata_and_escape_their_labels)
{
    char *text = drawing_of(".*bc.*", RIFFLE_ENGINE_SFA);
    ck_assert_ptr_nonnull(strstr(text, "  1 -> 2 [label=\"c\"];\n  2 -> 2 [label=\"any\"];\n"
                                       "  2 [shape=doublecircle];\n}\ndigraph sfa {"));
    ck_assert_ptr_nonnull(strstr(text, "[label=\"s0\\n0,1,2\"]"));
    ck_assert_ptr_nonnull(strstr(text, "\\n2,2,2\", shape=doublecircle]"));
    free(text);

    text = drawing_of("[\"\\\\\\n\\xffx-z]", RIFFLE_ENGINE_DFA);
    ck_assert_ptr_nonnull(strstr(text, "[label=\"\\\\x0a\\\\x22\\\\x5cx-z\\\\xff\"]"));
    free(text);

    text = drawing_of("a{500}", RIFFLE_ENGINE_DFA);
    ck_assert_ptr_nonnull(strstr(text, "502 states; at most 400 are drawn"));
    free(text);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, state_counts_are_the_classical_ones, 0, ARRAY_LEN(counts));
    tcase_add_test(tests, random_dfas_and_their_products_are_minimal);
    tcase_add_test(tests, rules_share_a_dfa_only_while_it_is_small);
    tcase_add_test(tests, auto_takes_parem_when_the_sfa_is_too_large);
    tcase_add_loop_test(tests, a_refusal_names_the_first_rule_that_does_not_fit, 0,
                        ARRAY_LEN(refusals));
    tcase_add_test(tests, what_is_built_fits_the_budget);
    tcase_add_test(tests, drawings_show_the_automata_and_escape_their_labels);
}
