/* The published cases, and the real rules that Hyperscan refuses. All need ../shared. */
#include <jansson.h>
#include <stdio.h>

#include "tests/regex/expect.h"

static const enum riffle_engine engines[] = {RIFFLE_ENGINE_AUTO, RIFFLE_ENGINE_DFA,
                                             RIFFLE_ENGINE_SFA, RIFFLE_ENGINE_PAREM};

/* In these files the code points up to 255 stand for bytes. */
static uint8_t *bytes_of(const json_t *string, size_t *len)
{
    const uint8_t *text = (const uint8_t *)json_string_value(string);
    uint8_t *bytes = calloc(json_string_length(string) + 1, 1);
    ck_assert(text && bytes);
    *len = 0;
    for (size_t i = 0; i < json_string_length(string); i++) {
        bytes[*len] = text[i];
        if (text[i] >= 0x80) {
            bytes[*len] = (uint8_t)(text[i] << 6 | (text[i + 1] & 0x3f));
            i++;
        }
        ++*len;
    }
    return bytes;
}

/* The three forced engines share the lines out, unless RIFFLE_ROUNDS is above 1. */
static void for_each_line(const char *name, enum riffle_engine engine, size_t least,
                          bool (*run)(const json_t *, struct riffle_compile_options))
{
    size_t len, ran = 0;
    char *text = (char *)test_read_shared(name, &len), *rest = NULL;
    if (!text)
        return;
    struct riffle_compile_options options = {.engine = engine,
                                             .pool = riffle_pool_new(2),
                                             .max_bytes =
                                                 engine == RIFFLE_ENGINE_AUTO ? 0 : 1 << 19};
    size_t stride = engine == RIFFLE_ENGINE_AUTO || test_rounds(1) > 1 ? 1 : 3, number = engine;
    for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        if (number++ % stride)
            continue;
        json_t *object = json_loads(line, JSON_ALLOW_NUL, NULL);
        ck_assert_ptr_nonnull(object);
        ran += run(object, options);
        json_decref(object);
    }
    ck_assert_uint_ge(ran, least / stride);
    riffle_pool_free(options.pool);
    free(text);
}

/* The forced engines get every cut too when RIFFLE_ROUNDS is above 1. */
static void check(struct regex_example *example, const json_t *data,
                  struct riffle_compile_options options)
{
    uint8_t *bytes = bytes_of(data, &example->len);
    example->data = bytes;
    example->note = riffle_engine_name(options.engine);
    if (options.engine == RIFFLE_ENGINE_AUTO || test_rounds(1) > 1) {
        expect_at_every_cut(example, options.pool);
    } else {
        expect_scan(example, (struct riffle_scan_options){0});
        expect_scan(example, (struct riffle_scan_options){.chunk_size = 1 + example->len / 5});
        expect_stream_by(example, (struct riffle_scan_options){0}, 1 + example->len / 4);
    }
    matches_fini(&example->expected);
    free(bytes);
}

static bool run_regex(const json_t *object, struct riffle_compile_options options)
{
    struct riffle_rule rule = rule_of("", json_string_value(json_object_get(object, "flags")));
    uint8_t *pattern = bytes_of(json_object_get(object, "regex"), &rule.length);
    rule.pattern = pattern;
    struct regex_example example = {.set = set_of(&rule, 1, &options)};
    const json_t *cases = json_object_get(object, "cases");
    for (size_t i = 0; example.set && i < json_array_size(cases); i++) {
        const json_t *one = json_array_get(cases, i), *ends = json_object_get(one, "ends");
        for (size_t k = 0; k < json_array_size(ends); k++)
            matches_add(&example.expected,
                        (struct riffle_match){.end = json_integer_value(json_array_get(ends, k))});
        check(&example, json_object_get(one, "data"), options);
    }
    free(pattern);
    riffle_set_unref(example.set);
    return example.set;
}

static struct riffle_rules *rules_of_lines(const json_t *lines)
{
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_read_options format = {.format = RIFFLE_FORMAT_PAT};
    struct riffle_error err;
    for (size_t i = 0, len; i < json_array_size(lines); i++) {
        uint8_t *line = bytes_of(json_array_get(lines, i), &len);
        ck_assert_int_eq(riffle_rules_read_buffer(rules, "case", line, len, &format, &err),
                         RIFFLE_OK);
        free(line);
    }
    return rules;
}

