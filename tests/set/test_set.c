/* Compiling: faults, warnings, shared ids, and what an edit reuses. */
#include <stdio.h>

#include "core/matcher/explain.h"
#include "core/set/set.h"
#include "tests/rules/listing.h"

static struct riffle_error err;

/* NULL when it fails. */
static struct riffle_set *load(const char *name, const char *text,
                               struct riffle_compile_options options)
{
    struct riffle_read_options reading = {.previous = options.previous};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_set *set;
    ck_assert_int_eq(
        riffle_rules_read_buffer(rules, name, (const uint8_t *)text, strlen(text), &reading, &err),
        RIFFLE_OK);
    return riffle_compile(rules, &options, &set, &err) == RIFFLE_OK ? set : NULL;
}

static const struct riffle_compile_options usual, lenient = {.skip_invalid = true};

/* "ID*count;" for each rule that matches. */
static const char *counts(struct riffle_set *set, const char *text)
{
    static char listing[256];
    struct riffle_result result = {0};
    ck_assert_msg(set, "%s", err.message);
    ck_assert_int_eq(riffle_scan(set, (const uint8_t *)text, strlen(text),
                                 &(struct riffle_scan_options){.count = true}, &result, &err),
                     RIFFLE_OK);
    listing[0] = '\0';
    for (size_t i = 0, used = 0; i < result.count_count; i++)
        used += (size_t)snprintf(listing + used, sizeof listing - used, "%s*%d;",
                                 riffle_set_id(set, result.counts[i].rule),
                                 (int)result.counts[i].count);
    riffle_result_fini(&result);
    return listing;
}

START_TEST(an_invalid_regex_fails_or_is_skipped)
{
    const char *text = "1:/a/\n2:/b)/\n3:/c+/\n4:/d/";
    ck_assert_ptr_null(load("a.pat", text, usual));
    ck_assert(err.code == RIFFLE_ERR_SYNTAX && err.line == 2 && err.column == 5);
    struct riffle_set *set = load("a.pat", text, lenient);
    ck_assert_str_eq(list_rules(set->rules), "1=\"a\";3=/c+/;4=\"d\";");
    ck_assert_str_eq(list_notices(&set->rules->skipped), "2@2:5;");
    ck_assert_str_eq(counts(set, "ab)ccd"), "1*1;3*2;4*1;");
    riffle_set_unref(set);
}
END_TEST

START_TEST(a_fault_in_json_is_placed_past_the_escapes)
{
    ck_assert_ptr_null(load("a.json", "[{\"id\":1,\"regex\":\"\\\\d\\\\d)\"}]", usual));
    ck_assert_uint_eq(err.column, 25);
}
END_TEST

START_TEST(a_literal_engine_names_the_regex)
{
    ck_assert_ptr_null(load("a.pat", "1:/a/\n2:/b+/",
                            (struct riffle_compile_options){.engine = RIFFLE_ENGINE_AC}));
    ck_assert(err.line == 2 && strstr(err.message, "literals only"));
}
END_TEST

START_TEST(a_set_may_be_empty)
{
    struct riffle_set *set = load("a.pat", "1:/(/", lenient);
    ck_assert_uint_eq(riffle_set_count(set), 0);
    ck_assert_str_eq(counts(set, "("), "");
    riffle_set_unref(set);
}
END_TEST

START_TEST(empty_matches_are_warned_of_without_flag_v)
{
    struct riffle_set *set = load("a.pat", "1:/a*/\n2:/b*/V\n3:/c+/", usual);
    ck_assert_str_eq(list_notices(&set->rules->warnings), "1@1:4;");
    ck_assert_str_eq(counts(set, ""), "1*1;2*1;");
    riffle_set_unref(set);
}
END_TEST

START_TEST(a_shared_id_is_warned_of_and_counted_once)
{
    struct riffle_set *set = load("a.pat", "5:/a/\n6:/a/\n5:/b/\n5:/c/", usual);
    ck_assert_str_eq(list_notices(&set->rules->warnings), "5@3:4;");
    ck_assert_str_eq(counts(set, "abc"), "5*3;6*1;");
    riffle_set_unref(set);
}
END_TEST

START_TEST(literals_obey_unicode_case_and_min_length)
{
    struct riffle_set *set = load("a.json",
                                  "[{\"id\":1,\"literal\":\"é.\",\"flags\":\"i8\"},"
                                  "{\"id\":2,\"literal\":\"é.\",\"flags\":\"i\"},"
                                  "{\"id\":3,\"literal\":\"ab\",\"min_length\":2},"
                                  "{\"id\":4,\"literal\":\"ab\",\"min_length\":3}]",
                                  usual);
    ck_assert_str_eq(counts(set, "É. éx ab"), "1*1;3*1;");
    riffle_set_unref(set);
}
END_TEST

