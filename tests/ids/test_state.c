/* What rules remember between messages: bits, counters, thresholds and passed flows. */
#include <pthread.h>
#include <stdio.h>

#include "tests/ids/support.h"

#define RULE(options) "alert tcp any any -> any any (" options ")\n"
#define ON(letter, options) RULE("content:\"" letter "\"; " options)

/* A step is "PAYLOAD FLOW SRC DEST SECONDS=VERDICT", one character each but the last two. */
static const struct {
    const char *rules, *steps[8];
} scripts[] = {
    {ON("a", "flowbits:set,x; noalert; sid:1;") ON("b", "flowbits:isset,x; sid:2;")
         ON("c", "flowbits:unset,x; sid:3;") ON("b", "flowbits:isnotset,x; sid:4;"),
     {"b f 1 2 0=4", "a f 1 2 0=", "b g 1 2 0=4", "b f 2 1 0=2", "c f 1 2 0=3", "b f 1 2 0=4"}},
    {ON("a", "flowbits:isset,x; sid:1;") ON("a", "flowbits:toggle,x; sid:2;"),
     {"a f 1 2 0=1 2", "a f 1 2 0=2", "a f 1 2 0=1 2"}},
    {ON("a", "flowbits:set,x; sid:1;") ON("b", "flowbits:set,y&z; sid:2;")
         ON("c", "flowbits:isset,x|y; sid:3;") ON("c", "flowbits:isset,x&z; sid:4;"),
     {"c f 1 2 0=", "b f 1 2 0=2", "c f 1 2 0=3", "a f 1 2 0=1", "c f 1 2 0=3 4"}},
    {ON("a", "flowbits:set,x; sid:1;") ON("b", "flowbits:isset,x; sid:2;"),
     {"a f 1 2 0=1", "b f 1 2 600=2", "b f 1 2 1200=2", "b f 1 2 1801="}},
    {ON("a", "xbits:set,x,track ip_dst,expire 10; sid:1;")
         ON("b", "xbits:isset,x,track ip_src; sid:2;"),
     {"a f 1 2 0=1", "b g 1 2 0=", "b h 2 3 10=2", "b h 2 3 11="}},
    {ON("a", "xbits:toggle,x,track ip_pair; sid:1;")
         ON("b", "xbits:isnotset,x,track ip_pair; sid:2;"),
     {"a f 1 2 0=1", "b g 2 1 0=", "b h 1 3 0=2", "a f 2 1 0=1", "b g 1 2 0=2"}},
    {ON("a", "hostbits:set,x,dst; sid:1;") ON("b", "hostbits:isset,x; sid:2;"),
     {"a f 1 2 0=1", "b f 1 2 0=", "b f 2 1 0=2"}},
    {ON("a", "flowint:n,+,2; noalert; sid:1;") ON("b", "flowint:n,-,1; noalert; sid:2;")
         RULE("flowint:n,>,2; sid:3;") RULE("flowint:n,notset; sid:4;"),
     {"b f 1 2 0=4", "a f 1 2 0=", "a f 1 2 0=3", "b f 1 2 0=3", "b f 1 2 0="}},
    {ON("a", "flowint:n,=,1; flowint:m,=,n; sid:1;") ON("b", "flowint:m,+,1; sid:2;")
         RULE("flowint:n,<,m; sid:3;") RULE("flowint:n,==,m; sid:4;"),
     {"c f 1 2 0=", "a f 1 2 0=1 4", "b f 1 2 0=2 3"}},
    {RULE("threshold:type limit,track by_src,count 2,seconds 60; sid:1;"),
     {"a f 1 2 0=1", "a g 1 3 1=1", "a f 1 2 60=", "a f 2 1 60=1", "a f 1 2 61=1"}},
    {RULE("threshold:type threshold,track by_dst,count 2,seconds 60; sid:1;"),
     {"a f 1 2 0=", "a f 3 2 0=1", "a f 1 2 0=", "a f 1 2 0=1", "a f 1 2 0=", "a f 1 2 61="}},
    {RULE("threshold:type both,track by_both,count 2,seconds 60; sid:1;"),
     {"a f 1 2 0=", "a f 1 3 0=", "a f 2 1 0=1", "a f 1 2 0=", "a f 1 2 0="}},
    {RULE("threshold:type backoff,track by_flow,count 1,multiplier 2; sid:1;"),
     {"a f 1 2 0=1", "a f 1 2 0=1", "a f 1 2 0=", "a f 1 2 0=1", "a f 1 2 0=", "a g 1 2 0=1"}},
    {RULE("detection_filter:track by_rule,count 2,seconds 5; sid:1;"),
     {"a f 1 2 0=", "a g 3 4 0=", "a h 5 6 0=1", "a f 1 2 5=1", "a f 1 2 6="}},
    {ON("a", "flowbits:set,x; threshold:type both,track by_src,count 9,seconds 9; sid:1;")
         ON("b", "flowbits:isset,x; sid:2;"),
     {"a f 1 2 0=", "b f 1 2 0=2"}},
    {RULE("sid:1;") "pass tcp any any -> any any (content:\"a\"; sid:2;)",
     {"b f 1 2 0=1", "a f 1 2 0=", "b f 2 1 0=", "b g 1 2 0=1"}},
    {RULE("sid:1;") "pass tcp-pkt any any -> any any (content:\"a\"; alert; sid:2;)",
     {"a f 1 2 0=2", "b f 1 2 0=1"}},
    {ON("a", "bypass; sid:1;") RULE("sid:2;"), {"a f 1 2 0=1 2", "a f 1 2 0="}},
};

