/* What the interface promises, checked on a set of each kind. */
#include <stdio.h>

#include "core/ruleset/ruleset.h"
#include "tests/support/support.h"

/* Each text has two rules, of which only the second finds "needle". */
static const struct kind_case {
    const char *format, *text, *id;
} kinds[] = {
    {"pat", "7:/absent/\n8:/need+le/\n", "8"},
    {"ids",
     "alert tcp any any -> any any (msg:\"a\"; content:\"absent\"; sid:7;)\n"
     "alert tcp any any -> any any (msg:\"b\"; content:\"needle\"; sid:4294967295;)\n",
     "4294967295"},
};

static const uint8_t input[] = "a needle";

static struct ruleset *load(const struct kind_case *c, const struct ruleset *previous)
{
    const struct ruleset_source source = {
        .text = (const uint8_t *)c->text, .text_len = strlen(c->text), .name = "test"};
    const struct ruleset_options options = {.settings.format = ruleset_format_named(c->format),
                                            .previous = previous};
    struct ruleset *set;
    struct riffle_error err;
    ck_assert_msg(!ruleset_load(&source, &options, &set, &err), "%s: %s", c->format, err.message);
    return set;
}

START_TEST(each_kind_replaces_another_and_scans)
{
    struct ruleset *previous = load(&kinds[(_i + 1) % ARRAY_LEN(kinds)], NULL);
    struct ruleset *set = load(&kinds[_i], previous);
    ruleset_free(previous);
    ck_assert_uint_eq(set->count, 2);
    ck_assert_str_eq(ruleset_id(set, 1), kinds[_i].id);
    ck_assert_str_eq(ruleset_rule(set, 1).id, kinds[_i].id);
    ck_assert_uint_eq(ruleset_rule(set, 1).line, 2);

    struct ruleset_result result = {0};
    struct riffle_error err;
    for (int count = 0; count < 2; count++) {
        const struct ruleset_scan_options options = {.scan.count = count};
        ck_assert(!ruleset_scan(set, input, sizeof input - 1, &options, &result, &err));
        ck_assert_uint_eq(result.found.match_count, !count);
        ck_assert_uint_eq(result.found.count_count, count);
        ck_assert_uint_eq(count ? result.found.counts[0].rule : result.found.matches[0].rule, 1);
        ck_assert(count ? result.found.counts[0].count == 1 : result.found.matches[0].end == 8);
    }
    ruleset_result_fini(&result);
    ruleset_free(set);
}
END_TEST

START_TEST(the_names_in_messages_are_those_of_the_table)
{
    char names[128] = "";
    for (const struct ruleset_format *format = ruleset_formats; format->name; format++) {
        const char *joint = format[1].name ? ", " : " or ";
        snprintf(names + strlen(names), sizeof names - strlen(names), "%s%s", *names ? joint : "",
                 format->name);
        ck_assert_ptr_eq(ruleset_format_named(format->name), format);
        if (format->extensions[0])
            ck_assert_ptr_eq(ruleset_format_of_path(format->extensions[0]), format);
    }
    ck_assert_str_eq(names, RULESET_FORMAT_NAMES);
}
END_TEST

START_TEST(paths_of_two_kinds_are_refused)
{
    const char *const paths[] = {"a.txt", "b.pat", "c.rules"};
    struct riffle_error err;
    ck_assert(
        !ruleset_check_one_kind(&(struct ruleset_source){.paths = paths, .path_count = 2}, &err));
    ck_assert(
        ruleset_check_one_kind(&(struct ruleset_source){.paths = paths, .path_count = 3}, &err));
    ck_assert_str_eq(err.message,
                     "IDS rules (c.rules) and other rules (a.txt) cannot form one set");
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_kind_replaces_another_and_scans, 0, ARRAY_LEN(kinds));
    tcase_add_test(tests, the_names_in_messages_are_those_of_the_table);
    tcase_add_test(tests, paths_of_two_kinds_are_refused);
}
