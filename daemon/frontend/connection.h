/* One client, of any protocol. Everything here belongs to its I/O loop.
 *
 *     socket --> input --codec--> incoming --> running --> output --> socket
 *
 *     connection.c            its turns on the loop, from its arrival to its end
 *     connection_input.c      from the socket to a complete message, within rights and limits
 *     connection_output.c     from a reply to the socket
 *     connection_timeouts.c   how long the peer may take over each of those */
#ifndef RIFFLE_DAEMON_FRONTEND_CONNECTION_H
#define RIFFLE_DAEMON_FRONTEND_CONNECTION_H
#include "daemon/frontend/frontend.h"
#include "daemon/frontend/io_loop.h"
#include "daemon/net/transport.h"

struct connection {
    struct loop_turn turn;
    struct loop_task arrival;
    struct io_loop *io;
    struct context *context;
    LIST_ENTRY(connection) link;
    const struct frontend_ops *frontend;
    const struct codec_ops *codec;
    void *session;         /* The codec's. Part of the connection's own allocation. */
    struct ingest *ingest; /* For a feed. */

    enum admission admission;
    struct fault *refusal;             /* Why it is turned away. NULL when it is admitted. */
    TAILQ_ENTRY(connection) away_link; /* In its loop's `turned_away`, while it has a refusal. */
    unsigned rights;
    bool rights_known; /* Over TLS they are known only after the handshake. */

    struct transport transport;
    struct event *read_event, *write_event, *pause_event;
    bool reading, writing; /* Those events are added. */
    bool readable;

    uint8_t *input; /* [input_at, input_end) has been read, but not fed. NULL when empty. */
    size_t input_at, input_end, input_capacity;
    bool input_is_cut;     /* The codec can use what is left only with more. */
    struct call *incoming; /* Being received, or complete and waiting. */
    bool scanning_early;   /* A worker is reading its payload, which must not move meanwhile. */
    struct call *running;  /* On another thread, which has the use of `streams` meanwhile. */
    struct stream_table streams;
    struct evbuffer *output;
    size_t held; /* The share of the budget that `input` and `output` have. */

    bool ended;          /* The peer will send no more. */
    bool closing;        /* No more requests are taken, and what arrives is discarded. */
    bool shut;           /* The last reply has been sent. */
    bool failed;         /* It is destroyed as soon as nothing runs. */
    bool sent_keepalive; /* For the running request. */

    /* When the peer last made progress in each direction. A trickle of a few bytes is none. */
    uint64_t heard_at, sent_at;
    uint64_t heard_bytes, swept_bytes; /* transport.received at heard_at, and at the last sweep. */
    size_t unacknowledged;             /* What the kernel held of the output at the last sweep. */
    uint64_t discarding_since;
};

/* A new client, as its listener hands it over. */
struct connection_setup {
    const struct frontend_ops *frontend;
    void *service;
    int fd;
    bool tls;
    enum admission admission;
    const struct fault *refusal; /* For TURN_AWAY. */
};

/* From any thread: hands the socket and its admission to the loop. False when out of memory, and
 * they stay the caller's. */
bool connection_start(struct io_loop *io, const struct connection_setup *setup);

static inline void connection_schedule(struct connection *connection)
{
    loop_schedule(connection->io->loop, &connection->turn);
}

/* Cancels its work, and closes it on its next turn. */
void connection_fail(struct connection *connection);

/* Makes it one of those that are turned away, of which each loop keeps only the newest. */
void connection_turn_away(struct connection *connection, const struct fault *refusal);

/* Whether a complete request waits for its turn to run. */
static inline bool connection_has_request(const struct connection *connection)
{
    return connection->incoming && connection->incoming->message->complete;
}

/* Whether the session is the loop's to use. A codec that does not pipeline lends it to each call.
 */
static inline bool connection_has_session(const struct connection *connection)
{
    return connection->codec->pipelines || !connection->running;
}

static inline enum codec_phase connection_phase(const struct connection *connection)
{
    assert(connection_has_session(connection));
    return connection->closing ? CODEC_DISCARDING : connection->codec->phase(connection->session);
}

/* ---- connection_input.c ---- */

/* Whether bytes have been read that the codec can use. */
static inline bool connection_has_input(const struct connection *connection)
{
    return connection->input_at < connection->input_end && !connection->input_is_cut;
}

/* Whether the next request may be received now. When it may not, the peer has to wait. */
bool connection_may_receive(const struct connection *connection);

/* Takes one step towards a complete request. False when there is none to take. */
bool connection_receive(struct connection *connection, uint64_t now);

/* Looks the peer's rights up, if it has not yet done so and they can be known. */
void connection_learn_rights(struct connection *connection);

/* Makes the fault the reply to the request that is being received, or to none, and the last. */
void connection_refuse(struct connection *connection, const struct fault *fault);

/* Takes no more requests. */
void connection_stop_taking(struct connection *connection);

/* Tells the codec that the peer has paused. */
void connection_paused(struct connection *connection);

/* At the end of a turn: keeps no more memory for input than it needs, and counts both buffers. */
void connection_settle_buffers(struct connection *connection);

/* ---- connection_output.c ---- */

/* Adds the buffer's bytes to the output, and leaves it empty. */
void connection_queue(struct connection *connection, struct buffer *bytes, uint64_t now);

/* Adds the reply of the call that was running, and frees the call. */
void connection_queue_reply(struct connection *connection, struct call *call, uint64_t now);

/* Whether so little waits to be sent that another request may run. */
bool connection_has_room(const struct connection *connection);

void connection_send(struct connection *connection, uint64_t now);

/* ---- connection_timeouts.c ---- */

/* Applies every timeout. The loop calls it a few times a second. */
void connection_sweep(struct connection *connection, uint64_t now);
#endif
