/* The open streams of one connection. */
#ifndef RIFFLE_DAEMON_OPS_STREAMS_H
#define RIFFLE_DAEMON_OPS_STREAMS_H
#include "daemon/sets/registry.h"
#include "proto/native/reply.h"

struct server;

struct stream {
    uint64_t number;
    struct generation *generation; /* A reference. */
    struct riffle_stream *state;
    struct reply_shape shape;
    size_t max_matches;
    struct call *call; /* The one that is using it. */
    size_t held;       /* Of the budget. */
};

/* All zero is empty. */
struct streams {
    struct stream **items; /* By rising number. */
    size_t count, capacity;
    uint64_t last_number;
};

/* Adds a stream that has a number and nothing else. NULL with a fault. */
struct stream *streams_add(struct streams *streams, struct server *server, struct fault *fault);
struct stream *streams_find(const struct streams *streams, uint64_t number, struct fault *fault);
void streams_remove(struct streams *streams, struct stream *stream, struct server *server);
void streams_fini(struct streams *streams, struct server *server);
#endif
