/* Scans at their edges: wrong arguments, stopping, floods of matches, and very long streams. */
#include <pthread.h>

#include "core/base/meter.h"
#include "core/set/set.h"
#include "tests/scan/model.h"

enum {
    FLOOD_BYTES = 2 << 20
};

static struct riffle_error err;
static struct riffle_result result;
static struct riffle_pool *pool;
static struct riffle_set *set;
static uint8_t *flood;

static void use_rule(struct model_rule rule)
{
    riffle_set_unref(set);
    rule.tagged = true;
    set = model_compile(&(struct model){.rules = {rule}, .count = 1},
                        (struct riffle_compile_options){0});
}

static void set_up(void)
{
    pool = riffle_pool_new(2);
    flood = malloc(FLOOD_BYTES);
    ck_assert_ptr_nonnull(flood);
    memset(flood, 'a', FLOOD_BYTES);
    set = NULL;
    use_rule((struct model_rule){.word = "aa"});
}

static void tear_down(void)
{
    riffle_result_fini(&result);
    riffle_set_unref(set);
    riffle_pool_free(pool);
    free(flood);
}

static enum riffle_code scan(size_t len, struct riffle_scan_options options)
{
    return riffle_scan(set, flood, len, &options, &result, &err);
}

START_TEST(wrong_arguments_are_named)
{
    const size_t sizes[] = {4, 2, SIZE_MAX};
    const char *tag = "z";
    ck_assert_int_eq(scan(5, (struct riffle_scan_options){.sizes = sizes, .item_count = 2}),
                     RIFFLE_ERR_ARGUMENT);
    ck_assert_ptr_nonnull(strstr(err.message, "add up to 6"));
    ck_assert_int_eq(scan(5, (struct riffle_scan_options){.sizes = sizes, .item_count = 3}),
                     RIFFLE_ERR_ARGUMENT);
    ck_assert_int_eq(scan(5, (struct riffle_scan_options){.tags = &tag, .tag_count = 1}),
                     RIFFLE_ERR_ARGUMENT);
    ck_assert_ptr_nonnull(strstr(err.message, "\"z\""));

    struct riffle_stream *stream;
    ck_assert_int_eq(
        riffle_stream_open(set, &(struct riffle_scan_options){.start = true}, &stream, &err),
        RIFFLE_ERR_ARGUMENT);
    ck_assert_int_eq(riffle_stream_open(set, NULL, &stream, &err), RIFFLE_OK);
    ck_assert_int_eq(riffle_stream_close(stream, &result, &err), RIFFLE_OK);
    ck_assert_int_eq(riffle_stream_feed(stream, flood, 2, &result, &err), RIFFLE_ERR_ARGUMENT);
    riffle_stream_free(stream);
}
END_TEST

static enum riffle_code time_out(void *context, uint64_t done)
{
    *(uint64_t *)context = done;
    return RIFFLE_ERR_TIMEOUT;
}

START_TEST(progress_can_stop_a_scan)
{
    size_t sizes[64];
    for (size_t i = 0; i < ARRAY_LEN(sizes); i++)
        sizes[i] = FLOOD_BYTES / ARRAY_LEN(sizes);
    uint64_t done = 0;
    struct riffle_scan_options options = {.count = true,
                                          .pool = _i & 1 ? pool : NULL,
                                          .sizes = _i & 2 ? sizes : NULL,
                                          .item_count = ARRAY_LEN(sizes),
                                          .progress = time_out,
                                          .progress_context = &done};
    ck_assert_int_eq(scan(FLOOD_BYTES, options), RIFFLE_ERR_TIMEOUT);
    ck_assert(done > 0 && done <= FLOOD_BYTES / 2 && !result.count_count);
    ck_assert_int_eq(scan(3, options = (struct riffle_scan_options){.count = true}), RIFFLE_OK);
    ck_assert_uint_eq(result.counts[0].count, 2);
}
END_TEST

START_TEST(a_flood_is_cut_short_and_leaves_little_behind)
{
    uint64_t done = 0;
    size_t before = riffle_set_bytes(set);
    ck_assert_int_eq(scan(FLOOD_BYTES, (struct riffle_scan_options){.pool = _i ? pool : NULL,
                                                                    .progress = time_out,
                                                                    .progress_context = &done}),
                     RIFFLE_OK);
    ck_assert(result.truncated && result.match_count == RIFFLE_DEFAULT_MAX_MATCHES);
    ck_assert_uint_eq(result.matches[result.match_count - 1].end, RIFFLE_DEFAULT_MAX_MATCHES + 1);
    ck_assert_uint_lt(riffle_set_bytes(set), before + (1 << 20));
}
END_TEST

