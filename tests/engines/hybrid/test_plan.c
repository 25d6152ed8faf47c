/* The method, triggers and leads that rules of typical shapes are given. */
#include "core/engines/hybrid/hybrid.h"
#include "core/engines/hybrid/plan/plan.h"
#include "core/engines/hybrid/plan/trim.h"
#include "core/matcher/explain.h"
#include "tests/support/support.h"

#define UNBOUNDED REGEX_UNBOUNDED

static const struct {
    const char *regex;
    enum plan_method method;
    const char *reason;
    uint32_t reach;
    bool never_dies;
} plans[] = {
    {"[a-z]{0,50}zebra\\d+", METHOD_TRIGGERED, "sleeps until \"zebra\"", 4, false},
    {"(?:quartz|jukebox).+", METHOD_TRIGGERED, "sleeps until \"jukebox\" or \"quartz\"", 6, false},
    {"e[a-z]*jukebox", METHOD_TRIGGERED, "sleeps until \"jukebox\"", UNBOUNDED, false},
    {"[a-f0-9]{32}$", METHOD_TRIGGERED, "sleeps until the input's end", 32, false},
    {"[A-Z]{3}[0-9A-F]{9}", METHOD_TRIGGERED, "sleeps until a rare run of classes", 11, false},
    {"^GET /", METHOD_ANCHORED, NULL, 0, false},
    {"^(?s:...)*jukebox", METHOD_TRIGGERED, "sleeps until \"jukebox\"", UNBOUNDED, true},
    {"^(?:[^']*'|[^\"]*\")\\s*;", METHOD_ANCHORED, NULL, 0, false},
    {"(?s)^.*jukebox", METHOD_TRIGGERED, "sleeps until \"jukebox\"", 6, false},
    {"(?s)^(?:[a-f]{2}|.*jukebox)", METHOD_TRIGGERED,
     "sleeps until \"jukebox\", or the input's start", 6, false},
    {"(?s)the .*jukebox", METHOD_TRIGGERED, "sleeps until \"jukebox\", after an earlier part",
     UNBOUNDED, false},
    {"a*", METHOD_ALWAYS, NULL, 0, false},
    {"^(?:[^\"]*\"[^\"]*\")*[^\"]*$", METHOD_ANCHORED, NULL, 0, true},
};

struct planned {
    struct riffle_rule source;
    struct regex regex;
    struct nfa nfa;
    struct plan plan;
};

static void plan_of(struct planned *p, const char *text)
{
    struct riffle_error err;
    const struct regex *tree = &p->regex;
    p->source = (struct riffle_rule){.pattern = (const uint8_t *)text, .length = strlen(text)};
    ck_assert_int_eq(regex_parse(&p->source, &(struct regex_options){0}, &p->regex, &err),
                     RIFFLE_OK);
    ck_assert_int_eq(trim_to_nfa(&tree, 1, &p->nfa, &err), RIFFLE_OK);
    struct input_model *model = input_model_new(&(struct regex_rule){.regex = tree}, 1);
    ck_assert(plan_rule(&p->nfa, model, 0, &p->plan));
    free(model);
}

static void planned_fini(struct planned *p)
{
    plan_fini(&p->plan);
    nfa_fini(&p->nfa);
    regex_fini(&p->regex);
}

static char last_reason[256];

static void note_reason(struct explain *out, uint32_t rule, const char *method, const char *reason,
                        double cost)
{
    snprintf(last_reason, sizeof last_reason, "%s", reason);
}

static void skip_automaton(struct explain *out, const char *engine,
                           const struct explain_figure *figures, size_t count)
{
}

START_TEST(each_rule_gets_its_method)
{
    struct planned p;
    plan_of(&p, plans[_i].regex);
    ck_assert_int_eq(p.plan.method, plans[_i].method);
    ck_assert_int_eq(p.plan.never_dies, plans[_i].never_dies);
    if (plans[_i].reason)
        ck_assert_uint_eq(p.plan.lead.reach, plans[_i].reach);
    if (plans[_i].reason && !plans[_i].never_dies) {
        struct matcher_list list = {0};
        struct riffle_error err;
        ck_assert_int_eq(hybrid_build(&(struct regex_rule){&p.regex, &p.source, .rule = 0}, 1,
                                      &(struct build){.max_bytes = SIZE_MAX}, &list, &err),
                         RIFFLE_OK);
        matcher_list_explain(&list, &(struct explain){note_reason, skip_automaton, NULL});
        ck_assert_str_eq(last_reason, plans[_i].reason);
        matcher_list_fini(&list);
    }
    planned_fini(&p);
}
END_TEST

/* One class for this whole lead would hold every byte. */
START_TEST(each_loop_of_a_lead_has_its_own_stops)
{
    struct planned p;
    plan_of(&p, "[a-z]\\s*=[^\\n]*jukebox");
    const struct lead *lead = &p.plan.lead;
    ck_assert_uint_eq(lead->stage_count, 5);
    static const uint32_t most[] = {6, UNBOUNDED, 1, UNBOUNDED, 1};
    for (size_t i = 0; i < ARRAY_LEN(most); i++)
        ck_assert_uint_eq(lead->stages[i].max, most[i]);
    ck_assert(!byteset_has(&lead->stages[1].bytes, '\n') &&
              byteset_has(&lead->stages[1].bytes, 'a'));
    ck_assert(byteset_has(&lead->stages[3].bytes, '\n') &&
              !byteset_has(&lead->stages[3].bytes, 'a'));
    planned_fini(&p);
}
END_TEST

START_TEST(a_long_gap_is_a_counter)
{
    struct planned p;
    plan_of(&p, "jukebox.{100,5000}x");
    ck_assert_uint_eq(p.nfa.counter_count, 2);
    ck_assert_uint_lt(p.nfa.state_count, 24);
    planned_fini(&p);
}
END_TEST

/* The second run is the same node of the tree as the first, and has no literal to wake it. */
START_TEST(a_run_that_must_be_a_trigger_is_no_counter)
{
    struct planned p;
    plan_of(&p, "token=[0-9a-f]{40};");
    ck_assert_uint_eq(p.nfa.counter_count, 1);
    planned_fini(&p);
    plan_of(&p, "\\b(?:token=[0-9a-f]{40}|[0-9a-f]{40});");
    ck_assert_uint_gt(p.nfa.state_count, 40);
    planned_fini(&p);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_rule_gets_its_method, 0, ARRAY_LEN(plans));
    tcase_add_test(tests, each_loop_of_a_lead_has_its_own_stops);
    tcase_add_test(tests, a_long_gap_is_a_counter);
    tcase_add_test(tests, a_run_that_must_be_a_trigger_is_no_counter);
}
