/* DNS over UDP and TCP (RFC 1035). Each message is a transaction of its own. */
#include "core/ids/app/protocol.h"

enum {
    HEADER_BYTES = 12,
    MAX_NAME_BYTES = 1025, /* Longer than the standard allows, and as long as Suricata keeps. */
    MAX_POINTERS = 255,
    /* Pointers let a small message name long names many times. This bounds their sum. */
    MAX_ALL_NAMES_BYTES = 256 << 10,
    TYPE_NS = 2,
    TYPE_CNAME = 5,
    TYPE_PTR = 12,
    TYPE_MX = 15,
};

struct dns_parser {
    uint64_t transactions;
    bool lost[2]; /* After a gap, a direction waits for bytes that look like a message. */
};

struct dns_reader {
    struct span whole;
    struct ids_cursor cursor;
    struct ids_message *message; /* NULL: the bytes are only checked. */
    size_t name_bytes;
};

/* Reads a name, following its pointers, and returns it with dots between the labels. The result
 * is empty if there is no message to hold it. */
static struct span take_name(struct dns_reader *reader, struct ids_cursor *cursor)
{
    uint8_t name[MAX_NAME_BYTES];
    size_t len = 0, pointers = 0;
    struct ids_cursor elsewhere, *from = cursor;
    for (uint32_t count; (count = ids_take_number(from, 1));) {
        if (count >= 0xc0) {
            size_t target = (count & 0x3f) << 8 | ids_take_number(from, 1);
            elsewhere = (struct ids_cursor){span_from(reader->whole, target),
                                            from->overrun || ++pointers > MAX_POINTERS};
            from = &elsewhere;
            continue;
        }
        from->overrun |= count > 63;
        struct span label = ids_take(from, count);
        if (len && len < sizeof name)
            name[len++] = '.';
        label = span_head(label, sizeof name - len);
        memcpy(name + len, label.data, label.len);
        len += label.len;
        reader->name_bytes += count;
    }
    reader->name_bytes += pointers;
    cursor->overrun |= from->overrun || reader->name_bytes > MAX_ALL_NAMES_BYTES;
    const uint8_t *copy = reader->message ? arena_copy(&reader->message->arena, name, len) : NULL;
    return (struct span){copy, copy ? len : 0};
}

static void add_name(struct ids_message *message, unsigned buffer, struct span name)
{
    ids_message_add(message, buffer, name);
    if (message->flow.direction == IDS_TO_CLIENT && buffer != IDS_DNS_RESPONSE_RRNAME)
        ids_message_add(message, IDS_DNS_RESPONSE_RRNAME, name);
}

static void take_question(struct dns_reader *reader)
{
    struct span name = take_name(reader, &reader->cursor);
    uint32_t type = ids_take_number(&reader->cursor, 4) >> 16;
    struct ids_message *message = reader->message;
    if (!message || reader->cursor.overrun)
        return;
    add_name(message, IDS_DNS_QUERIES_RRNAME, name);
    if (message->flow.direction == IDS_TO_SERVER) {
        ids_message_add(message, IDS_DNS_QUERY, name);
        ids_message_add_fact(message, IDS_FACT_DNS_RRTYPE, type);
    }
}

static void take_record(struct dns_reader *reader, unsigned buffer)
{
    struct span name = take_name(reader, &reader->cursor);
    uint32_t type = ids_take_number(&reader->cursor, 4) >> 16;
    ids_take(&reader->cursor, 4);
    struct ids_cursor data = {ids_take_counted(&reader->cursor, 2), false};
    struct ids_message *message = reader->message;
    if (!message || reader->cursor.overrun)
        return;
    add_name(message, buffer, name);
    if (message->flow.direction != IDS_TO_CLIENT)
        return;
    if (buffer == IDS_DNS_ANSWERS_RRNAME)
        ids_message_add_fact(message, IDS_FACT_DNS_RRTYPE, type);
    if (type != TYPE_NS && type != TYPE_CNAME && type != TYPE_PTR && type != TYPE_MX)
        return;
    ids_take(&data, type == TYPE_MX ? 2 : 0);
    name = take_name(reader, &data);
    if (!data.overrun)
        add_name(message, IDS_DNS_RESPONSE_RRNAME, name);
}

