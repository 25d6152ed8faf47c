/* Under sfa and parem, the rules that do not fit run as under auto, with the same matches. */
#include <stdio.h>

#include "core/matcher/explain.h"
#include "tests/support/support.h"

static const char rules_text[] = "small:/ab+c/\n"
                                 "dfa:/x[xy]{24}z/\n"
                                 "sfa:/x[xy]{10}z/\n"
                                 "literal:/yxz/i\n"
                                 "late:/xy/{min_offset=50}\n"
                                 "confirmed:/(x)y\\1z/\n";

static struct riffle_set *compile(const char *text, struct riffle_compile_options options)
{
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_set *set;
    struct riffle_error err;
    ck_assert_msg(!riffle_rules_read_buffer(rules, "a.pat", (const uint8_t *)text, strlen(text),
                                            NULL, &err) &&
                      !riffle_compile(rules, &options, &set, &err),
                  "%s", err.message);
    return set;
}

static void check_matches(struct riffle_set *set, const char *text, struct random *random)
{
    struct riffle_set *usual = compile(text, (struct riffle_compile_options){0});
    uint8_t input[5000];
    for (size_t i = 0; i < sizeof input; i++)
        input[i] = (uint8_t)(i % 500 < 100 ? "abbcX"[random_below(random, 5)]
                                           : "xxxxyyyyxyxyxyxz"[random_below(random, 16)]);
    struct riffle_result found = {0}, expected = {0};
    struct riffle_error err;
    ck_assert(!riffle_scan(set, input, sizeof input, NULL, &found, &err));
    ck_assert(!riffle_scan(usual, input, sizeof input, NULL, &expected, &err));
    ck_assert_uint_gt(expected.match_count, 100);
    ck_assert_uint_eq(found.match_count, expected.match_count);
    ck_assert(memcmp(found.matches, expected.matches, found.match_count * sizeof *found.matches) ==
              0);
    riffle_result_fini(&found);
    riffle_result_fini(&expected);
    riffle_set_unref(usual);
}

/* Bits for the rules that `explain` puts on the engine, and for those that it says were left out.
 */
struct listener {
    struct explain explain;
    const char *engine;
    unsigned on_engine, left_out;
};

static void on_rule(struct explain *out, uint32_t rule, const char *method, const char *reason,
                    double cost)
{
    struct listener *self = (struct listener *)out;
    self->on_engine |= (unsigned)(strcmp(method, self->engine) == 0) << rule;
    self->left_out |= (unsigned)(strstr(reason, "; as under auto: ") != NULL) << rule;
}

static void on_automaton(struct explain *out, const char *engine,
                         const struct explain_figure *figures, size_t count)
{
}

static struct listener listen_to(const struct riffle_set *set, enum riffle_engine engine)
{
    struct listener listener = {{on_rule, on_automaton, NULL}, riffle_engine_name(engine), 0, 0};
    explain_set(set, &listener.explain);
    return listener;
}

START_TEST(a_warning_and_explain_name_the_rules_that_do_not_fit)
{
    struct random random = {test_seed()};
    bool sfa = _i == RIFFLE_ENGINE_SFA;
    struct riffle_set *set =
        compile(rules_text, (struct riffle_compile_options){.engine = _i, .max_bytes = 1 << 20});
    struct listener told = listen_to(set, _i);
    ck_assert_uint_eq(told.left_out, sfa ? 0x6 : 0x2);
    ck_assert_uint_eq(told.on_engine, 0x1f & ~told.left_out);
    size_t count;
    const struct riffle_notice *warnings = riffle_set_warnings(set, &count);
    ck_assert_uint_eq(count, sfa ? 2 : 1);
    ck_assert(strcmp(warnings[0].id, "dfa") == 0 && warnings[0].line == 2);
    ck_assert_ptr_nonnull(strstr(warnings[0].message, "its DFA is too large"));
    ck_assert(!sfa || strstr(warnings[1].message, "its SFA is too large"));
    check_matches(set, rules_text, &random);
    riffle_set_unref(set);
}
END_TEST

/* More rules than the budget holds: literals, which go back to the literal engine, and regexes. */
START_TEST(the_choice_does_not_depend_on_the_threads)
{
    struct random random = {test_seed()};
    char text[2000] = "";
    for (size_t rule = 0, len = 0; rule < 30; rule++) {
        char word[16] = "";
        for (size_t i = 0; i < 4 + rule % 10; i++)
            word[i] = "xy"[random_below(&random, 2)];
        len += (size_t)sprintf(text + len, "%zu:/%s%s/\n", rule, word, rule % 3 ? "" : "+z?");
    }
    struct riffle_compile_options options = {
        .engine = _i, .max_bytes = _i == RIFFLE_ENGINE_SFA ? 60 << 10 : 12 << 10};
    struct riffle_set *alone = compile(text, options);
    options.pool = riffle_pool_new(3);
    struct riffle_set *shared = compile(text, options);
    struct listener told = listen_to(alone, _i);
    ck_assert(told.on_engine && told.left_out);
    ck_assert_uint_eq(told.on_engine ^ told.left_out, (1U << 30) - 1);
    ck_assert_uint_eq(listen_to(shared, _i).on_engine, told.on_engine);
    check_matches(shared, text, &random);
    riffle_set_unref(alone);
    riffle_set_unref(shared);
    riffle_pool_free(options.pool);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_warning_and_explain_name_the_rules_that_do_not_fit,
                        RIFFLE_ENGINE_SFA, RIFFLE_ENGINE_PAREM + 1);
    tcase_add_loop_test(tests, the_choice_does_not_depend_on_the_threads, RIFFLE_ENGINE_SFA,
                        RIFFLE_ENGINE_PAREM + 1);
}
