/* Sorting, binary search and the index table, each against a linear scan. */
#include "core/base/index_table.h"
#include "core/base/search.h"
#include "tests/support/support.h"

START_TEST(the_lower_bound_counts_the_smaller_items)
{
    struct random random = {test_seed()};
    for (size_t count = 0; count < 40; count++) {
        uint32_t narrow[40];
        uint64_t wide[40];
        /* The values repeat, and lie so far apart that comparing by subtraction would fail. */
        for (size_t i = 0; i < count; i++) {
            narrow[i] = (uint32_t)random_below(&random, 15) << 28;
            wide[i] = (uint64_t)narrow[i] << 32;
        }
        search_sort_u32(narrow, count);
        search_sort_u64(wide, count);
        for (uint32_t step = 0; step < 32; step++) {
            uint32_t key = step << 27;
            size_t below = 0;
            for (size_t i = 0; i < count; i++)
                below += narrow[i] < key;
            ck_assert_uint_eq(search_lower_bound_u32(narrow, count, key), below);
            ck_assert_uint_eq(search_lower_bound_u64(wide, count, (uint64_t)key << 32), below);
        }
    }
}
END_TEST

/* A good hash, one with many collisions, and one that sends everything to the last slot. */
static uint64_t hash_of(uint64_t key, int kind)
{
    return kind == 0 ? random_next(&(struct random){key}) : kind == 1 ? key % 7 : UINT64_MAX;
}

START_TEST(the_table_finds_each_key_while_it_grows)
{
    struct random random = {test_seed()};
    struct index_table table = {0};
    uint64_t items[300];
    uint32_t count = 0;
    for (int round = 0; round < 1000; round++) {
        uint64_t key = random_below(&random, ARRAY_LEN(items));
        uint32_t expected = 0, found = count;
        while (expected < count && items[expected] != key)
            expected++;
        ck_assert(index_table_reserve(&table, 1));
        struct index_table_probe probe = index_table_probe(hash_of(key, _i));
        for (uint32_t index; index_table_next(&table, &probe, &index);)
            found = index < count && items[index] == key ? index : found;
        ck_assert_uint_eq(found, expected);
        if (found == count) {
            index_table_add(&table, &probe, count);
            items[count++] = key;
        }
    }
    ck_assert_uint_eq(table.count, count);
    index_table_fini(&table);
}
END_TEST

START_TEST(an_empty_table_finds_nothing_and_refuses_too_much)
{
    struct index_table table = {0};
    struct index_table_probe probe = index_table_probe(0);
    uint32_t index;
    ck_assert(!index_table_next(&table, &probe, &index));
    ck_assert(!index_table_reserve(&table, SIZE_MAX));
    ck_assert_ptr_null(table.slots);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_lower_bound_counts_the_smaller_items);
    tcase_add_loop_test(tests, the_table_finds_each_key_while_it_grows, 0, 3);
    tcase_add_test(tests, an_empty_table_finds_nothing_and_refuses_too_much);
}
