/* Published rule sets, and the verdicts of suricata-verify. */
#include "proto/ids/inspect_json.h"
#include "proto/json/buffer.h"
#include "tests/ids/support.h"

/* In the cases, code intervals up to 255 stand for bytes. */
static void add_bytes(struct ids_message *message, const char *name, const json_t *value)
{
    struct buffer bytes = {0};
    for (struct span text = span_of_json(value); text.len;) {
        uint32_t point = 0;
        text = span_from(text, utf8_decode(text.data, text.len, &point));
        buffer_bytes(&bytes, &(uint8_t){(uint8_t)point}, 1);
    }
    ids_message_copy(message, (unsigned)ids_buffer_find(span_of(name)),
                     (struct span){(uint8_t *)bytes.data, bytes.len});
    buffer_fini(&bytes);
}

static void read_request(struct ids_message *message, json_t *request)
{
    json_t *flow = json_object_get(request, "flow"), *value;
    const char *name;
    ids_message_reset(message);
    message->flow = (struct ids_flow){
        .has_id = true,
        .app = ids_app_of_flow(span_of_json(json_object_get(flow, "app"))),
        .direction = direction_of_json(json_object_get(flow, "direction")),
    };
    flow_read_proto(&message->flow, json_object_get(flow, "proto"));
    endpoint_read_address(&message->flow.src, json_object_get(flow, "src_ip"));
    endpoint_read_address(&message->flow.dest, json_object_get(flow, "dest_ip"));
    endpoint_read_port(&message->flow.src, json_object_get(flow, "src_port"));
    endpoint_read_port(&message->flow.dest, json_object_get(flow, "dest_port"));
    json_object_foreach (json_object_get(request, "buffers"), name, value) {
        if (json_is_string(value))
            add_bytes(message, name, value);
        for (size_t i = 0; i < json_array_size(value); i++)
            add_bytes(message, name, json_array_get(value, i));
    }
}

static size_t count_wrong(const struct ids_set *set, const bool *fired, json_t *test,
                          const char *key)
{
    json_t *sids = json_object_get(test, key);
    size_t wrong = 0;
    for (size_t i = 0; i < json_array_size(sids); i++) {
        json_int_t sid = json_integer_value(json_array_get(sids, i));
        bool did = false;
        for (uint32_t rule = 0; rule < ids_set_count(set); rule++)
            did |= fired[rule] && ids_set_signature(set, rule)->sid == sid;
        if (did != (strcmp(key, "fires") == 0)) {
            fprintf(stderr, "%s: sid %lld is listed in '%s'\n",
                    json_string_value(json_object_get(test, "source")), sid, key);
            wrong++;
        }
    }
    return wrong;
}

static size_t run_case(json_t *test, bool every_rule)
{
    json_t *rules = json_object_get(test, "rules"), *requests = json_object_get(test, "requests");
    struct buffer text = {0};
    for (size_t i = 0; i < json_array_size(rules); i++)
        buffer_format(&text, "%s\n", json_string_value(json_array_get(rules, i)));
    buffer_bytes(&text, "", 1);
    struct ids_set *set = load_rules(text.data);
    struct ids_state *state = ids_state_new(NULL);
    struct ids_message message = {0};
    struct ids_verdict verdict = {0};
    struct riffle_error err;
    bool fired[64] = {false};
    ck_assert_uint_le(ids_set_count(set), ARRAY_LEN(fired));
    for (size_t i = 0; i < json_array_size(requests); i++) {
        read_request(&message, json_array_get(requests, i));
        ck_assert_int_eq((every_rule ? ids_inspect_every_rule : ids_inspect)(set, state, &message,
                                                                             &verdict, &err),
                         RIFFLE_OK);
        ck_assert_uint_eq(verdict.incomplete_count, 0);
        for (size_t j = 0; j < verdict.alert_count; j++)
            fired[verdict.alerts[j]] = true;
    }
    size_t wrong = count_wrong(set, fired, test, "fires") + count_wrong(set, fired, test, "silent");
    ids_verdict_fini(&verdict);
    ids_message_fini(&message);
    ids_state_free(state);
    ids_set_unref(set);
    buffer_fini(&text);
    return wrong;
}

