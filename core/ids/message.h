/* One message of a flow, as the rules see it: a packet, a stretch of a stream, or one side of a
 * transaction. It has a flow (addresses, ports and protocols), buffers (named strings of bytes,
 * such as http.uri) and facts (named numbers, such as ttl). One thread builds and uses a
 * message. */
#ifndef RIFFLE_IDS_MESSAGE_H
#define RIFFLE_IDS_MESSAGE_H
#include "core/base/arena.h"
#include "core/ids/vocabulary.h"
#include "core/riffle.h"

/* A 128-bit number that holds a port or an address. IPv4 addresses lie in ::ffff:0:0/96. */
struct ids_point {
    uint64_t high, low;
};

/* Reads an IPv4 or IPv6 address in its usual notation. False if the text is neither. */
bool ids_address_parse(struct span text, struct ids_point *out);

/* Writes the address as packets have it, and returns 4 or 16. */
size_t ids_address_bytes(struct ids_point address, uint8_t out[16]);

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
    bool portless;    /* It is known to have no ports, so rules that name some do not apply. */
    uint64_t time_us; /* Since 1970; 0 is now. */
};

/* Swaps the flow's source and destination. */
static inline void ids_flow_reverse(struct ids_flow *flow)
{
    struct ids_endpoint src = flow->src;
    flow->src = flow->dest;
    flow->dest = src;
}

static inline enum ids_direction ids_opposite(enum ids_direction direction)
{
    return direction == IDS_TO_SERVER ? IDS_TO_CLIENT : IDS_TO_SERVER;
}

/* One instance of a buffer. */
struct ids_item {
    struct span bytes;
    unsigned buffer;
    bool cut;            /* The bytes are only the start of the buffer. */
    const char *unknown; /* Why its bytes could not be had, or NULL. A static string. */
};

struct ids_fact {
    uint64_t value;
    unsigned fact;
    bool at_least; /* The true value may be any that is higher. */
};

/* What a message is a piece of. As in Suricata, a rule's keywords decide which of these it is
 * tried on; parse/units.c has the details. */
enum ids_unit {
    IDS_UNIT_FLOW = 1 << 0,        /* The first packet of one direction of a flow. */
    IDS_UNIT_PACKET = 1 << 1,      /* A packet whose payload is in no reassembled stream. */
    IDS_UNIT_SEGMENT = 1 << 2,     /* A TCP packet whose payload will be seen in the stream too. */
    IDS_UNIT_CHUNK = 1 << 3,       /* A stretch of a reassembled stream. */
    IDS_UNIT_BOUNDARY = 1 << 4,    /* The bytes on either side of the cut between two chunks. */
    IDS_UNIT_TRANSACTION = 1 << 5, /* One side of a request and its response. */
};

/* The flowbits and flowints of one flow, by the hashes of their names, in no order. The owner
 * frees `items`. */
struct ids_flow_vars {
    struct ids_flow_var {
        uint64_t name;
        uint32_t value;
    } * items;
    size_t count, capacity;
};

/* The rules that have matched one chunk or transaction, by gid and sid so that the list outlives a
 * reload. The owner frees `ids`. */
struct ids_matched {
    uint64_t *ids;
    size_t count, capacity;
};

bool ids_matched_has(const struct ids_matched *matched, uint64_t id);
/* Adds the id unless it is there. False when out of memory. */
bool ids_matched_add(struct ids_matched *matched, uint64_t id);

/* Asked every few milliseconds. Any code but RIFFLE_OK stops the work, which fails with it. */
struct ids_progress {
    enum riffle_code (*ask)(void *context, uint64_t done);
    void *context;
};

/* Start with all zero. A buffer or a fact may be added several times. */
struct ids_message {
    struct ids_flow flow;
    /* The message comes from a log. A missing buffer may then have been in the traffic, so the
     * `absent` keyword never holds. */
    bool partial;
    uint64_t transaction; /* Its number within the flow. */
    /* Several events of a log (http, fileinfo, alert, flow) can tell of the same flow, packet or
     * transaction. The state sees to it that a rule matches each of those once. */
    struct ids_log_origin {
        bool logged, has_transaction;
        bool is_file;    /* It tells of one file, and a transaction may have several. */
        uint64_t packet; /* A hash of the payload and its place, or 0. */
    } origin;

    unsigned units; /* Bits of enum ids_unit. With none, every rule is tried. */
    /* The flow's own variables, for a caller that tracks flows. NULL: they are in the state. */
    struct ids_flow_vars *variables;
    /* For something that is inspected again as it grows, or NULL. Rules in this list are left out,
     * and rules that match are added to it. */
    struct ids_matched *matched;
    /* The buffers that an earlier inspection saw as they are now, or NULL. Rules that look at no
     * other are left out. */
    const struct ids_coverage *unchanged;
    bool defers_thresholds; /* The caller passes each alert through ids_admit() later. */
    const struct ids_progress *progress; /* May be NULL. */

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

/* The same for what may be known in part. A rule fires on those only if it would whatever the rest
 * is. */
void ids_message_add_part(struct ids_message *message, unsigned buffer, struct span bytes,
                          bool cut);
void ids_message_add_bound(struct ids_message *message, unsigned fact, uint64_t value,
                           bool at_least);

/* Adds an instance that exists but cannot be read. A rule that hangs on it is incomplete. */
void ids_message_add_unknown(struct ids_message *message, unsigned buffer, const char *reason);

/* Adds an instance whose bytes are copied into the message's arena. */
void ids_message_copy(struct ids_message *message, unsigned buffer, struct span bytes);

/* Adds an instance that is these parts joined. */
void ids_message_join(struct ids_message *message, unsigned buffer, const struct span *parts,
                      size_t count);

/* Makes the message stand for all of these bytes: they become its only payload, and every kind of
 * rule is tried on it. */
void ids_message_cover(struct ids_message *message, struct span payload);

/* The first instance of a buffer. Its data is NULL if there is none. */
struct span ids_message_get(const struct ids_message *message, unsigned buffer);

/* The buffer whose instances a rule on `buffer` should see. This is `buffer` itself, except that
 * in an HTTP response file.data and http.response_body are the same bytes to Suricata, so either
 * stands in for the other. */
unsigned ids_message_source(const struct ids_message *message, unsigned buffer);

/* Empties the message, and keeps its memory. */
void ids_message_reset(struct ids_message *message);
void ids_message_fini(struct ids_message *message);
#endif
