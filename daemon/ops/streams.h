/* The open streams of one connection. */
#ifndef RIFFLE_DAEMON_OPS_STREAMS_H
#define RIFFLE_DAEMON_OPS_STREAMS_H
#include "daemon/runtime/budget.h"
#include "daemon/sets/registry.h"

struct context;

struct stream_entry {
    uint64_t number;
    struct generation *generation; /* A reference. */
    struct ruleset_stream *state;
    struct response_shape shape;
    size_t max_matches;
    bool begun;        /* It has been given its first bytes. */
    struct call *call; /* The one that is using it. */
    size_t bytes;      /* Its part of the table's `held`. */
};

/* All zero is empty. */
struct stream_table {
    struct stream_entry **items; /* By rising number. */
    size_t count, capacity;
    uint64_t last_number;
    size_t held; /* One share of the budget for all, since each alone may be too small to refuse. */
};

/* Adds a stream that has a number and nothing else. NULL with a fault. */
struct stream_entry *stream_table_add(struct stream_table *streams, struct context *context,
                                      struct fault *fault);
struct stream_entry *stream_table_find(const struct stream_table *streams, uint64_t number,
                                       struct fault *fault);

/* Counts the stream as having this many bytes. False, with a fault, when it should be closed. */
bool stream_table_resize(struct stream_table *streams, struct stream_entry *stream, size_t bytes,
                         struct budget *budget, struct fault *fault);

void stream_table_remove(struct stream_table *streams, struct stream_entry *stream,
                         struct context *context);
void stream_table_fini(struct stream_table *streams, struct context *context);
#endif
