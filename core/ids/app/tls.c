/* The records of TLS, and the handshake messages in them, up to where encryption starts. A side is
 * inspected after its hello, and again with its certificates. */
#include "core/ids/app/tls.h"

enum {
    RECORD_CHANGE_CIPHER = 20,
    RECORD_HANDSHAKE = 22,
    RECORD_DATA = 23,
    RECORD_HEARTBEAT = 24,
    CLIENT_HELLO = 1,
    SERVER_HELLO = 2,
    CERTIFICATE = 11,
    SERVER_KEY_EXCHANGE = 12,
    CLIENT_KEY_EXCHANGE = 16,
    MAX_MESSAGES = 32, /* In the clear, from one side. */
    MAX_MESSAGE_BYTES = 256 << 10,
};

/* The values of the fact ssl_state. */
enum tls_state {
    STATE_UNKNOWN,
    STATE_CLIENT_HELLO,
    STATE_SERVER_HELLO,
    STATE_CLIENT_KEYX,
    STATE_SERVER_KEYX,
};

struct tls_side {
    struct ids_bytes pending; /* A handshake message that spans records. */
    struct ids_bytes hello;
    struct ids_matched matched;
    uint16_t version;
    unsigned messages;
    bool ciphered;
};

struct tls_parser {
    struct tls_side sides[2];
};

static void inspect_side(const struct ids_call *call, struct tls_side *side, enum tls_state state,
                         struct span chain)
{
    struct ids_message *message = ids_transaction_begin(call, 0);
    bool greets = state == STATE_CLIENT_HELLO || state == STATE_SERVER_HELLO, sound = true;
    if (side->hello.len && (greets || chain.len))
        sound = ids_tls_add_hello(message, ids_bytes_span(&side->hello), &side->version);
    struct ids_coverage earlier = message->has;
    earlier.buffers[0] &= ~(UINT64_C(1) << IDS_PAYLOAD);
    if (chain.len) {
        sound = ids_tls_add_certificates(message, chain);
        message->unchanged = &earlier;
    }
    ids_call_count(call, IDS_COUNT_PARSER_ERRORS, !sound);
    ids_message_add_fact(message, IDS_FACT_TLS_VERSION, side->version);
    if (state)
        ids_message_add_fact(message, IDS_FACT_SSL_STATE, state);
    message->matched = &side->matched;
    message->partial = true;
    ids_transaction_inspect(call, true);
}

static void take_message(const struct ids_call *call, struct tls_side *side, unsigned type,
                         struct span body)
{
    bool client = call->direction == IDS_TO_SERVER;
    if (type == (client ? CLIENT_HELLO : SERVER_HELLO)) {
        side->hello.len = 0;
        if (ids_call_keep(call, &side->hello, body))
            inspect_side(call, side, client ? STATE_CLIENT_HELLO : STATE_SERVER_HELLO, span_of(""));
    } else if (type == CERTIFICATE) {
        inspect_side(call, side, STATE_UNKNOWN, body);
    } else if (type == (client ? CLIENT_KEY_EXCHANGE : SERVER_KEY_EXCHANGE)) {
        inspect_side(call, side, client ? STATE_CLIENT_KEYX : STATE_SERVER_KEYX, span_of(""));
    }
}

/* Returns false for a message that is too long to keep, or one too many. */
static bool take_handshake(const struct ids_call *call, struct tls_side *side, struct span record)
{
    struct ids_bytes *pending = &side->pending;
    if (!ids_call_keep(call, pending, record))
        return false;
    struct span rest = ids_bytes_span(pending);
    for (struct ids_cursor cursor = {rest, false};; rest = cursor.rest) {
        unsigned type = ids_take_number(&cursor, 1);
        struct span body = ids_take_counted(&cursor, 3);
        if (cursor.overrun)
            break;
        if (++side->messages > MAX_MESSAGES)
            return false;
        take_message(call, side, type, body);
    }
    if (!rest.len)
        ids_bytes_fini(pending);
    else if (rest.len < pending->len)
        memmove(pending->data, rest.data, rest.len);
    pending->len = rest.len;
    return rest.len <= MAX_MESSAGE_BYTES;
}

/* A hello in the format of SSL 2 has a version, and nothing else that rules look at. */
static void take_old_record(const struct ids_call *call, struct tls_side *side, struct span record)
{
    bool client = call->direction == IDS_TO_SERVER;
    if (side->version || record.len < 5 || record.data[0] != (client ? 1 : 4))
        return;
    side->version = (uint16_t)ids_be(record.data + (client ? 1 : 3), 2);
    inspect_side(call, side, client ? STATE_CLIENT_HELLO : STATE_SERVER_HELLO, span_of(""));
}

static bool take_record(const struct ids_call *call, unsigned type, struct span record)
{
    struct tls_parser *parser = call->connection->parser;
    struct tls_side *side = &parser->sides[call->direction - 1];
    if (type == RECORD_HANDSHAKE && !side->ciphered && !take_handshake(call, side, record))
        return false;
    /* In TLS 1.3 a client may change its cipher and then send a second hello in the clear. */
    side->ciphered |= type == RECORD_CHANGE_CIPHER && side->version != 0x304;
    /* Data before the server's hello is early data, and the handshake goes on. */
    if (type == RECORD_DATA && (parser->sides[1].version || !parser->sides[0].version))
        call->connection->encrypted = true;
    ids_transaction_end(call);
    return true;
}

static size_t feed(const struct ids_call *call, struct span bytes)
{
    struct tls_parser *parser = call->connection->parser;
    for (struct ids_cursor cursor = {bytes, false};;) {
        size_t taken = bytes.len - cursor.rest.len;
        unsigned type = ids_take_number(&cursor, 1);
        bool old = type & 0x80;
        size_t len = old ? (type & 0x7f) << 8 | ids_take_number(&cursor, 1)
                         : ids_take_number(&cursor, 4) & 0xffff;
        if (!cursor.overrun && !old && (type < RECORD_CHANGE_CIPHER || type > RECORD_HEARTBEAT))
            return IDS_PARSER_FAILED;
        struct span record = ids_take(&cursor, len);
        if (cursor.overrun)
            return taken;
        if (old)
            take_old_record(call, &parser->sides[call->direction - 1], record);
        else if (!take_record(call, type, record))
            return IDS_PARSER_FAILED;
    }
}

static size_t held_bytes(const void *state)
{
    const struct tls_side *sides = ((const struct tls_parser *)state)->sides;
    return sides[0].pending.capacity + sides[0].hello.capacity + sides[1].pending.capacity +
           sides[1].hello.capacity;
}

static void fini(void *state)
{
    struct tls_parser *parser = state;
    for (size_t i = 0; i < ARRAY_LEN(parser->sides); i++) {
        ids_bytes_fini(&parser->sides[i].pending);
        ids_bytes_fini(&parser->sides[i].hello);
        free(parser->sides[i].matched.ids);
    }
}

const struct ids_parser_ops ids_tls_parser = {
    .size = sizeof(struct tls_parser),
    .feed = feed,
    .bytes = held_bytes,
    .fini = fini,
};
