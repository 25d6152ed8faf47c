/* One client of the protocol. Everything here belongs to its I/O loop. */
#ifndef RIFFLE_DAEMON_FRONTEND_CONNECTION_H
#define RIFFLE_DAEMON_FRONTEND_CONNECTION_H
#include "daemon/frontend/frontend.h"
#include "daemon/frontend/io_loop.h"
#include "daemon/net/transport.h"

struct connection {
    struct loop_turn turn;
    struct loop_task arrival;
    struct io_loop *io;
    LIST_ENTRY(connection) link;
    enum admission admission;
    struct transport transport;
    struct event *read_event, *write_event;
    bool reading, writing; /* Those events are added. */
    bool readable;

    uint8_t *input; /* [input_at, input_end) has been read but not framed. NULL when empty. */
    size_t input_at, input_end;
    bool input_is_cut; /* What is left is part of a character, and needs more. */
    const struct codec_ops *codec;
    void *session;         /* The codec's. Part of the connection's own allocation. */
    bool lost;             /* No more requests are taken, and what arrives is discarded. */
    struct call *incoming; /* Being framed, or complete and waiting. */
    struct call *running;  /* On another thread, which has the use of `streams` meanwhile. */
    struct stream_table streams;
    struct evbuffer *output;
    size_t held; /* Of the budget. */

    unsigned rights;
    bool rights_known;
    bool ended;  /* The peer will send no more. */
    bool shut;   /* Nor will we. */
    bool failed; /* It closes as soon as nothing runs. */
    bool sent_keepalive;

    /* When it last made progress. A trickle of a few bytes is none. */
    uint64_t heard_at, sent_at, refused_at;
    uint64_t heard_bytes;
};

/* From any thread: hands the socket to the loop. When turned away it gets the fault and no more.
 * False when out of memory, and the socket stays the caller's. */
bool connection_start(struct io_loop *io, const struct frontend_ops *frontend, int fd, bool tls,
                      enum admission admission, const struct fault *fault);

static inline enum codec_phase connection_phase(const struct connection *connection)
{
    return connection->lost ? CODEC_DISCARDING : connection->codec->phase(connection->session);
}

/* Each of these takes effect on the connection's next turn. */
void connection_fail(struct connection *connection);   /* Cancels its work, and closes. */
void connection_finish(struct connection *connection); /* Answers what has come, and closes. */
void connection_time_out(struct connection *connection, const char *why);
#endif
