/* One client of the protocol. Everything here belongs to the site's loop. */
#ifndef RIFFLE_DAEMON_FRONTEND_CONNECTION_H
#define RIFFLE_DAEMON_FRONTEND_CONNECTION_H
#include "daemon/net/transport.h"
#include "daemon/ops/call.h"
#include "daemon/server.h"

struct connection {
    struct turn turn;
    struct task arrival;
    struct site *site;
    LIST_ENTRY(connection) link;
    enum admission admission;
    struct transport transport;
    struct event *read_event, *write_event;
    bool reading, writing; /* Those events are added. */
    bool readable;

    uint8_t *input; /* [input_at, input_end) has been read but not framed. NULL when empty. */
    size_t input_at, input_end;
    bool input_is_cut; /* What is left is part of a character, and needs more. */
    struct framer framer;
    struct call *incoming; /* Being framed, or complete and waiting. */
    struct call *running;  /* On another thread, which has the use of `streams` meanwhile. */
    struct streams streams;
    struct evbuffer *output;
    size_t held; /* Of the budget. */

    unsigned rights;
    bool rights_known;
    bool ended;  /* The peer will send no more. */
    bool shut;   /* Nor will we. */
    bool failed; /* It closes as soon as nothing runs. */
    bool probed;

    /* When it last made progress. A trickle of a few bytes is none. */
    uint64_t heard_at, sent_at, refused_at;
    uint64_t heard_bytes;
};

/* From any thread: hands the socket to the site. When turned away it gets the fault and no more.
 * False when out of memory, and the socket stays the caller's. */
bool connection_start(struct site *site, int fd, bool tls, enum admission admission,
                      const struct fault *fault);

/* Each of these takes effect on the connection's next turn. */
void connection_fail(struct connection *connection);   /* Cancels its work, and closes. */
void connection_finish(struct connection *connection); /* Answers what has come, and closes. */
void connection_time_out(struct connection *connection, const char *why);
#endif