enum {
    MANY = 20000
};

/* The rules N:/<N>/, with `line` in place of the one numbered `at`. */
static struct riffle_set *load_many(size_t at, const char *line, const struct riffle_set *previous)
{
    char *text = malloc(MANY * 32), *end = text;
    ck_assert_ptr_nonnull(text);
    for (size_t i = 1; i <= MANY; i++)
        end += i == at ? sprintf(end, "%s", line) : sprintf(end, "%zu:/<%zu>/\n", i, i);
    struct riffle_set *set = load(
        "a.pat", text, (struct riffle_compile_options){.previous = previous, .skip_invalid = true});
    free(text);
    return set;
}

static size_t unshared_blocks(const struct riffle_set *set)
{
    size_t count = 0;
    for (size_t i = 0; i < set->rules->part_count; i++)
        count += atomic_load(&set->rules->parts[i].block->references) == 1;
    return count;
}

static const struct edit_case {
    const char *line, *counts, *warnings;
    unsigned last_line;
} edits[] = {
    {"7000:/<7000>/\n", "6999*1;7000*1;20000*1;", "", MANY},
    {"7000:/new/\n", "6999*1;7000*1;20000*1;", "", MANY},
    {"renamed:/<7000>/\n", "6999*1;renamed*1;20000*1;", "", MANY},
    {"", "6999*1;20000*1;", "", MANY - 1},
    {"7000:/(/\n0:/ne+w/\n", "6999*1;0*1;20000*1;", "", MANY + 1},
    {"7000:/<7000>/\n20000:/new/\n", "6999*1;7000*1;20000*2;", "20000@20001:8;", MANY + 1},
};

START_TEST(an_edit_shares_the_rest)
{
    const struct edit_case *c = &edits[_i];
    struct riffle_set *before = load_many(0, "", NULL), *after = load_many(7000, c->line, before);
    ck_assert_ptr_eq(after->layers[0].layer, before->layers[0].layer);
    ck_assert(after->rules->part_count > 6 && unshared_blocks(after) <= 1);
    ck_assert_str_eq(counts(before, "<6999><7000>new<20000>"), "6999*1;7000*1;20000*1;");
    riffle_set_unref(before);
    ck_assert_str_eq(counts(after, "<6999><7000>new<20000>"), c->counts);
    ck_assert_str_eq(list_notices(&after->rules->warnings), c->warnings);
    ck_assert_uint_eq(riffle_set_rule(after, riffle_set_count(after) - 1).line, c->last_line);
    riffle_set_unref(after);
}
END_TEST

struct census {
    struct explain explain;
    uint8_t told[MANY];
};

static void note_rule(struct explain *out, uint32_t rule, const char *method, const char *reason,
                      double cost)
{
    ((struct census *)out)->told[rule]++;
}

static void note_automaton(struct explain *out, const char *engine,
                           const struct explain_figure *figures, size_t count)
{
}

START_TEST(copied_rules_can_be_edited)
{
    struct riffle_set *before = load_many(0, "", NULL), *after;
    struct riffle_rules *rules = riffle_set_copy_rules(before);
    struct riffle_rule rule = {.id = "new", .pattern = (const uint8_t *)"ne+w", .length = 4};
    ck_assert_uint_eq(riffle_rules_remove(rules, "2"), 1);
    ck_assert_int_eq(riffle_rules_add(rules, &rule, &err), RIFFLE_OK);
    ck_assert_int_eq(
        riffle_compile(rules, &(struct riffle_compile_options){.previous = before}, &after, &err),
        RIFFLE_OK);
    ck_assert_ptr_eq(after->layers[0].layer, before->layers[0].layer);
    ck_assert_str_eq(counts(before, "<2><3>new"), "2*1;3*1;");
    ck_assert_str_eq(counts(after, "<2><3>new"), "3*1;new*1;");

    struct census census = {.explain = {.rule = note_rule, .automaton = note_automaton}};
    explain_set(after, &census.explain);
    ck_assert(census.told[0] == 1 && memcmp(census.told, census.told + 1, MANY - 1) == 0);
    riffle_set_unref(after);
    riffle_set_unref(before);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, an_invalid_regex_fails_or_is_skipped);
    tcase_add_test(tests, a_fault_in_json_is_placed_past_the_escapes);
    tcase_add_test(tests, a_literal_engine_names_the_regex);
    tcase_add_test(tests, a_set_may_be_empty);
    tcase_add_test(tests, empty_matches_are_warned_of_without_flag_v);
    tcase_add_test(tests, a_shared_id_is_warned_of_and_counted_once);
    tcase_add_test(tests, literals_obey_unicode_case_and_min_length);
    tcase_add_loop_test(tests, an_edit_shares_the_rest, 0, ARRAY_LEN(edits));
    tcase_add_test(tests, copied_rules_can_be_edited);
}
