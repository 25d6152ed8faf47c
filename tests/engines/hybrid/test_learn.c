/* Learning from traffic, through the library's own calls. Work is counted and no clock is read, so
 * these tests are exact. */
#include <pthread.h>

#include "core/engines/hybrid/matcher.h"
#include "core/set/costs.h"
#include "core/set/set.h"
#include "tests/support/support.h"

enum {
    TEXT_BYTES = 1 << 18,
    WRITE_BYTES = 1000,
    THREADS = 3
};

/* Byte statistics take the first word of each for the rarer. */
static const char *const regexes[] = {"jukeboxq.{0,30}tea", "(?s)zyxwvuts.*\\bquartz\\d"};

static struct riffle_set *compile(void)
{
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_set *set;
    struct riffle_error err;
    for (size_t i = 0; i < ARRAY_LEN(regexes); i++) {
        struct riffle_rule rule = {i ? "far" : "near", (const uint8_t *)regexes[i],
                                   .length = strlen(regexes[i])};
        ck_assert_int_eq(riffle_rules_add(rules, &rule, &err), RIFFLE_OK);
    }
    ck_assert_int_eq(riffle_compile(rules, NULL, &set, &err), RIFFLE_OK);
    ck_assert(set->stage_count == 1 && set->stages[0].matcher->ops == &hybrid_ops);
    return set;
}

static struct hybrid_matcher *matcher_of(const struct riffle_set *set)
{
    return hybrid_matcher_of(set->stages[0].matcher);
}

static uint8_t *repeated(const char *piece)
{
    uint8_t *text = malloc(TEXT_BYTES);
    for (size_t i = 0, len = strlen(piece); i < TEXT_BYTES; i++)
        text[i] = (uint8_t)piece[i % len];
    return text;
}

static size_t count_matches(struct riffle_set *set, const uint8_t *text, size_t len)
{
    struct riffle_result result = {0};
    struct riffle_error err;
    struct riffle_scan_options options = {.max_matches = SIZE_MAX};
    size_t count = riffle_scan(set, text, len, &options, &result, &err) == RIFFLE_OK
                       ? result.match_count
                       : SIZE_MAX;
    riffle_result_fini(&result);
    return count;
}

static uint64_t total_cost(const struct riffle_set *set)
{
    struct set_rule_cost costs[ARRAY_LEN(regexes)] = {0};
    set_costliest(set, costs, ARRAY_LEN(costs));
    return costs[0].ns + costs[1].ns;
}

START_TEST(a_common_trigger_is_replaced)
{
    struct riffle_set *set = compile();
    uint8_t *text = repeated("jukeboxq and so on ");
    const size_t probe = 4096;
    ck_assert_uint_eq(count_matches(set, text, probe), 0);
    uint64_t blind = total_cost(set);
    for (int i = 0; i < 2; i++)
        ck_assert_uint_eq(count_matches(set, text, TEXT_BYTES), 0);
    ck_assert_uint_ge(matcher_of(set)->generation, 1);
    uint64_t before = total_cost(set);
    ck_assert_uint_eq(count_matches(set, text, probe), 0);
    ck_assert_uint_lt(total_cost(set) - before, blind / 10);
    free(text);
    riffle_set_unref(set);
}
END_TEST

START_TEST(cheap_traffic_is_left_alone)
{
    struct riffle_set *set = compile();
    uint8_t *text = repeated("nothing of note ");
    for (int i = 0; i < 4; i++)
        ck_assert_uint_eq(count_matches(set, text, TEXT_BYTES), 0);
    ck_assert_uint_eq(matcher_of(set)->budget.replans, 0);
    free(text);
    riffle_set_unref(set);
}
END_TEST