START_TEST(suricata_verify_cases_pass)
{
    size_t len, wrong = 0, cases = 0;
    uint8_t *file = test_read_shared("cases/ids.jsonl", &len);
    if (!file)
        return;
    for (struct span rest = {file, len}; rest.len; cases++) {
        struct span line = span_cut(&rest, '\n');
        json_t *test = json_loadb((const char *)line.data, line.len, JSON_ALLOW_NUL, NULL);
        ck_assert_ptr_nonnull(test);
        wrong += run_case(test, _i);
        json_decref(test);
    }
    free(file);
    ck_assert_uint_gt(cases, 0);
    ck_assert_uint_eq(wrong, 0);
}
END_TEST

static const struct {
    const char *name;
    size_t least_per_mille;
} rule_sets[] = {{"rules/et-open.rules", 995}, {"rules/snort3-community.rules", 950}};

/* One flow's fields, or none, so that every header is passed. */
static void compare_on_traffic(struct ids_set *set, const uint8_t *traffic, size_t len)
{
    static const char *const buffers[] = {"payload",           "http.uri",  "http.header",
                                          "http.request_body", "file.data", "http.user_agent"};
    struct ids_message message = {0};
    struct ids_verdict verdict = {0};
    struct riffle_error err;
    size_t alerts = 0, rounds = test_rounds(24);
    for (size_t i = 0; i < rounds; i++) {
        struct span packet =
            span_head(span_from((struct span){traffic, len}, len / rounds * i), 1460);
        ids_message_reset(&message);
        for (size_t j = 0; j < ARRAY_LEN(buffers); j++)
            ids_message_copy(&message, (unsigned)ids_buffer_find(span_of(buffers[j])), packet);
        ck_assert_int_eq(ids_inspect_every_rule(set, NULL, &message, &verdict, &err), RIFFLE_OK);
        char *expected = strdup(describe_verdict(set, &verdict));
        ck_assert_int_eq(ids_inspect(set, NULL, &message, &verdict, &err), RIFFLE_OK);
        ck_assert_str_eq(describe_verdict(set, &verdict), expected);
        alerts += verdict.alert_count;
        free(expected);
    }
    ck_assert_uint_gt(alerts, 0);
    ids_verdict_fini(&verdict);
    ids_message_fini(&message);
}

START_TEST(rule_set_loads_and_its_fast_patterns_change_nothing)
{
    size_t len, skipped;
    uint8_t *file = test_read_shared(rule_sets[_i].name, &len);
    if (!file)
        return;
    size_t written = 0;
    for (struct span rest = {file, len}; rest.len;)
        written += span_is(span_head(span_cut(&rest, '\n'), 6), "alert ");
    struct ids_set *set;
    struct riffle_error err;
    ck_assert_msg(ids_load_buffer("published.rules", file, len, NULL, &set, &err) == RIFFLE_OK,
                  "%u:%u: %s", err.line, err.column, err.message);
    free(file);
    ids_set_skipped(set, &skipped);
    ck_assert_uint_eq(ids_set_count(set) + skipped, written);
    ck_assert_uint_ge(ids_set_count(set) * 1000, written * rule_sets[_i].least_per_mille);
    uint8_t *traffic = test_read_shared("inputs/traffic.bin", &len);
    if (traffic)
        compare_on_traffic(set, traffic, len);
    free(traffic);
    ids_set_unref(set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, suricata_verify_cases_pass, 0, 2);
    tcase_add_loop_test(tests, rule_set_loads_and_its_fast_patterns_change_nothing, 0,
                        ARRAY_LEN(rule_sets));
}
