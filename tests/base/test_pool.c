#include <stdatomic.h>

#include "core/base/pool.h"
#include "tests/support/support.h"

enum {
    TASKS = 200,
    WORKERS = 4
};

struct tally {
    struct riffle_pool *pool;
    unsigned width;
    int runs[TASKS];
    atomic_int holders[WORKERS], faults, inner_runs;
};

static void count_inner(void *context, size_t index, unsigned slot)
{
    ((struct tally *)context)->inner_runs++;
}

static void count_outer(void *context, size_t index, unsigned slot)
{
    struct tally *tally = context;
    tally->faults += slot >= tally->width || tally->holders[slot]++ != 0;
    tally->runs[index]++;
    pool_for(tally->pool, 0, 3, count_inner, tally);
    tally->holders[slot]--;
}

START_TEST(each_index_runs_once_in_a_slot_of_its_own)
{
    struct tally tally = {.pool = riffle_pool_new(WORKERS), .width = (unsigned)_i};
    pool_for(tally.pool, tally.width, TASKS, count_outer, &tally);
    for (int i = 0; i < TASKS; i++)
        ck_assert_int_eq(tally.runs[i], 1);
    ck_assert_int_eq(tally.faults, 0);
    ck_assert_int_eq(tally.inner_runs, 3L * TASKS);
    riffle_pool_free(tally.pool);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_index_runs_once_in_a_slot_of_its_own, 1, WORKERS + 1);
}
