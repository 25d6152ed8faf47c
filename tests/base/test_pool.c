/* The parallel for loop: its slots, nested calls, and pools of any size. */
#include <stdatomic.h>

#include "core/base/pool.h"
#include "tests/support/support.h"

enum {
    TASKS = 200,
    WORKERS = 4
};

struct task_counts {
    struct riffle_pool *pool;
    unsigned width;
    int calls[TASKS];
    atomic_int holders[WORKERS], faults, inner_calls;
};

static void count_inner(void *context, size_t index, unsigned slot)
{
    ((struct task_counts *)context)->inner_calls++;
}

static void count_outer(void *context, size_t index, unsigned slot)
{
    struct task_counts *counts = context;
    counts->faults += slot >= counts->width || counts->holders[slot]++ != 0;
    counts->calls[index]++;
    pool_for(counts->pool, 0, 3, count_inner, counts);
    counts->holders[slot]--;
}

START_TEST(each_index_runs_once_in_a_slot_of_its_own)
{
    struct task_counts counts = {.pool = riffle_pool_new(WORKERS), .width = (unsigned)_i};
    pool_for(counts.pool, counts.width, TASKS, count_outer, &counts);
    for (int i = 0; i < TASKS; i++)
        ck_assert_int_eq(counts.calls[i], 1);
    ck_assert_int_eq(counts.faults, 0);
    ck_assert_int_eq(counts.inner_calls, 3L * TASKS);
    riffle_pool_free(counts.pool);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_index_runs_once_in_a_slot_of_its_own, 1, WORKERS + 1);
}