static bool run_pitfall(const json_t *object, struct riffle_compile_options options)
{
    struct regex_example example = {0};
    struct riffle_error err;
    struct riffle_rules *rules = rules_of_lines(json_object_get(object, "patterns"));
    enum riffle_code rc = riffle_compile(rules, &options, &example.set, &err);
    if (rc == RIFFLE_ERR_TOO_LARGE && options.engine != RIFFLE_ENGINE_AUTO)
        return false;
    ck_assert_msg(rc == RIFFLE_OK, "%s", err.message);
    const json_t *expect = json_object_get(object, "expect");
    for (size_t i = 0; i < json_array_size(expect); i++) {
        const json_t *pair = json_array_get(expect, i);
        struct riffle_match match = {.end = json_integer_value(json_array_get(pair, 1))};
        while (strtoll(riffle_set_id(example.set, match.rule), NULL, 10) !=
               json_integer_value(json_array_get(pair, 0)))
            match.rule++;
        matches_add(&example.expected, match);
    }
    check(&example, json_object_get(object, "data"), options);
    riffle_set_unref(example.set);
    return true;
}

/* A forced engine may refuse the few that pass this test's small budget. */
START_TEST(hyperscans_cases)
{
    for_each_line("cases/regex.jsonl", engines[_i], _i ? 600 : 849, run_regex);
}
END_TEST

START_TEST(pitfalls)
{
    for_each_line("cases/pitfalls.jsonl", engines[_i], _i ? 9 : 24, run_pitfall);
}
END_TEST

static struct riffle_set *read_set(const char *name)
{
    size_t len;
    uint8_t *text = test_read_shared(name, &len);
    if (!text)
        return NULL;
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_set *set;
    struct riffle_error err;
    ck_assert_int_eq(riffle_rules_read_buffer(rules, name, text, len, NULL, &err), RIFFLE_OK);
    ck_assert_msg(riffle_compile(rules, NULL, &set, &err) == RIFFLE_OK, "%s", err.message);
    free(text);
    return set;
}

/* PCRE2 alone is slow, so this takes a stretch in which the rules match, and more with
 * RIFFLE_ROUNDS. */
START_TEST(rules_beyond_hyperscan)
{
    static const struct {
        const char *rules, *input, *near;
    } pairs[] = {
        {"patterns/et-regexes-beyond.pat", "inputs/traffic.bin", "Referer: "},
        {"patterns/crs-regexes-beyond.pat", "inputs/access.log", "sh "},
        {"patterns/user-agents-beyond.pat", "inputs/access.log", "bot"},
    };
    struct regex_example example = {.set = read_set(pairs[_i].rules), .note = pairs[_i].rules};
    size_t len;
    uint8_t *input = example.set ? test_read_shared(pairs[_i].input, &len) : NULL;
    if (input) {
        const uint8_t *near = memmem(input, len, pairs[_i].near, strlen(pairs[_i].near));
        ck_assert_ptr_nonnull(near);
        example.data = near - MIN(near - input, 50);
        example.len = MIN(test_rounds(8000), len - (size_t)(example.data - input));
        ck_assert(example_ask_oracle(&example, false, true));
        ck_assert_uint_gt(example.expected.count, 0);
        expect_scan(&example, (struct riffle_scan_options){.start = true});
        expect_scan(&example, (struct riffle_scan_options){.chunk_size = 7});
        example.len = MIN(example.len, 60000);
        ck_assert(test_rounds(8000) <= 60000 || example_ask_oracle(&example, false, true));
        expect_stream_by(&example, (struct riffle_scan_options){0}, 1460);
    }
    matches_fini(&example.expected);
    riffle_set_unref(example.set);
    free(input);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, hyperscans_cases, 0, ARRAY_LEN(engines));
    tcase_add_loop_test(tests, pitfalls, 0, ARRAY_LEN(engines));
    tcase_add_loop_test(tests, rules_beyond_hyperscan, 0, 3);
}
