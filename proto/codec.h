/* The interface of a wire protocol. A codec only turns bytes into requests and responses into
 * bytes. The daemon's connections (daemon/frontend/connection.c) supply everything else: TLS,
 * rights, limits, timeouts, back-pressure, passed descriptors and draining.
 *
 *     bytes --feed()--> message --parse()--> request --operation--> response --encode()--> bytes
 *
 * A session is the codec's state for one connection, and a message is its state for one request.
 * The daemon allocates both, filled with zeros, at the sizes that the codec states.
 *
 * Threads: parse() and encode() may run on a worker, and the other functions run on the
 * connection's loop. Unless the codec sets `pipelines`, no two of them ever run at once for one
 * connection, so all of them may use the session freely. */
#ifndef RIFFLE_PROTO_CODEC_H
#define RIFFLE_PROTO_CODEC_H
#include "proto/json/buffer.h"
#include "proto/operation.h"

/* One request as it arrived. A codec's own message type has this as its first member. */
struct message {
    struct buffer header;  /* Whatever text the codec keeps for parse(). */
    struct buffer payload; /* The bytes to scan. They are still there during encode(). */
    size_t extra_bytes;    /* Other memory that the codec holds for it, to count in max_buffered. */

    /* Bytes to send at once, before the reply, such as "100 Continue". The daemon takes them after
     * each feed(). A codec that pipelines may not use this. */
    struct buffer interim;

    /* The operation, if the codec knows it before the payload arrives, and the payload's size, or
     * 0. With these the daemon refuses a request for its rights or its size before holding it. */
    enum op announced;
    uint64_t expected;

    /* All but the payload has arrived, and space() takes each of its `expected` bytes. parse() may
     * then be called at once, on the loop, so that the payload can be scanned as it arrives. The
     * daemon may then empty the payload at any time, so the codec must count the bytes itself. */
    bool parsable;

    bool slow; /* The payload arrives slowly, so little room is reserved ahead of it. */

    /* encode() may set these to have the payload sent after its reply without a copy, followed by
     * `after_payload`. Such a reply is never refused for its size. */
    bool echoes_payload;
    struct buffer after_payload;

    bool wants_fd; /* It takes the next descriptor that the client has passed. */
    bool complete; /* It is ready for parse(). */
    bool released; /* message_fini() has been called. */
    bool resets;   /* encode() may set it to have the connection reset in place of a reply. */
    bool last;     /* The connection closes after its reply. May be set as late as encode(). */

    /* Why the request failed, at whatever stage. A message with a fault is still completed and
     * passed to parse() and encode(), but no operation runs. */
    struct fault fault;
};

/* The memory that the message holds on the client's behalf. */
static inline size_t message_bytes(const struct message *message)
{
    return message->header.len + message->payload.len + message->extra_bytes;
}

/* Makes room in the payload for part of the `remaining` bytes that the client has announced, and
 * returns where up to *room of them go. The caller then adds to payload.len. The room grows with
 * what has arrived, so an announcement alone costs little. NULL, with a fault, when out of memory.
 */
uint8_t *message_payload_space(struct message *message, uint64_t remaining, size_t *room);

/* Copies the start of `in` into that space, and returns how many bytes, which the caller then adds
 * to payload.len. 0, with a fault, when out of memory. */
size_t message_payload_copy(struct message *message, uint64_t remaining, struct span in);

/* Gives back the room that the payload has not used yet. */
void message_shrink(struct message *message);

/* The limits that a codec enforces, with FAULT_TOO_LARGE and a message that names the key. */
struct codec_limits {
    size_t line;    /* max_line: the bytes of a request apart from its payload. */
    size_t payload; /* max_payload */
    size_t batch;   /* max_batch */
};

struct codec_setup {
    struct codec_limits limits;
    void *service; /* What the front end shares between its connections, or NULL. */
};

/* What a session is waiting for, which decides the timeout that applies. */
enum codec_phase {
    CODEC_IDLE,       /* A new request: idle_timeout. */
    CODEC_READING,    /* The rest of a request: stall_timeout. */
    CODEC_DISCARDING, /* The rest of a request that has been refused. */
};

/* With less of a payload to come than this, a read into the payload would save less than the next
 * request's extra system call costs. */
#define CODEC_DIRECT_READ_BYTES (32 << 10)

/* feed() may leave at most this many bytes unused while it waits for more. */
#define CODEC_MAX_UNUSED_BYTES (64 << 10)

struct codec_ops {
    size_t session_size, message_size;

    /* The next message may be fed while the one before it runs. parse() and encode() are then given
     * no session, and `last` must be set by the time that the message is complete. */
    bool pipelines;

    /* The peer is a sensor that gets no replies (proto/feed.h). Its work is never cancelled, and
     * end() and paused() are called in any phase. */
    bool is_feed;

    /* A reply can tell the client that the connection closes, so a drain sets `last`. */
    bool announces_close;

    void (*session_init)(void *session, const struct codec_setup *setup);
    void (*session_fini)(void *session); /* May be NULL. */
    void (*message_fini)(
        struct message *message); /* Frees the codec's own part, once. May be NULL. */
    enum codec_phase (*phase)(const void *session);

    /* Adds bytes to a message that is not yet complete, and returns how many it used. The rest are
     * offered again: at once if it used some, and otherwise when more have arrived. */
    size_t (*feed)(void *session, struct message *message, const uint8_t *bytes, size_t len);

    /* An optional way to read a large payload without a copy. space() returns where up to *room
     * bytes may be read to, or NULL to have them fed. filled() says how many came, perhaps none. */
    uint8_t *(*space)(void *session, struct message *message, size_t *room);
    void (*filled)(void *session, struct message *message, size_t len);

    /* The client has finished sending, and the phase is not CODEC_IDLE. Completes the message if
     * it should have a reply. */
    void (*end)(void *session, struct message *message);

    /* May be NULL. The client has sent nothing for pause_ms, in CODEC_READING. It is called once
     * for each such pause, and may do whatever feed() may. */
    unsigned pause_ms;
    void (*paused)(void *session, struct message *message);

    /* The daemon has set the message's fault, perhaps before its first byte or after its last.
     * Completes it, and either arranges to discard the rest of the request or sets `last`. */
    void (*refuse)(void *session, struct message *message);

    /* Fills in a request that request_init() has prepared, or sets the message's fault. */
    void (*parse)(void *session, struct message *message, struct request *request);

    /* Appends the reply, if the protocol has one: the message's fault, or else the response. If the
     * reply is too large to hold, it is dropped and this is called again with a fault. */
    void (*encode)(void *session, struct message *message, const struct request *request,
                   const struct response *response, struct buffer *out);

    /* Text that a client ignores before a reply, or NULL. Sending it shows whether a TCP client
     * that has finished sending is still there. */
    const char *keepalive;
    bool keepalive_begins_reply; /* It is how every reply starts, and is then not sent twice. */
};

/* Frees all that a message holds. Its flags, its fault and what it echoes stay. A second call does
 * nothing. */
void message_fini(const struct codec_ops *codec, struct message *message);

/* Appends what a new connection would be sent if it were refused with this fault. */
void codec_encode_refusal(const struct codec_ops *codec, const struct codec_setup *setup,
                          const struct fault *fault, struct buffer *out);
#endif
