/* Fast patterns and pruned retries never change a verdict, and a limit is never a silent one. */
#include <stdio.h>

#include "core/ids/detect/set.h"
#include "proto/json/buffer.h"
#include "tests/ids/support.h"

#define PICK(random, ...)                                                                          \
    ((const char *[]){                                                                             \
        __VA_ARGS__})[random_below(random, ARRAY_LEN(((const char *[]){__VA_ARGS__})))]

static const char alphabet[] = "aabbA12";

static void write_content(struct buffer *out, struct random *random, bool has_variable)
{
    size_t len = random_between(random, 1, random_below(random, 4) ? 2 : 4);
    buffer_format(out, "content:%s\"", random_below(random, 6) ? "" : "!");
    for (size_t i = 0; i < len; i++)
        buffer_bytes(out, &alphabet[random_below(random, sizeof alphabet - 1)], 1);
    buffer_format(out, "\"; %s",
                  PICK(random, "", "", "", "nocase; ", "fast_pattern; ", "endswith; "));
    bool relative = random_below(random, 3);
    if (has_variable && !random_below(random, 3))
        buffer_format(out, "%s:n; ", PICK(random, "distance", "within", "offset", "depth"));
    else if (random_below(random, 3))
        buffer_format(out, "%s:%d; ", relative ? "distance" : "offset",
                      (int)random_below(random, 4) - relative);
    if (random_below(random, 2))
        buffer_format(out, "%s:%zu; ", relative ? "within" : "depth",
                      len + random_below(random, 3));
}

static void write_rule(struct buffer *out, struct random *random, size_t sid)
{
    buffer_format(out, "alert %s any %s %s any %s (%s",
                  PICK(random, "ip", "ip", "tcp", "udp", "http", "dns"),
                  PICK(random, "any", "any", "21"), PICK(random, "->", "<>"),
                  PICK(random, "any", "any", "80", "[21,25]"),
                  PICK(random, "", "", "", "ttl:1; ", "ssl_version:sslv2,sslv3; ", "ip_proto:6; ",
                       "http.uri; ", "file.data; to_lowercase; ", "http.uri; absent:or_else; "));
    bool has_variable = false;
    for (size_t steps = random_between(random, 1, 4); steps--;) {
        size_t kind = random_below(random, 12);
        if (kind < 8)
            write_content(out, random, has_variable);
        else if (kind == 8)
            buffer_format(out, "byte_extract:1,0,n,string%s; ", PICK(random, "", ",relative"));
        else
            buffer_text(out,
                        PICK(random, "pcre:\"/^b/R\"; ", "pcre:\"/a.*1|b/\"; ", "pcre:!\"/b1/R\"; ",
                             "isdataat:3,relative; ", "isdataat:!3,relative; ", "bsize:>9; ",
                             "byte_test:1,=,98,0,relative; ", "byte_jump:1,0,relative,string; ",
                             "base64_decode:relative,bytes 4; base64_data; byte_test:1,&,4,0; "));
        has_variable |= kind == 8;
    }
    buffer_format(out, "sid:%zu;)\n", sid);
}

static void fill_message(struct ids_message *message, struct random *random)
{
    static const uint16_t ports[] = {21, 80, 4000};
    ids_message_reset(message);
    const char *app = PICK(random, "http", "http", "dns", "");
    message->flow = (struct ids_flow){
        .app = *app ? ids_app_of_flow(span_of(app)) : 0,
        .proto = random_below(random, 3) ? IDS_TCP : IDS_UDP,
        .has_proto = random_below(random, 4),
        .direction = (enum ids_direction)random_below(random, 3),
        .src = {.port = ports[random_below(random, 3)], .has_port = random_below(random, 4)},
        .dest = {.port = ports[random_below(random, 3)], .has_port = random_below(random, 4)},
    };
    message->units = 1U << random_below(random, 8) & 63;
    message->units |= message->units && !random_below(random, 4) ? IDS_UNIT_FLOW : 0;
    if (random_below(random, 2))
        ids_message_add_fact(message,
                             (unsigned)ids_fact_find(span_of(PICK(random, "ttl", "tls.version"))),
                             random_between(random, 1, 2));
    for (size_t count = random_between(random, 1, 3); count--;) {
        uint8_t bytes[40];
        for (size_t i = 0; i < sizeof bytes; i++)
            bytes[i] = (uint8_t)alphabet[random_below(random, sizeof alphabet - 1)];
        ids_message_copy(
            message,
            (unsigned)ids_buffer_find(span_of(
                PICK(random, "payload", "payload", "http.uri", "file.data", "http.response_body"))),
            (struct span){bytes, random_below(random, sizeof bytes)});
    }
}

