/* An event loop that may run short work itself, and survives being wrong about "short".
 *
 * One thread at a time drives a loop, and only that thread touches its libevent objects. Unless a
 * comment says otherwise, these functions are for that thread. */
#ifndef RIFFLE_DAEMON_RUNTIME_LOOP_H
#define RIFFLE_DAEMON_RUNTIME_LOOP_H
#include <event2/event.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

struct loop;

/* Work for another thread, which then comes back to its loop. */
struct loop_task {
    void (*run)(struct loop_task *task);
    void (*done)(struct loop_task *task); /* On `loop`. May free the task. */
    struct loop *loop;
    STAILQ_ENTRY(loop_task) link;
};
STAILQ_HEAD(loop_task_queue, loop_task);

/* A client's turn, taken between polls and outside libevent. */
struct loop_turn {
    /* Returns false when loop_run_here() has. */
    bool (*serve)(struct loop_turn *turn);
    bool scheduled;
    TAILQ_ENTRY(loop_turn) link;
};

struct loop *loop_new(void); /* NULL on failure. */
struct event_base *loop_base(const struct loop *loop);

/* Gives the loop its own threads. Without this, its owner dispatches loop_base(). */
bool loop_start(struct loop *loop);

/* From outside the loop. loop_stop() waits for its threads. */
void loop_stop(struct loop *loop);
void loop_free(struct loop *loop);

/* From any thread: has task->done() called on task->loop. */
void loop_post(struct loop_task *task);

void loop_schedule(struct loop *loop, struct loop_turn *turn);
void loop_unschedule(struct loop *loop, struct loop_turn *turn);

/* Whether other clients wait for their turns. */
bool loop_has_turns(const struct loop *loop);

/* Whether a second thread stands by, as loop_run_here() needs. */
bool loop_has_standby(const struct loop *loop);

/* Within a turn: calls task->run(). True when it was quick, and then done() is not called.
 * False when the standby has taken the loop over: the task has been posted, and the caller must
 * return from its turn without touching anything that belongs to the loop. */
bool loop_run_here(struct loop *loop, struct loop_task *task);

/* From any thread: when the work that lost the loop did so, if it still runs, or 0. */
uint64_t loop_alone_since(const struct loop *loop);

/* From any thread: how often the standby has had to take over. */
uint64_t loop_takeovers(const struct loop *loop);
#endif
