/* One request on its way through the daemon: its message is parsed, its rights are checked, its
 * operation runs, and its reply is encoded. One thread has a call at a time. */
#ifndef RIFFLE_DAEMON_OPS_CALL_H
#define RIFFLE_DAEMON_OPS_CALL_H
#include "daemon/ops/context.h"
#include "daemon/ops/ingest.h"
#include "daemon/ops/streams.h"
#include "daemon/runtime/loop.h"
#include "proto/codec.h"

#define CALL_QUICK_HEADER_BYTES (16 << 10) /* A longer header is too slow to parse on a loop. */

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
    struct ingest *ingest;        /* For a feed: the connection's. */
    int fd;                       /* A passed descriptor, which the call owns, or -1. */
    uint64_t received_at;
    atomic_bool cancelled; /* The owner may set this at any time. */

    bool refused;  /* The daemon has set the fault, and not the codec. */
    bool prepared; /* `request` is filled, and what it names has been looked up. */
    struct request request;
    bool is_plain; /* It asks to unpack, and its payload is known to hold nothing packed. */
    struct generation *generation; /* A reference, for operations on a set. */
    struct stream_entry *stream;   /* For feed and close. */
    struct mapping *mapping;       /* While a passed file is being scanned. */
    int relay[2];             /* While a passed pipe is being read: a pipe of the daemon's own. */
    struct early_scan *early; /* For a payload that was scanned as it arrived. */
    struct buffer decoded;    /* The payload with the request's codings undone. */
    uint64_t started_at;

    struct buffer reply;
    size_t held; /* Its share of the budget for the message, and later for the reply. */
    struct budget_meter meter; /* Its share while it runs, for all that it allocates. */
};

static inline struct call *call_of(struct loop_task *task)
{
    return (struct call *)task;
}

/* A call with an empty message of the codec's type. NULL when out of memory. */
struct call *call_new(struct context *context, const struct codec_ops *codec);

/* Counts the call in the metrics as answered at `now`, unless that is 0. Accepts NULL. */
void call_free(struct call *call, uint64_t now);

/* For a message that has `bytes` so far and is not complete. False, with a fault, when the peer has
 * no right to the operation, which may be OP_UNKNOWN, and so must not have more of it held. */
bool call_check_rights(struct call *call, enum op op, size_t bytes);

/* Parses the request, checks the right to it, and finds what it names, unless that has been done.
 * False after a fault. */
bool call_prepare(struct call *call);

enum call_cost {
    CALL_TRIVIAL, /* It cannot take long. */
    CALL_QUICK,   /* It should take less time than handing it to a worker is worth. */
    CALL_LONG,
};
enum call_cost call_estimate(struct call *call);

/* Tells later estimates on the call's set that so many bytes took this long. */
void call_learn_cost(const struct call *call, size_t bytes, uint64_t time);

/* What `task.run` does. The message must be complete. */
void call_run(struct loop_task *task);

/* For work in progress. False, with a fault, when it is cancelled or out of time. */
bool call_may_go_on(struct call *call);

/* The same for work that began at `since`, and that has a fault of its own. */
bool call_is_in_time(const struct call *call, uint64_t since, struct fault *fault);

/* Sets the fault for a lack of memory, which names max_buffered if the call's meter has refused. */
void call_explain_nomem(const struct call *call, struct fault *fault);

/* For a call that has failed. If its meter has refused, that becomes the fault, whatever error the
 * refusal turned into on its way up. */
void call_blame_meter(struct call *call);

/* The bytes to work on, which are never NULL: the payload, with its codings undone. */
static inline const uint8_t *call_bytes(const struct call *call)
{
    const char *data =
        call->request.codings.count ? call->decoded.data : call->message->payload.data;
    return (const uint8_t *)(data ? data : "");
}

static inline size_t call_len(const struct call *call)
{
    return call->request.codings.count ? call->decoded.len : call->message->payload.len;
}
#endif
