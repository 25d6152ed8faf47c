/* One message of a flow, as the rules see it: a packet, a stretch of a stream, or one side of a
 * transaction. It has a flow (addresses, ports and protocols), buffers (named strings of bytes,
 * such as http.uri) and facts (named numbers, such as ttl). One thread builds and uses a
 * message. */
#ifndef RIFFLE_IDS_MESSAGE_H
#define RIFFLE_IDS_MESSAGE_H
#include "core/base/arena.h"
#include "core/ids/vocabulary.h"

/* A 128-bit number that holds a port or an address. IPv4 addresses lie in ::ffff:0:0/96. */
struct ids_point {
    uint64_t high, low;
};

/* Reads an IPv4 or IPv6 address in its usual notation. False if the text is neither. */
bool ids_address_parse(struct span text, struct ids_point *out);

static inline bool ids_address_is_v4(struct ids_point address)
{
    return !address.high && address.low >> 32 == 0xffff;
}

struct ids_endpoint {
    struct ids_point address;
    uint16_t port;
    bool has_address, has_port;
};

/* What is known of the flow that carries a message. A field that is not given satisfies every
 * rule's header, so all zero matches any header. */
struct ids_flow {
    uint64_t id;                   /* A hash of the flow's name, when has_id. */
    struct ids_endpoint src, dest; /* src sent this message. */
    ids_apps app;
    enum ids_direction direction;
    uint8_t proto;
    bool has_id, has_proto;
    uint64_t time_us; /* Since 1970; 0 is now. */
};

/* One instance of a buffer. */
struct ids_item {
    struct span bytes;
    unsigned buffer;
};

struct ids_fact {
    uint64_t value;
    unsigned fact;
};

/* Start with all zero. A buffer or a fact may be added several times. */
struct ids_message {
    struct ids_flow flow;
    /* The message comes from a log. A missing buffer may then have been in the traffic, so the
     * `absent` keyword never holds. */
    bool partial;
    /* Events of several types (http, fileinfo, alert) can describe the same transaction. A rule
     * alerts only on events of the type that it first matched in, which log_kind identifies. A
     * log_kind of 0 turns this off. */
    uint32_t log_kind;
    uint64_t transaction;

    struct ids_item *items;
    struct ids_fact *facts;
    size_t item_count, item_capacity, fact_count, fact_capacity;
    struct ids_coverage has; /* Which buffers and facts have been added. */
    /* Holds bytes that live as long as the message. Any failure to allocate while building the
     * message sets arena.failed, and ids_inspect() then fails, so builders need not check each
     * step. */
    struct arena arena;
};

/* Adds an instance of a buffer. The bytes are borrowed until the message is reset. */
void ids_message_add(struct ids_message *message, unsigned buffer, struct span bytes);
void ids_message_add_fact(struct ids_message *message, unsigned fact, uint64_t value);

/* Adds an instance of the buffer with this name, which must exist. The bytes are copied into the
 * message's arena. */
void ids_message_copy(struct ids_message *message, const char *name, struct span bytes);

/* The buffer whose instances a rule on `buffer` should see. This is `buffer` itself, except that
 * in an HTTP response file.data and http.response_body are the same bytes to Suricata, so either
 * stands in for the other. */
unsigned ids_message_source(const struct ids_message *message, unsigned buffer);

/* Empties the message, and keeps its memory. */
void ids_message_reset(struct ids_message *message);
void ids_message_fini(struct ids_message *message);
#endif