/* Each kind of text is the worst for the plan that the other teaches. */
START_TEST(traffic_that_keeps_changing_does_not_thrash)
{
    struct riffle_set *set = compile();
    uint8_t *texts[] = {repeated("jukeboxq and so on "), repeated("tea for two, two for tea. ")};
    for (int i = 0; i < 48; i++)
        ck_assert_uint_eq(count_matches(set, texts[i / 2 % 2], TEXT_BYTES), 0);
    const struct learn_budget *budget = &matcher_of(set)->budget;
    ck_assert_uint_ge(budget->paid_replans, 1);
    ck_assert_uint_le(budget->replans, 5);
    ck_assert_uint_lt(budget->spent / WORK_PER_NS, total_cost(set) / 4);
    free(texts[0]);
    free(texts[1]);
    riffle_set_unref(set);
}
END_TEST

static size_t feed(struct riffle_stream *stream, const void *bytes, size_t len)
{
    struct riffle_result result = {0};
    struct riffle_error err;
    ck_assert_int_eq(riffle_stream_feed(stream, bytes, len, &result, &err), RIFFLE_OK);
    size_t count = result.match_count;
    riffle_result_fini(&result);
    return count;
}

START_TEST(an_open_stream_stays_small_and_outlives_its_plan)
{
    struct riffle_set *set = compile();
    struct riffle_stream *stream;
    struct riffle_error err;
    uint8_t *quiet = repeated("nothing of note "), *busy = repeated("jukeboxq and so on ");
    ck_assert_int_eq(riffle_stream_open(set, NULL, &stream, &err), RIFFLE_OK);
    ck_assert_uint_eq(feed(stream, "zyxwvuts", 8), 0);
    for (int i = 0; i < 5; i++)
        ck_assert_uint_eq(feed(stream, quiet, WRITE_BYTES), 0);
    ck_assert_uint_eq(feed(stream, "jukeboxq, and the t", 19), 0);
    ck_assert_uint_le(riffle_stream_bytes(stream), 512);
    ck_assert_uint_eq(matcher_of(set)->generation, 0);
    for (int i = 0; i < 2; i++)
        ck_assert_uint_eq(count_matches(set, busy, TEXT_BYTES), 0);
    ck_assert_uint_ge(matcher_of(set)->generation, 1);
    ck_assert_uint_eq(feed(stream, "ea", 2), 1);
    ck_assert_uint_eq(feed(stream, " quartz7", 8), 1);
    riffle_stream_free(stream);
    free(busy);
    free(quiet);
    riffle_set_unref(set);
}
END_TEST

struct scanner {
    pthread_t thread;
    struct riffle_set *set;
    const uint8_t *text;
    size_t matches;
};

static void *scan_often(void *context)
{
    struct scanner *scanner = context;
    for (int i = 0; i < 3; i++) {
        scanner->matches += count_matches(scanner->set, scanner->text, TEXT_BYTES);
        total_cost(scanner->set);
    }
    return NULL;
}

START_TEST(threads_scan_on_while_one_plans)
{
    struct riffle_set *set = compile();
    uint8_t *text = repeated("jukeboxq and so on, and on and on and on and on ");
    const char match[] = "jukeboxq for tea";
    size_t planted = 0;
    for (size_t at = 0; at + sizeof match < TEXT_BYTES; at += 4800, planted++)
        memcpy(text + at, match, sizeof match - 1);
    struct scanner scanners[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        scanners[i] = (struct scanner){.set = set, .text = text};
        ck_assert_int_eq(pthread_create(&scanners[i].thread, NULL, scan_often, &scanners[i]), 0);
    }
    for (size_t i = 0; i < THREADS; i++) {
        pthread_join(scanners[i].thread, NULL);
        ck_assert_uint_eq(scanners[i].matches, 3 * planted);
    }
    ck_assert_uint_ge(matcher_of(set)->generation, 1);
    free(text);
    riffle_set_unref(set);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_common_trigger_is_replaced);
    tcase_add_test(tests, cheap_traffic_is_left_alone);
    tcase_add_test(tests, traffic_that_keeps_changing_does_not_thrash);
    tcase_add_test(tests, an_open_stream_stays_small_and_outlives_its_plan);
    tcase_add_test(tests, threads_scan_on_while_one_plans);
}
