/* The method, triggers and reach that rules of typical shapes are given. */
#include "core/engines/hybrid/explain.h"
#include "core/engines/hybrid/plan/trim.h"
#include "tests/support/support.h"

static const struct {
    const char *regex;
    enum plan_method method;
    const char *reason;
    uint32_t reach;
    bool never_dies;
} plans[] = {
    {"[a-z]{0,50}zebra\\d+", METHOD_TRIGGERED, "sleeps until \"zebra\"", 4, false},
    {"(?:quartz|jukebox).+", METHOD_TRIGGERED, "sleeps until \"quartz\" or \"jukebox\"", 6, false},
    {"e[a-z]*jukebox", METHOD_TRIGGERED, "sleeps until \"jukebox\"", REGEX_UNBOUNDED, false},
    {"[a-f0-9]{32}$", METHOD_TRIGGERED, "sleeps until the input's end", 32, false},
    {"[A-Z]{3}[0-9A-F]{9}", METHOD_TRIGGERED, "sleeps until a rare run of classes", 0, false},
    {"^GET /", METHOD_ANCHORED, NULL, 0, false},
    {"^(?s:...)*jukebox", METHOD_TRIGGERED, "sleeps until \"jukebox\"", REGEX_UNBOUNDED, true},
    {"^(?:[^']*'|[^\"]*\")\\s*;", METHOD_TRIGGERED, NULL, 0, false},
    {"Fly.{1,9}AppleWebKit", METHOD_TRIGGERED, "sleeps until \"Fly\"", 2, false},
    {"a*", METHOD_ALWAYS, NULL, 0, false},
    {"^(?:[^\"]*\"[^\"]*\")*[^\"]*$", METHOD_TRIGGERED, "sleeps until the input's end",
     REGEX_UNBOUNDED, true},
};

START_TEST(each_rule_gets_its_method)
{
    struct riffle_rule rule = {.pattern = (const uint8_t *)plans[_i].regex,
                               .length = strlen(plans[_i].regex)};
    struct regex regex;
    struct riffle_error err;
    struct nfa nfa;
    struct plan plan;
    const struct regex *tree = &regex;
    ck_assert_int_eq(regex_parse(&rule, &(struct regex_options){0}, &regex, &err), RIFFLE_OK);
    ck_assert_int_eq(trim_to_nfa(&tree, 1, &nfa, &err), RIFFLE_OK);
    struct input_model *model = input_model_new(&(struct regex_rule){.regex = tree}, 1);
    ck_assert(plan_rule(&nfa, model, &plan));

    ck_assert_int_eq(plan.method, plans[_i].method);
    ck_assert_int_eq(plan.never_dies, plans[_i].never_dies);
    if (plans[_i].reason) {
        char *reason = plan_describe(&plan);
        ck_assert_str_eq(reason, plans[_i].reason);
        ck_assert_uint_eq(plan.reach, plans[_i].reach);
        free(reason);
    }
    plan_fini(&plan);
    free(model);
    nfa_fini(&nfa);
    regex_fini(&regex);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_rule_gets_its_method, 0, ARRAY_LEN(plans));
}
