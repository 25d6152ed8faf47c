/* One request, from its frame to its reply. One thread has it at a time. */
#ifndef RIFFLE_DAEMON_OPS_CALL_H
#define RIFFLE_DAEMON_OPS_CALL_H
#include "daemon/ops/streams.h"
#include "daemon/runtime/loop.h"
#include "daemon/sets/registry.h"

struct call {
    struct task task; /* `run` writes the reply. The owner sets `done` and `loop`. */
    struct server *server;
    void *owner;
    unsigned rights;
    struct streams *streams; /* The connection's. */
    struct frame frame;      /* Its fault is the call's. */
    int fd;                  /* Owned, or -1. */
    uint64_t received_at;
    atomic_bool cancelled; /* The owner may set it at any time. */

    bool parsed; /* The owner may fill `request` itself. */
    bool prepared;
    struct request request;
    struct generation *generation; /* A reference, for operations on a set. */
    struct stream *stream;         /* For feed and close. */
    struct mapping *mapping;       /* While a passed file is being scanned. */
    uint64_t started_at;

    struct buffer reply;
    size_t held; /* Of the budget. */
};

static inline struct call *call_of(struct task *task)
{
    return (struct call *)task;
}

struct call *call_new(struct server *server); /* NULL when out of memory. */

/* Counts the call in the metrics as answered at `now`, unless that is 0. Accepts NULL. */
void call_free(struct call *call, uint64_t now);

/* Whether running it should take less time than handing it to a worker is worth. */
bool call_is_quick(struct call *call);

/* What `task.run` does, unless the owner wraps it. */
void call_run(struct task *task);

/* For work in progress. False, with a fault, when it is cancelled or out of time. */
bool call_may_go_on(struct call *call);

static inline const uint8_t *call_bytes(const struct call *call)
{
    return (const uint8_t *)(call->frame.payload.data ? call->frame.payload.data : "");
}
#endif
