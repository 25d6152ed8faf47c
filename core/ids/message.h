/* One message of a flow, as the rules see it. */
#ifndef RIFFLE_IDS_MESSAGE_H
#define RIFFLE_IDS_MESSAGE_H
#include "core/base/arena.h"
#include "core/ids/vocabulary.h"

/* A port, or an address. IPv4 addresses lie in ::ffff:0:0/96. */
struct ids_point {
    uint64_t high, low;
};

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

/* All zero says nothing, and so passes every rule's header. */
struct ids_flow {
    uint64_t id;                   /* A hash of the flow's name, when has_id. */
    struct ids_endpoint src, dest; /* src sent this message. */
    ids_apps app;
    enum ids_direction direction;
    uint8_t proto;
    bool has_id, has_proto;
    uint64_t time_us; /* Since 1970; 0 is now. */
};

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
    /* It comes from a log, so a missing buffer may have been there, and `absent` never holds. */
    bool partial;
    /* Where logs of several kinds tell of one transaction of a flow, a rule alerts only for the
     * kind that it first matched in. A log_kind of 0 turns this off. */
    uint32_t log_kind;
    uint64_t transaction;

    struct ids_item *items;
    struct ids_fact *facts;
    size_t item_count, item_capacity, fact_count, fact_capacity;
    struct ids_coverage has;
    /* For bytes that live as long as the message. Its `failed` stands for the whole message, which
     * then cannot be inspected, so whoever builds one need check nothing. */
    struct arena arena;
};

/* Borrows the bytes. */
void ids_message_add(struct ids_message *message, unsigned buffer, struct span bytes);
void ids_message_add_fact(struct ids_message *message, unsigned fact, uint64_t value);

/* Copies the bytes into the message's arena. name must be a buffer's. */
void ids_message_copy(struct ids_message *message, const char *name, struct span bytes);

/* The buffer that holds this one's bytes. In an HTTP response, file.data and http.response_body
 * are the same to Suricata, so either stands in for the other. */
unsigned ids_message_source(const struct ids_message *message, unsigned buffer);

/* Empties the message, and keeps its memory. */
void ids_message_reset(struct ids_message *message);
void ids_message_fini(struct ids_message *message);
#endif