START_TEST(a_truncated_feed_does_not_harm_the_next)
{
    use_rule((struct model_rule){.word = "aa", .shape = _i});
    struct riffle_stream *stream;
    struct riffle_scan_options options = {.max_matches = 3, .pool = pool};
    ck_assert_int_eq(riffle_stream_open(set, &options, &stream, &err), RIFFLE_OK);
    ck_assert_int_eq(riffle_stream_feed(stream, flood, 500000, &result, &err), RIFFLE_OK);
    ck_assert(result.truncated && result.match_count == 3 && result.matches[2].end == 4);
    ck_assert_int_eq(riffle_stream_feed(stream, flood, 1, &result, &err), RIFFLE_OK);
    ck_assert(!result.truncated && result.match_count == 1 && result.matches[0].end == 500001);
    riffle_stream_free(stream);
}
END_TEST

START_TEST(a_certain_match_comes_with_its_feed)
{
    use_rule((struct model_rule){.word = "aa", .shape = _i / 3});
    struct riffle_stream *stream;
    struct riffle_scan_options options = {.report = _i % 3};
    ck_assert_int_eq(riffle_stream_open(set, &options, &stream, &err), RIFFLE_OK);
    ck_assert_int_eq(riffle_stream_feed(stream, flood, 2, &result, &err), RIFFLE_OK);
    ck_assert_uint_eq(result.match_count, 1);
    riffle_stream_free(stream);
}
END_TEST

/* Pushes a hit for the last byte of each range if it is a 'b', and reads no other, so that a stream
 * passes 4 GiB at once. */
static void find_last_b(const struct matcher *matcher, const struct worker *worker, void *state,
                        const struct view *view, uint64_t from, uint64_t to)
{
    if (*view_at(view, to - 1) == 'b')
        sink_push(worker->sink, 0, to);
}

START_TEST(a_stream_counts_past_4_gib_in_little_memory)
{
    const uint64_t feeds = (UINT64_C(5) << 30) / FLOOD_BYTES, end = feeds * FLOOD_BYTES + 1;
    use_rule((struct model_rule){.word = "b", .min_offset = UINT64_C(1) << 32});
    const struct matcher *real = set->stages[0].matcher;
    const struct matcher_ops ops = {.advance = find_last_b};
    const struct matcher quick = {.ops = &ops};
    ck_assert_int_eq(scan(1, (struct riffle_scan_options){0}), RIFFLE_OK);
    set->stages[0].matcher = &quick;

    struct riffle_stream *stream;
    struct riffle_scan_options options = {.report = _i};
    ck_assert_int_eq(riffle_stream_open(set, &options, &stream, &err), RIFFLE_OK);
    for (uint64_t i = 0; i < feeds; i++) {
        flood[FLOOD_BYTES - 1] = i == 7 ? 'b' : 'a';
        if (riffle_stream_feed(stream, flood, FLOOD_BYTES, &result, &err) || result.match_count)
            ck_abort_msg("feed %d failed or matched", (int)i);
    }
    set->stages[0].matcher = real;
    ck_assert_int_eq(riffle_stream_feed(stream, (const uint8_t *)"ba", 2, &result, &err),
                     RIFFLE_OK);
    ck_assert(result.match_count == 1 && result.matches[0].end == end);
    ck_assert_uint_lt(riffle_stream_bytes(stream), 8192);
    riffle_stream_free(stream);
}
END_TEST

static void *scan_often(void *failures)
{
    struct riffle_scan_options options = {.start = true, .pool = pool, .chunk_size = 40};
    struct riffle_result own = {0};
    struct riffle_error own_err;
    for (size_t len = 4; len < 200; len++) {
        const size_t sizes[] = {len / 2, len - len / 2};
        options.item_count = 1 + len % 2;
        options.sizes = len % 2 ? sizes : NULL;
        *(int *)failures += riffle_scan(set, flood, len, &options, &own, &own_err) != RIFFLE_OK ||
                            own.match_count != len - options.item_count || !riffle_set_bytes(set);
    }
    riffle_result_fini(&own);
    return NULL;
}

START_TEST(threads_share_a_set_and_a_pool)
{
    use_rule((struct model_rule){.word = "aa", .shape = SHAPE_RUN});
    pthread_t threads[4];
    int failures[ARRAY_LEN(threads)] = {0};
    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        ck_assert_int_eq(pthread_create(&threads[i], NULL, scan_often, &failures[i]), 0);
    for (size_t i = 0; i < ARRAY_LEN(threads); i++)
        ck_assert(pthread_join(threads[i], NULL) == 0 && failures[i] == 0);
}
END_TEST

