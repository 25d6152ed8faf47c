/* One request on its way through the daemon: its message is parsed, its rights are checked, its
 * operation runs, and its reply is encoded. One thread has a call at a time. */
#ifndef RIFFLE_DAEMON_OPS_CALL_H
#define RIFFLE_DAEMON_OPS_CALL_H
#include "daemon/ops/context.h"
#include "daemon/ops/streams.h"
#include "daemon/runtime/loop.h"
#include "proto/codec.h"

struct call {
    struct loop_task task; /* `run` writes the reply. The owner sets `done` and `loop`. */
    struct context *context;
    const struct codec_ops *codec;
    struct message *message; /* Part of the call's own allocation. */
    struct fault *fault;     /* The message's. */

    /* The owner sets these before the call runs. */
    void *owner;
    void *session; /* For the codec's parse() and encode(). */
    unsigned rights;
    struct stream_table *streams; /* The connection's. */
    int fd;                       /* A passed descriptor, which the call owns, or -1. */
    uint64_t received_at;
    atomic_bool cancelled; /* The owner may set this at any time. */

    bool prepared; /* `request` is filled, and what it names has been looked up. */
    struct request request;
    struct generation *generation; /* A reference, for operations on a set. */
    struct stream_entry *stream;   /* For feed and close. */
    struct mapping *mapping;       /* While a passed file is being scanned. */
    uint64_t started_at;

    struct buffer reply;
    size_t held; /* Its share of the budget. */
};

static inline struct call *call_of(struct loop_task *task)
{
    return (struct call *)task;
}

/* A call with an empty message of the codec's type. NULL when out of memory. */
struct call *call_new(struct context *context, const struct codec_ops *codec);

/* Counts the call in the metrics as answered at `now`, unless that is 0. Accepts NULL. */
void call_free(struct call *call, uint64_t now);

/* Whether running it should take less time than handing it to a worker is worth. */
bool call_is_quick(struct call *call);

/* What `task.run` does. The message must be complete. */
void call_run(struct loop_task *task);

/* For work in progress. False, with a fault, when it is cancelled or out of time. */
bool call_may_go_on(struct call *call);

/* The payload's bytes, which are never NULL. */
static inline const uint8_t *call_bytes(const struct call *call)
{
    const char *data = call->message->payload.data;
    return (const uint8_t *)(data ? data : "");
}
#endif
