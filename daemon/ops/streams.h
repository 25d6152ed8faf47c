/* The open streams of one connection. */
#ifndef RIFFLE_DAEMON_OPS_STREAMS_H
#define RIFFLE_DAEMON_OPS_STREAMS_H
#include "daemon/sets/registry.h"

struct context;

struct stream_entry {
    uint64_t number;
    struct generation *generation; /* A reference. */
    struct ruleset_stream *state;
    struct response_shape shape;
    size_t max_matches;
    struct call *call; /* The one that is using it. */
    size_t held;       /* Its share of the budget. */
};

/* All zero is empty. */
struct stream_table {
    struct stream_entry **items; /* By rising number. */
    size_t count, capacity;
    uint64_t last_number;
};

/* Adds a stream that has a number and nothing else. NULL with a fault. */
struct stream_entry *stream_table_add(struct stream_table *streams, struct context *context,
                                      struct fault *fault);
struct stream_entry *stream_table_find(const struct stream_table *streams, uint64_t number,
                                       struct fault *fault);
void stream_table_remove(struct stream_table *streams, struct stream_entry *stream,
                         struct context *context);
void stream_table_fini(struct stream_table *streams, struct context *context);
#endif
