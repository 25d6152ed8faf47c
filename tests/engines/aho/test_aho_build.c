/* The automaton itself: the papers' figures, and the same result on any number of threads. */
#include "core/engines/aho/scan.h"
#include "tests/engines/aho/oracle.h"

static struct aho_dictionary build_dictionary(const struct sample *sample, uint32_t rows,
                                              unsigned threads)
{
    struct build build = {.pool = riffle_pool_new(threads), .max_bytes = SIZE_MAX};
    struct aho_dictionary dictionary;
    struct riffle_error err;
    ck_assert_int_eq(
        aho_dictionary_init(&dictionary, sample->literals, sample->count, &build, &err), RIFFLE_OK);
    for (size_t i = 0; i < dictionary.count; i++) {
        struct aho *aho = &dictionary.parts[i];
        ck_assert(aho_link(aho, MIN(rows, aho->states), &build));
        ck_assert(aho_fill_hot(aho, MIN(rows, aho->states), &build));
    }
    riffle_pool_free(build.pool);
    return dictionary;
}

static uint32_t state_of(const struct aho *aho, const char *prefix)
{
    uint32_t state = 0;
    for (; *prefix; prefix++)
        state = aho_child(aho, state, aho->letter_of[(uint8_t)*prefix]);
    return state;
}

START_TEST(failure_links_of_he_she_his_hers)
{
    static const char *const links[][2] = {
        {"h", ""},   {"s", ""},    {"he", ""},    {"hi", ""},    {"sh", "h"},
        {"her", ""}, {"his", "s"}, {"she", "he"}, {"hers", "s"},
    };
    struct sample sample = example_sample(&examples[0]);
    struct aho_dictionary dictionary = build_dictionary(&sample, (uint32_t)_i, 1);
    const struct aho *aho = &dictionary.parts[0];
    ck_assert_uint_eq(aho->states, 10);
    ck_assert_uint_eq(aho->letters, 6);
    for (uint32_t i = 0; i < ARRAY_LEN(links); i++) {
        ck_assert_uint_eq(state_of(aho, links[i][0]), i + 1);
        ck_assert_uint_eq(aho->nodes[i + 1].fail, state_of(aho, links[i][1]));
    }
    aho_dictionary_fini(&dictionary);
    sample_fini(&sample);
}
END_TEST

START_TEST(breadth_first_split_of_era_her_heroic_oil)
{
    static const uint32_t levels[] = {0, 1, 4, 7, 10, 11, 12, 13};
    struct sample sample = example_sample(&examples[1]);
    struct aho_dictionary dictionary = build_dictionary(&sample, 13, 1);
    const struct aho *aho = &dictionary.parts[0];
    ck_assert_uint_eq(aho->longest, 6);
    ck_assert_mem_eq(aho->level, levels, sizeof levels);
    ck_assert_uint_eq(aho_top_states(aho), 6);
    size_t her_a = state_of(aho, "her") * aho->letters + aho->letter_of['a'];
    ck_assert_uint_eq(aho->complete.entries[her_a], state_of(aho, "era") | AHO_MATCH);
    ck_assert_uint_eq(aho->hot.entries[her_a], 0);
    aho_dictionary_fini(&dictionary);
    sample_fini(&sample);
}
END_TEST

static void check_equal(const struct aho *a, const struct aho *b)
{
    ck_assert_uint_eq(a->states, b->states);
    ck_assert(!memcmp(a->nodes, b->nodes, (a->states + 1) * sizeof *a->nodes));
    ck_assert(!memcmp(a->labels, b->labels, a->states));
    ck_assert(!memcmp(a->outputs, b->outputs, (a->literals + 1) * sizeof *a->outputs));
    size_t table_bytes = a->complete.states * aho_row_bytes(a);
    ck_assert(!memcmp(a->complete.entries, b->complete.entries, table_bytes));
    ck_assert(!memcmp(a->hot.entries, b->hot.entries, table_bytes));
}

START_TEST(identical_for_any_thread_count)
{
    struct random random = {test_seed()};
    struct sample sample = {0};
    for (size_t i = 0; i < 40000; i++) {
        /* Most begin alike, so that the sort divides a majority again. */
        uint8_t word[12];
        for (size_t at = 0; at < sizeof word; at++)
            word[at] = at < 2 && i % 4 ? 'w' : (uint8_t)('A' + random_below(&random, 20));
        sample_add(&sample, word, random_between(&random, 1, sizeof word), i % 3 == 0);
    }
    struct aho_dictionary serial = build_dictionary(&sample, 20000, 1);
    ck_assert_uint_eq(serial.count, 2);
    for (unsigned threads = 2; threads <= 5; threads += 3) {
        struct aho_dictionary parallel = build_dictionary(&sample, 20000, threads);
        for (size_t i = 0; i < serial.count; i++)
            check_equal(&serial.parts[i], &parallel.parts[i]);
        aho_dictionary_fini(&parallel);
    }
    aho_dictionary_fini(&serial);
    sample_fini(&sample);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, failure_links_of_he_she_his_hers, 1, 11);
    tcase_add_test(tests, breadth_first_split_of_era_her_heroic_oil);
    tcase_add_test(tests, identical_for_any_thread_count);
}