/* A short call lists a few hits itself, and starts a pass for more, or when its sink fills. */
START_TEST(a_short_call_lists_any_number_of_matches)
{
    static const size_t counts[] = {600, 0, 1, 23, 24, 25, 511, 512, 513, 2000, 3};
    for (size_t i = 0; i < ARRAY_LEN(counts); i++) {
        size_t count = counts[i], most = _i ? MAX(count, (size_t)2) - 1 : 0;
        ck_assert_int_eq(scan(count + 1, (struct riffle_scan_options){.max_matches = most}),
                         RIFFLE_OK);
        ck_assert_uint_eq(result.match_count, most ? MIN(count, most) : count);
        ck_assert(result.truncated == (result.match_count < count));
        for (size_t j = 0; j < result.match_count; j++)
            ck_assert(result.matches[j].end == j + 2 && !result.matches[j].start &&
                      !result.matches[j].item);
    }
}
END_TEST

/* A stream keeps a long literal's bytes only while it is inside one, wherever the writes end. */
START_TEST(a_long_literal_costs_a_stream_memory_only_inside_it)
{
    static const size_t writes[] = {1, 7, 79, 80, 81, 82, 700, 1460, 5000};
    static uint8_t literal[3000], text[12000];
    struct random random = {test_seed()};
    for (size_t i = 0; i < sizeof literal; i++)
        literal[i] = (uint8_t)('A' + random_below(&random, 26));
    /* All of it but the end, and then all of it in the other case. */
    memset(text, '-', sizeof text);
    memcpy(text + 160, literal, sizeof literal - 1);
    for (size_t i = 0; i < sizeof literal; i++)
        text[4000 + i] = literal[i] | 0x20;
    struct riffle_rules *rules = riffle_rules_new();
    const struct riffle_rule rule = {.id = "long",
                                     .pattern = literal,
                                     .length = sizeof literal,
                                     .flags = RIFFLE_LITERAL | RIFFLE_CASELESS};
    ck_assert_int_eq(riffle_rules_add(rules, &rule, &err), RIFFLE_OK);
    riffle_set_unref(set);
    ck_assert_int_eq(riffle_compile(rules, NULL, &set, &err), RIFFLE_OK);

    struct riffle_stream *stream;
    size_t found = 0;
    ck_assert_int_eq(riffle_stream_open(set, NULL, &stream, &err), RIFFLE_OK);
    for (size_t at = 0; at < sizeof text; at += writes[_i]) {
        if (riffle_stream_feed(stream, text + at, MIN(writes[_i], sizeof text - at), &result,
                               &err) ||
            (result.match_count && result.matches[0].end != 4000 + sizeof literal))
            ck_abort_msg("the write at %zu failed, or has a wrong match", at);
        found += result.match_count;
    }
    ck_assert_uint_eq(found, 1);
    ck_assert_uint_lt(riffle_stream_bytes(stream), 1000);
    riffle_stream_free(stream);
}
END_TEST

static _Atomic(ptrdiff_t) meter_left;

static bool take_from_meter(struct meter *meter, ptrdiff_t bytes)
{
    return atomic_fetch_sub(&meter_left, bytes) >= bytes;
}

/* Alone, on two workers, and as a batch. */
START_TEST(matches_are_charged_to_the_meter)
{
    const size_t sizes[] = {100000, 100000};
    const struct riffle_scan_options options = {.max_matches = SIZE_MAX,
                                                .pool = _i ? pool : NULL,
                                                .sizes = _i == 2 ? sizes : NULL,
                                                .item_count = _i == 2 ? 2 : 0};
    struct meter meter = {take_from_meter};
    meter_current = &meter;
    meter_left = 1 << 20;
    enum riffle_code refused = scan(200000, options);
    meter_left = 1 << 30;
    enum riffle_code allowed = scan(200000, options);
    meter_current = NULL;
    ck_assert_int_eq(refused, RIFFLE_ERR_NOMEM);
    ck_assert_int_eq(allowed, RIFFLE_OK);
    ck_assert_int_ge((1 << 30) - meter_left, result.match_count * sizeof *result.matches);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, wrong_arguments_are_named);
    tcase_add_loop_test(tests, progress_can_stop_a_scan, 0, 4);
    tcase_add_loop_test(tests, a_flood_is_cut_short_and_leaves_little_behind, 0, 2);
    tcase_add_loop_test(tests, a_truncated_feed_does_not_harm_the_next, 0, 2);
    tcase_add_loop_test(tests, a_certain_match_comes_with_its_feed, 0, 6);
    tcase_add_loop_test(tests, a_stream_counts_past_4_gib_in_little_memory, 0, 3);
    tcase_add_loop_test(tests, a_short_call_lists_any_number_of_matches, 0, 2);
    tcase_add_loop_test(tests, a_long_literal_costs_a_stream_memory_only_inside_it, 0, 9);
    tcase_add_loop_test(tests, matches_are_charged_to_the_meter, 0, 3);
    tcase_add_test(tests, threads_share_a_set_and_a_pool);
}
