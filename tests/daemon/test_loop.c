/* The loop's standby, and the workers. A test that is wrong here waits until Check ends it. */
#include <semaphore.h>

#include "daemon/runtime/clock.h"
#include "daemon/server.h"
#include "daemon/stats.h"
#include "tests/support/support.h"

struct blocker {
    struct loop_task task;
    bool blocks;
    sem_t began, may_end, done;
};

static void block(struct loop_task *task)
{
    struct blocker *blocker = (struct blocker *)task;
    if (blocker->blocks)
        workers_blocking();
    sem_post(&blocker->began);
    sem_wait(&blocker->may_end);
}

static void note_done(struct loop_task *task)
{
    sem_post(&((struct blocker *)task)->done);
}

static void blocker_init(struct blocker *blocker, struct loop *loop, bool blocks)
{
    *blocker =
        (struct blocker){.task = {.run = block, .done = note_done, .loop = loop}, .blocks = blocks};
    sem_init(&blocker->began, 0, 0);
    sem_init(&blocker->may_end, 0, 0);
    sem_init(&blocker->done, 0, 0);
}

static void finish(struct blocker *blocker)
{
    sem_post(&blocker->may_end);
    sem_wait(&blocker->done);
}

static struct loop *loop;
static struct blocker slow, quick;
static bool slow_is_due;

static void start_loop(void)
{
    loop = loop_new();
    ck_assert(loop && loop_start(loop));
}

static void stop_loop(void)
{
    loop_stop(loop);
    loop_free(loop);
}

static bool serve(struct loop_turn *turn)
{
    if (!slow_is_due)
        return true;
    slow_is_due = false;
    return loop_run_here(loop, &slow.task);
}

static void schedule_slow(struct loop_task *task)
{
    static struct loop_turn turn = {.serve = serve};
    slow_is_due = true;
    loop_schedule(loop, &turn);
}

START_TEST(the_loop_goes_on_while_its_driver_is_held)
{
    start_loop();
    blocker_init(&slow, loop, false);
    blocker_init(&quick, loop, false);
    struct loop_task start = {.done = schedule_slow, .loop = loop};
    for (uint64_t round = 1; round <= 5; round++) {
        loop_post(&start);
        sem_wait(&slow.began);
        loop_post(&quick.task);
        sem_wait(&quick.done);
        ck_assert(!loop_has_standby(loop));
        ck_assert_uint_eq(loop_takeovers(loop), round);
        finish(&slow);
        ck_assert(loop_has_standby(loop));
    }
    stop_loop();
}
END_TEST

START_TEST(a_task_waits_for_a_running_one_but_not_for_one_that_blocks)
{
    start_loop();
    struct workers *workers = workers_new(1, 1);
    blocker_init(&slow, loop, _i);
    blocker_init(&quick, loop, false);
    workers_submit(workers, &slow.task);
    workers_submit(workers, &quick.task);
    sem_wait(slow.blocks ? &quick.began : &slow.began);
    ck_assert_uint_eq(workers_load(workers).queued, !slow.blocks);
    finish(&slow);
    finish(&quick);
    workers_free(workers);
    stop_loop();
}
END_TEST

START_TEST(a_silent_worker_is_stuck_unless_it_blocks)
{
    start_loop();
    const struct config config = {.limits.stuck_timeout_ms = 1};
    struct server server = {.context = {.config = &config, .workers = workers_new(1, 1)}};
    blocker_init(&slow, loop, _i);
    workers_submit(server.context.workers, &slow.task);
    sem_wait(&slow.began);
    for (uint64_t since = clock_now(); !clock_passed(since, 2, clock_now());)
        continue;
    ck_assert(server_is_healthy(&server.context) == slow.blocks);
    finish(&slow);
    ck_assert(server_is_healthy(&server.context));
    workers_free(server.context.workers);
    stop_loop();
}
END_TEST

/* Reports progress from far in the future, which makes it long. */
static void compute(struct loop_task *task)
{
    workers_heartbeat(clock_now() + SECOND);
    block(task);
}

START_TEST(long_tasks_make_room_only_up_to_their_limit)
{
    struct blocker blockers[4];
    start_loop();
    struct workers *workers = workers_new(1, 2);
    for (size_t i = 0; i < 4; i++) {
        blocker_init(&blockers[i], loop, false);
        blockers[i].task.run = compute;
        workers_submit(workers, &blockers[i].task);
    }
    for (size_t i = 0; i < 3; i++)
        sem_wait(&blockers[i].began);
    ck_assert_uint_eq(workers_load(workers).queued, 1);
    for (size_t i = 0; i < 4; i++)
        finish(&blockers[i]);
    workers_free(workers);
    stop_loop();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, long_tasks_make_room_only_up_to_their_limit);
    tcase_add_test(tests, the_loop_goes_on_while_its_driver_is_held);
    tcase_add_loop_test(tests, a_task_waits_for_a_running_one_but_not_for_one_that_blocks, 0, 2);
    tcase_add_loop_test(tests, a_silent_worker_is_stuck_unless_it_blocks, 0, 2);
}
