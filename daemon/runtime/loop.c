/* Handing a packet to a worker costs more than scanning it, so the thread that read it scans it.
 * Yet no estimate can rule out the input on which a rule takes a second. So each loop has two
 * threads: while one drives, the other looks at a counter every millisecond. The counter is odd
 * while the driver runs a task. If it stays at one odd value, the standby bumps it and drives on;
 * the late thread finds that out from its own failed bump, posts its result as a worker would, and
 * becomes the standby. Every atomic here is sequentially consistent. */
#include "daemon/runtime/loop.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "daemon/runtime/clock.h"
#include "daemon/runtime/thread.h"

enum {
    LOOKS_BEFORE_PARKING = 20
};

struct loop {
    struct event_base *base;
    struct event *wakeup;
    int wakeup_fd;
    TAILQ_HEAD(, loop_turn) turns;
    size_t turn_count;
    struct loop_turn *serving;

    pthread_mutex_t lock;
    struct loop_task_queue posted; /* Under lock. */

    _Atomic uint64_t counter, alone_since, takeovers;
    atomic_bool parked, stopping;
    sem_t unpark;
    pthread_t threads[2];
    unsigned thread_count;
};

static void take_posted(evutil_socket_t fd, short events, void *context)
{
    struct loop *loop = context;
    struct loop_task_queue tasks = STAILQ_HEAD_INITIALIZER(tasks);
    eventfd_t rings;
    eventfd_read(fd, &rings);
    pthread_mutex_lock(&loop->lock);
    STAILQ_CONCAT(&tasks, &loop->posted);
    pthread_mutex_unlock(&loop->lock);
    for (struct loop_task *task = STAILQ_FIRST(&tasks), *next; task; task = next) {
        next = STAILQ_NEXT(task, link);
        task->done(task);
    }
}

void loop_post(struct loop_task *task)
{
    struct loop *loop = task->loop;
    pthread_mutex_lock(&loop->lock);
    bool first = STAILQ_EMPTY(&loop->posted);
    STAILQ_INSERT_TAIL(&loop->posted, task, link);
    pthread_mutex_unlock(&loop->lock);
    if (first)
        eventfd_write(loop->wakeup_fd, 1);
}

struct loop *loop_new(void)
{
    struct loop *loop = calloc(1, sizeof *loop);
    if (!loop)
        return NULL;
    TAILQ_INIT(&loop->turns);
    STAILQ_INIT(&loop->posted);
    pthread_mutex_init(&loop->lock, NULL);
    sem_init(&loop->unpark, 0, 0);
    loop->wakeup_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (loop->wakeup_fd >= 0 && (loop->base = event_base_new()))
        loop->wakeup =
            event_new(loop->base, loop->wakeup_fd, EV_READ | EV_PERSIST, take_posted, loop);
    if (loop->wakeup && event_add(loop->wakeup, NULL) == 0)
        return loop;
    loop_free(loop);
    return NULL;
}

struct event_base *loop_base(const struct loop *loop)
{
    return loop->base;
}

void loop_schedule(struct loop *loop, struct loop_turn *turn)
{
    if (turn->scheduled)
        return;
    TAILQ_INSERT_TAIL(&loop->turns, turn, link);
    turn->scheduled = true;
    loop->turn_count++;
}

void loop_unschedule(struct loop *loop, struct loop_turn *turn)
{
    if (!turn->scheduled)
        return;
    TAILQ_REMOVE(&loop->turns, turn, link);
    turn->scheduled = false;
    loop->turn_count--;
}

bool loop_has_turns(const struct loop *loop)
{
    return loop->turn_count;
}

bool loop_has_standby(const struct loop *loop)
{
    return !loop->alone_since;
}

uint64_t loop_alone_since(const struct loop *loop)
{
    return loop->alone_since;
}

uint64_t loop_takeovers(const struct loop *loop)
{
    return loop->takeovers;
}

bool loop_run_here(struct loop *loop, struct loop_task *task)
{
    uint64_t mine = ++loop->counter;
    if (loop->parked && atomic_exchange(&loop->parked, false))
        sem_post(&loop->unpark);
    task->run(task);
    if (atomic_compare_exchange_strong(&loop->counter, &mine, mine + 1))
        return true;
    loop->alone_since = 0;
    loop_post(task);
    return false;
}

/* Returns when the loop stops, or is taken over. */
static void drive(struct loop *loop)
{
    while (!loop->stopping) {
        event_base_loop(loop->base, EVLOOP_ONCE | (loop->turn_count ? EVLOOP_NONBLOCK : 0));
        for (size_t left = loop->turn_count; left && loop->turn_count; left--) {
            struct loop_turn *turn = loop->serving = TAILQ_FIRST(&loop->turns);
            loop_unschedule(loop, turn);
            if (!turn->serve(turn))
                return;
        }
    }
}

static bool take_over(struct loop *loop, uint64_t seen)
{
    loop->alone_since = clock_now();
    if (!atomic_compare_exchange_strong(&loop->counter, &seen, seen + 1)) {
        loop->alone_since = 0;
        return false;
    }
    loop->takeovers++;
    loop_schedule(loop, loop->serving); /* It may have replies to send. */
    return true;
}

/* Returns when the loop stops, or this thread has taken it over. */
static void stand_by(struct loop *loop)
{
    const struct timespec interval = clock_timespec(MILLISECOND);
    for (unsigned quiet = 0; !loop->stopping;) {
        uint64_t seen = loop->counter;
        nanosleep(&interval, NULL);
        quiet = loop->counter == seen ? quiet + 1 : 0;
        if (quiet && seen % 2 && take_over(loop, seen))
            return;
        if (quiet >= LOOKS_BEFORE_PARKING) {
            loop->parked = true;
            if (loop->counter == seen)
                sem_wait(&loop->unpark);
            quiet = 0;
        }
    }
}

static void *start_standing_by(void *argument)
{
    struct loop *loop = argument;
    thread_take_role(THREAD_LOOP);
    while (!loop->stopping) {
        stand_by(loop);
        drive(loop);
    }
    return NULL;
}

static void *start_driving(void *loop)
{
    thread_take_role(THREAD_LOOP);
    drive(loop);
    return start_standing_by(loop);
}

bool loop_start(struct loop *loop)
{
    for (; loop->thread_count < 2; loop->thread_count++) {
        if (pthread_create(&loop->threads[loop->thread_count], NULL,
                           loop->thread_count ? start_driving : start_standing_by, loop) != 0)
            return false;
    }
    return true;
}

void loop_stop(struct loop *loop)
{
    loop->stopping = true;
    sem_post(&loop->unpark);
    eventfd_write(loop->wakeup_fd, 1);
    while (loop->thread_count)
        pthread_join(loop->threads[--loop->thread_count], NULL);
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    if (loop->wakeup)
        event_free(loop->wakeup);
    if (loop->base)
        event_base_free(loop->base);
    if (loop->wakeup_fd >= 0)
        close(loop->wakeup_fd);
    sem_destroy(&loop->unpark);
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}