static void check_step(struct ids_set *set, struct ids_state *state, const char *step)
{
    char request[256];
    const char *expected = strchr(step, '=') + 1;
    snprintf(request, sizeof request,
             "{'flow':{'id':'%c','src_ip':'10.0.0.%c','dest_ip':'10.0.0.%c','time':%.*s},"
             "'buffers':{'payload':'%c'}}",
             step[2], step[4], step[6], (int)(expected - step - 9), step + 8, step[0]);
    const char *verdict = inspect_json(set, state, request);
    ck_assert_msg(strcmp(verdict, expected) == 0, "step %s gave '%s'", step, verdict);
}

/* Every step has a set of its own, as after a reload. */
START_TEST(script_plays_out_across_reloads)
{
    struct ids_state *state = ids_state_new(NULL);
    for (const char *const *step = scripts[_i].steps; *step; step++) {
        struct ids_set *set = load_rules(scripts[_i].rules);
        check_step(set, state, *step);
        ids_set_unref(set);
    }
    ids_state_free(state);
}
END_TEST

START_TEST(bits_go_by_name_and_need_a_flow)
{
    struct ids_state *state = ids_state_new(NULL);
    struct ids_set *old =
        load_rules(ON("a", "flowbits:set,x; sid:1;") ON("b", "flowbits:isset,x; sid:2;"));
    struct ids_set *new =
        load_rules(RULE("flowbits:isset,w; sid:3;") RULE("flowbits:isset,x; sid:4;"));
    ck_assert_str_eq(inspect_json(old, state, "{'buffers':{'payload':'ab'}}"), "1 2");
    ck_assert_str_eq(inspect_json(old, state, "{'buffers':{'payload':'b'}}"), "");
    check_step(old, state, "a f 1 2 0=1");
    check_step(new, state, "c f 1 2 0=4");
    ids_set_unref(new);
    ids_set_unref(old);
    ids_state_free(state);
}
END_TEST

START_TEST(full_table_drops_the_least_recently_used)
{
    static const char *const steps[] = {"a f 1 2 0=1", "a g 1 2 0=1", "b f 1 2 0=2", "a h 1 2 0=1",
                                        "b g 1 2 0=",  "b f 1 2 0=2", "b h 1 2 0=2"};
    struct ids_state *state = ids_state_new(&(struct ids_state_options){.max_entries = 2});
    struct ids_set *set =
        load_rules(ON("a", "flowbits:set,x; sid:1;") ON("b", "flowbits:isset,x; sid:2;"));
    for (size_t i = 0; i < ARRAY_LEN(steps); i++)
        check_step(set, state, steps[i]);
    ck_assert_uint_eq(ids_state_stats(state).flows, 2);
    ck_assert_uint_eq(ids_state_stats(state).evicted, 1);
    ids_set_unref(set);
    ids_state_free(state);
}
END_TEST

enum {
    THREADS = 4,
    MESSAGES = 500,
};

struct counter {
    struct ids_set *set;
    struct ids_state *state;
    pthread_t thread;
    size_t alerts;
};

static void *count_alerts(void *context)
{
    struct counter *counter = context;
    struct ids_message message = {.flow = {.has_id = true, .time_us = 1}};
    struct ids_verdict verdict = {0};
    struct riffle_error err;
    ids_message_add(&message, IDS_PAYLOAD, span_of("a1"));
    for (int i = 0; i < MESSAGES; i++)
        if (ids_inspect(counter->set, counter->state, &message, &verdict, &err) == RIFFLE_OK)
            counter->alerts += verdict.alert_count;
    ids_verdict_fini(&verdict);
    ids_message_fini(&message);
    return NULL;
}

START_TEST(threads_lose_no_count)
{
    struct ids_set *set =
        load_rules(RULE("pcre:\"/a\\d/\"; flowint:n,+,1; threshold:type threshold,track "
                        "by_rule,count 10,seconds 9; sid:1;") ON("b", "flowint:n,==,2000; sid:2;"));
    struct ids_state *state = ids_state_new(NULL);
    struct counter counters[THREADS];
    size_t alerts = 0;
    for (int i = 0; i < THREADS; i++) {
        counters[i] = (struct counter){.set = set, .state = state};
        ck_assert_int_eq(pthread_create(&counters[i].thread, NULL, count_alerts, &counters[i]), 0);
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(counters[i].thread, NULL);
        alerts += counters[i].alerts;
    }
    ck_assert_uint_eq(alerts, THREADS * MESSAGES / 10);
    ck_assert_str_eq(
        inspect_json(set, state, "{'flow':{'id':0,'time':0},'buffers':{'payload':'b'}}"), "2");
    ids_state_free(state);
    ids_set_unref(set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, script_plays_out_across_reloads, 0, ARRAY_LEN(scripts));
    tcase_add_test(tests, bits_go_by_name_and_need_a_flow);
    tcase_add_test(tests, full_table_drops_the_least_recently_used);
    tcase_add_test(tests, threads_lose_no_count);
}
