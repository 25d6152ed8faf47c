/* The two byte streams of a connection, in order, and their inspection. TCP reassembly feeds one
 * from packets, and a proxy feeds one directly.
 *
 *     append --> held --release--> identify the protocol --> its parser --> transactions
 *                              \--> chunks, for payload rules
 *
 * As in Suricata, a chunk ends where a transaction does, or once it has IDS_CHUNK_BYTES. Unlike
 * there, the bytes around the second kind of cut are inspected too, so that a match can span it.
 *
 * A connection refers to no rule set, so it outlives a reload. One thread uses it at a time. A lack
 * of memory is recorded in the inspector. */
#ifndef RIFFLE_IDS_APP_CONNECTION_H
#define RIFFLE_IDS_APP_CONNECTION_H
#include "core/ids/app/inspector.h"

enum {
    IDS_CHUNK_BYTES = 2560,
    IDS_BOUNDARY_BYTES = 256, /* On each side of a cut. */
};

/* One direction. Positions count the bytes that were appended, and none is past `released`. */
struct ids_side {
    struct ids_bytes bytes; /* Those from `base` on. */
    uint64_t base;
    uint64_t window;    /* Where the current transaction began, as far as that is kept. */
    uint64_t chunk;     /* Where the current chunk begins. */
    uint64_t inspected; /* Payload rules have seen the bytes up to here. */
    uint64_t parsed;    /* The parser has taken them up to here. */
    uint64_t released;
    uint64_t size; /* For stream_size: the bytes sent, and one for SYN. The caller keeps it. */
    struct ids_matched matched, matched_before; /* In the current chunk, and in the one before. */
    uint16_t boundary;                          /* The bytes kept of the chunk before, or 0. */
    bool unidentified;                          /* Its first bytes are of no known protocol. */
    bool transaction_ended;
    unsigned transactions; /* How many have had the current window as their payload. */
};

/* Set `flow` and `established`, and leave the rest zero. */
struct ids_connection {
    struct ids_flow flow; /* With the client as src. The caller keeps time_us current. */
    bool established;
    bool parses_only;    /* There are no chunks, and a message is inspected only at its end. */
    bool mutes_requests; /* They only tell the parser what the responses answer. */
    bool encrypted;      /* The caller should append nothing more. */
    bool restarts;       /* Another protocol follows what the parser has taken. */
    bool counted;        /* Among the flows that have no parser. */
    const struct ids_protocol *protocol; /* NULL until it is identified. */
    void *parser;                        /* The state of the protocol's parser, or NULL. */
    struct ids_flow_vars variables;
    struct ids_side sides[2];
};

static inline struct ids_side *ids_side_of(struct ids_connection *connection,
                                           enum ids_direction direction)
{
    assert(direction != IDS_EITHER_WAY);
    return &connection->sides[direction - IDS_TO_SERVER];
}

/* The bytes that have been appended and not yet released. */
static inline size_t ids_side_held(const struct ids_side *side)
{
    return (size_t)(side->base + side->bytes.len - side->released);
}

/* Holds the next bytes of a direction. */
void ids_connection_append(struct ids_inspector *inspector, struct ids_connection *connection,
                           enum ids_direction direction, struct span bytes);

/* Parses the next `len` held bytes, and inspects the transactions and chunks that they finish. */
void ids_connection_release(struct ids_inspector *inspector, struct ids_connection *connection,
                            enum ids_direction direction, size_t len);

/* Releases what is held, and notes that the next `len` bytes will never come. */
void ids_connection_gap(struct ids_inspector *inspector, struct ids_connection *connection,
                        enum ids_direction direction, size_t len);

/* Releases what is held, and inspects the unfinished chunk and transaction as far as they go. They
 * may still grow, and a rule that has matched one does not match it again. */
void ids_connection_flush(struct ids_inspector *inspector, struct ids_connection *connection,
                          enum ids_direction direction);

/* Inspects all that is left, as at the end of both streams. */
void ids_connection_close(struct ids_inspector *inspector, struct ids_connection *connection);

/* For UDP: identifies the protocol if this is the first datagram in its direction; and inspects
 * the transaction in one. */
void ids_connection_identify(struct ids_inspector *inspector, struct ids_connection *connection,
                             enum ids_direction direction, struct span datagram);
void ids_connection_datagram(struct ids_inspector *inspector, struct ids_connection *connection,
                             enum ids_direction direction, struct span datagram);

/* Empties the message, and gives it the flow and its facts as seen from this direction. */
void ids_connection_describe(struct ids_connection *connection, enum ids_direction direction,
                             struct ids_message *message);

/* The memory that it holds now, beside its own struct. */
size_t ids_connection_bytes(const struct ids_connection *connection);
void ids_connection_fini(struct ids_connection *connection);
#endif