/* Reads the first `sections` of the four, and returns the cursor after them. */
static struct ids_cursor read_sections(struct span bytes, size_t sections,
                                       struct ids_message *message)
{
    static const unsigned buffers[] = {0, IDS_DNS_ANSWERS_RRNAME, IDS_DNS_AUTHORITIES_RRNAME,
                                       IDS_DNS_ADDITIONALS_RRNAME};
    assert(bytes.len >= HEADER_BYTES && sections <= ARRAY_LEN(buffers));
    struct dns_reader reader = {bytes, {span_from(bytes, HEADER_BYTES), false}, message, 0};
    for (size_t section = 0; section < sections; section++) {
        for (size_t i = ids_be(bytes.data + 4 + 2 * section, 2); i && !reader.cursor.overrun; i--) {
            if (section)
                take_record(&reader, buffers[section]);
            else
                take_question(&reader);
        }
    }
    return reader.cursor;
}

bool ids_dns_recognise(struct span bytes, bool strict)
{
    if (bytes.len < HEADER_BYTES || (bytes.data[2] >> 3 & 15) > (strict ? 0 : 6) ||
        (strict && ids_be(bytes.data + 4, 2) != 1))
        return false;
    struct ids_cursor question = read_sections(bytes, 1, NULL);
    if (question.overrun || !strict)
        return !question.overrun;
    struct ids_cursor end = read_sections(bytes, 4, NULL);
    /* The question's class is IN, CHAOS or ANY. */
    uint32_t class = ids_be(question.rest.data - 2, 2);
    return !end.overrun && !end.rest.len && (class == 1 || class == 3 || class == 255);
}

/* A damaged message is inspected as far as it can be read. */
static void inspect_message(const struct ids_call *call, struct span bytes)
{
    struct dns_parser *parser = call->connection->parser;
    if (bytes.len < HEADER_BYTES) {
        ids_call_count(call, IDS_COUNT_PARSER_ERRORS, 1);
        return;
    }
    struct ids_message *message = ids_transaction_begin(call, parser->transactions++);
    if (!ids_bit(message->has.buffers, IDS_PAYLOAD))
        ids_message_add(message, IDS_PAYLOAD, bytes);
    ids_message_add_fact(message, IDS_FACT_DNS_OPCODE, bytes.data[2] >> 3 & 15);
    ids_message_add_fact(message, IDS_FACT_DNS_RCODE, bytes.data[3] & 15);
    ids_call_count(call, IDS_COUNT_PARSER_ERRORS, read_sections(bytes, 4, message).overrun);
    ids_transaction_inspect(call, true);
}

static void datagram(const struct ids_call *call)
{
    inspect_message(call, call->datagram);
}

static size_t feed(const struct ids_call *call, struct span bytes)
{
    bool *lost = &((struct dns_parser *)call->connection->parser)->lost[call->direction - 1];
    if (*lost && !ids_dns_recognise(span_from(bytes, 2), false))
        return bytes.len;
    *lost = false;
    for (struct ids_cursor cursor = {bytes, false};;) {
        size_t taken = bytes.len - cursor.rest.len;
        struct span message = ids_take_counted(&cursor, 2);
        if (cursor.overrun)
            return taken;
        inspect_message(call, message);
    }
}

static void gap(const struct ids_call *call, size_t len)
{
    ((struct dns_parser *)call->connection->parser)->lost[call->direction - 1] = true;
}

const struct ids_parser_ops ids_dns_parser = {
    .size = sizeof(struct dns_parser),
    .feed = feed,
    .gap = gap,
    .datagram = datagram,
};
