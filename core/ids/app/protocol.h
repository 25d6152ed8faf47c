/* Application protocols: how one is told from its first bytes, and what its parser implements.
 * To add one, give it a row in identify.c, and a parser if rules have buffers for it. */
#ifndef RIFFLE_IDS_APP_PROTOCOL_H
#define RIFFLE_IDS_APP_PROTOCOL_H
#include "core/ids/app/connection.h"

/* One call to a parser. */
struct ids_call {
    struct ids_inspector *inspector;
    struct ids_connection *connection;
    enum ids_direction direction;
    struct span datagram; /* For UDP. */
};

/* What `feed` returns for bytes after which it cannot go on. */
#define IDS_PARSER_FAILED SIZE_MAX

/* A parser's state is connection->parser, which starts as `size` zero bytes. All functions but
 * `feed` may be NULL. */
struct ids_parser_ops {
    size_t size;
    /* Returns how many of the bytes it has taken. The rest come again, with what follows them. */
    size_t (*feed)(const struct ids_call *call, struct span bytes);
    /* No more bytes are here for now. With `flush`, none may come for a long time. */
    void (*pause)(const struct ids_call *call, bool flush);
    /* Without this, a gap ends the parsing of the connection. */
    void (*gap)(const struct ids_call *call, size_t len);
    void (*close)(const struct ids_call *call); /* The direction has ended. */
    void (*datagram)(const struct ids_call *call);
    size_t (*bytes)(const void *state); /* Beside `size`. */
    void (*fini)(void *state);
};

extern const struct ids_parser_ops ids_http_parser, ids_http2_parser, ids_dns_parser,
    ids_tls_parser, ids_ssh_parser, ids_smtp_parser;

struct ids_protocol {
    const char *name;
    uint8_t proto; /* IDS_TCP or IDS_UDP; 0 is both. */
    /* Whether a direction that starts with these bytes is of this protocol. If the bytes tell who
     * sent them, it sets *direction. */
    bool (*starts)(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction);
    const struct ids_parser_ops *parser; /* NULL: only payload rules apply. */
};

/* A direction's protocol is unknown only if it still is after this many bytes. */
#define IDS_IDENTIFY_BYTES 48

/* The protocol of a direction that starts with these bytes, or NULL. *direction becomes the one
 * that such bytes travel in, or IDS_EITHER_WAY. */
const struct ids_protocol *ids_identify(struct span bytes, const struct ids_flow *flow,
                                        enum ids_direction *direction);
const struct ids_protocol *ids_protocol_named(const char *name);

/* dns.c. Whether the bytes are one DNS message. With `strict` it must be a usual one, whole. */
bool ids_dns_recognise(struct span bytes, bool strict);

/* ---- For parsers ---- */

/* Gives the connection this protocol, and a new parser. */
void ids_connection_adopt(struct ids_inspector *inspector, struct ids_connection *connection,
                          const struct ids_protocol *protocol);

/* Starts the inspector's message for one side of a transaction. Its payload is the recent bytes of
 * the stream, unless many transactions have come at once. */
struct ids_message *ids_transaction_begin(const struct ids_call *call, uint64_t number);

/* Ends the chunk, at the end of a record or a message that has no buffers. */
void ids_transaction_end(const struct ids_call *call);

/* Inspects that message. If the side `ends` here, so does the chunk, which is inspected first. */
void ids_transaction_inspect(const struct ids_call *call, bool ends);

static inline void ids_call_count(const struct ids_call *call, enum ids_counter counter,
                                  uint64_t amount)
{
    call->inspector->counts[counter] += amount;
}

static inline bool ids_call_keep(const struct ids_call *call, struct ids_bytes *kept,
                                 struct span more)
{
    return ids_inspector_allocated(call->inspector, ids_bytes_add(kept, more));
}

/* Adds the MD5 of the text in hex, as JA3 and HASSH have it. */
void ids_message_add_md5(struct ids_message *message, unsigned buffer, struct span text);
#endif