/* Leaves plain backtracking over every match of every step. */
static void forget_pruning(struct ids_set *set)
{
    for (const struct ids_rule *rule = set->rules; rule < set->rules + set->rule_count; rule++) {
        for (size_t i = 0; i < rule->group_count; i++) {
            struct ids_step *steps = (struct ids_step *)rule->groups[i].steps;
            for (size_t j = 0; j < rule->groups[i].step_count; j++) {
                steps[j].retry = true;
                steps[j].final = steps[j].monotone = false;
            }
        }
    }
}

START_TEST(random_rules_agree_with_trying_everything)
{
    struct random random = {test_seed()};
    struct ids_message message = {0};
    struct ids_verdict verdict = {0};
    struct riffle_error err;
    size_t alerts = 0;
    for (size_t round = 0; round < test_rounds(20); round++) {
        struct buffer text = {0};
        for (size_t sid = 1; sid <= 300; sid++)
            write_rule(&text, &random, sid);
        buffer_bytes(&text, "", 1);
        struct ids_set *set = load_rules(text.data), *plain = load_rules(text.data);
        forget_pruning(plain);
        for (int i = 0; i < 200; i++) {
            fill_message(&message, &random);
            ck_assert_int_eq(ids_inspect_every_rule(plain, NULL, &message, &verdict, &err),
                             RIFFLE_OK);
            char *expected = strdup(describe_verdict(plain, &verdict));
            ck_assert_int_eq(ids_inspect(set, NULL, &message, &verdict, &err), RIFFLE_OK);
            ck_assert_str_eq(describe_verdict(set, &verdict), expected);
            alerts += verdict.alert_count;
            free(expected);
        }
        ids_set_unref(plain);
        ids_set_unref(set);
        buffer_fini(&text);
    }
    ck_assert_uint_gt(alerts, 10000);
    ids_verdict_fini(&verdict);
    ids_message_fini(&message);
}
END_TEST

/* On "aaa...a!b", with 1,000 retries and PCRE2's limit at 10,000. */
static const char *const floods[][2] = {
    {"content:\"a\"; content:\"a\"; distance:0; content:\"a\"; distance:0; content:\"c\"; "
     "distance:0;",
     ""},
    {"content:\"a\"; content:\"a\"; within:9; content:\"c\";", ""},
    {"content:\"a\"; content:\"b\"; within:2;", "1?"},
    {"content:\"a\"; content:\"b\"; within:2; http.uri; content:\"c\";", ""},
    {"pcre:\"/^(a|aa)+$/\";", "1?"},
    {"pcre:!\"/^(a|aa)+$/\";", "1?"},
    {"pcre:\"/a!b/\";", "1"},
    {"msg:\"no bytes\";", ""},
    {"pkt_data; pcrexform:\"^(a|aa)+$\"; content:\"never\";", "1?"},
};

START_TEST(flood_is_decided_or_reported)
{
    char text[256], flood[4096];
    memset(flood, 'a', sizeof flood);
    flood[sizeof flood - 2] = '!';
    flood[sizeof flood - 1] = 'b';
    int len = snprintf(text, sizeof text, "alert ip any any -> any any (%s sid:1;)", floods[_i][0]);
    const struct ids_load_options options = {.work_limit = 1000, .pcre_limit = 10000};
    struct ids_set *set;
    struct ids_verdict verdict = {0};
    struct riffle_error err;
    ck_assert_int_eq(ids_load_buffer("", (uint8_t *)text, (size_t)len, &options, &set, &err),
                     RIFFLE_OK);
    ck_assert_int_eq(ids_inspect_payload(set, (uint8_t *)flood, sizeof flood, &verdict, &err),
                     RIFFLE_OK);
    ck_assert_str_eq(describe_verdict(set, &verdict), floods[_i][1]);
    ids_verdict_fini(&verdict);
    ids_set_unref(set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, random_rules_agree_with_trying_everything);
    tcase_add_loop_test(tests, flood_is_decided_or_reported, 0, ARRAY_LEN(floods));
}
