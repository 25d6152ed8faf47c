/* Cutting a connection's streams into chunks for payload rules, and passing them to a parser.
 *
 * Each side keeps one stretch of its stream, from the oldest byte that something still needs:
 *
 *     base    window        chunk   inspected   parsed    released       end
 *      |--------|--------------|--------|----------|----------|-----------|
 *                `-- the payload of a transaction's message --'  held
 *
 * Parsers leave an unfinished record in this stretch, so most need no buffer of their own. */
#include <md5.h>

#include "core/ids/app/protocol.h"

enum {
    /* How far back the payload of a transaction reaches. Suricata's reaches about 40 KB. */
    WINDOW_BYTES = 48 << 10,
    /* How many transactions in one burst of bytes get all of it as their payload. Without a bound,
     * a flood of small ones would take quadratic time. */
    WINDOW_USES = 8,
    MAX_RECORD_BYTES = 256 << 10, /* The most that a parser may leave untaken. */
};

static struct span stretch(const struct ids_side *side, uint64_t from, uint64_t to)
{
    assert(side->base <= from && from <= to && to <= side->base + side->bytes.len);
    return span_head(span_from(ids_bytes_span(&side->bytes), from - side->base), to - from);
}

static struct ids_side *side_of(const struct ids_call *call)
{
    return ids_side_of(call->connection, call->direction);
}

void ids_connection_describe(struct ids_connection *connection, enum ids_direction direction,
                             struct ids_message *message)
{
    ids_message_reset(message);
    message->flow = connection->flow;
    message->flow.direction = direction;
    message->flow.app = connection->flow.app ? connection->flow.app : IDS_APP_UNKNOWN;
    if (direction == IDS_TO_CLIENT)
        ids_flow_reverse(&message->flow);
    if (connection->parses_only)
        return;
    message->variables = &connection->variables;
    ids_message_add_fact(message, IDS_FACT_ESTABLISHED, connection->established);
    if (connection->established && connection->flow.proto == IDS_TCP) {
        ids_message_add_fact(message, IDS_FACT_CLIENT_BYTES, connection->sides[0].size);
        ids_message_add_fact(message, IDS_FACT_SERVER_BYTES, connection->sides[1].size);
    }
}

/* ---- Chunks ---- */

static void inspect_payload(const struct ids_call *call, enum ids_unit unit, struct span bytes,
                            struct ids_matched *matched)
{
    struct ids_message *message = &call->inspector->raw;
    ids_connection_describe(call->connection, call->direction, message);
    message->units = unit;
    message->matched = matched;
    ids_message_add_fact(message, IDS_FACT_STREAM, 1);
    ids_message_add(message, IDS_PAYLOAD, bytes);
    call->inspector->decide(call->inspector, message);
}

/* Inspects the current chunk as far as it goes, and the cut before it. A rule that matched on
 * either side of the cut is not tried across it. */
static void inspect_chunk(const struct ids_call *call)
{
    struct ids_side *side = side_of(call);
    if (side->inspected == side->released || call->connection->parses_only)
        return;
    inspect_payload(call, IDS_UNIT_CHUNK, stretch(side, side->chunk, side->released),
                    &side->matched);
    if (side->boundary && side->inspected < side->chunk + IDS_BOUNDARY_BYTES) {
        for (size_t i = 0; i < side->matched.count; i++)
            ids_inspector_allocated(call->inspector,
                                    ids_matched_add(&side->matched_before, side->matched.ids[i]));
        uint64_t end = MIN(side->released, side->chunk + IDS_BOUNDARY_BYTES);
        inspect_payload(call, IDS_UNIT_BOUNDARY, stretch(side, side->chunk - side->boundary, end),
                        &side->matched_before);
    }
    side->inspected = side->released;
}

/* `continues` says that the next chunk goes on with the same message. */
static void end_chunk(const struct ids_call *call, bool continues)
{
    struct ids_side *side = side_of(call);
    inspect_chunk(call);
    side->boundary =
        continues ? (uint16_t)MIN(side->released - side->chunk, IDS_BOUNDARY_BYTES) : 0;
    side->chunk = side->released;
    struct ids_matched spare = side->matched_before;
    side->matched_before = side->matched;
    side->matched = spare;
    side->matched.count = 0;
}

/* Drops the bytes that nothing needs any more. */
static void trim(const struct ids_call *call)
{
    struct ids_connection *connection = call->connection;
    struct ids_side *side = side_of(call);
    side->transactions = 0;
    bool overflows = side->released - side->window > WINDOW_BYTES;
    bool may_be_parsed =
        connection->parser || (!connection->protocol && !connection->counted && !overflows);
    if (!may_be_parsed) {
        side->parsed = side->released;
        side->unidentified = true;
    }
    if (side->transaction_ended || overflows || !may_be_parsed)
        side->window = side->transaction_ended ? side->parsed : side->chunk;
    side->transaction_ended = false;
    uint64_t keep = MIN(MIN(side->window, side->parsed), side->chunk - side->boundary);
    assert(keep >= side->base);
    if (keep == side->base)
        return;
    side->bytes.len -= (size_t)(keep - side->base);
    if (side->bytes.len)
        memmove(side->bytes.data, side->bytes.data + (keep - side->base), side->bytes.len);
    else
        ids_bytes_fini(&side->bytes);
    side->base = keep;
}

/* ---- Transactions ---- */

struct ids_message *ids_transaction_begin(const struct ids_call *call, uint64_t number)
{
    struct ids_message *message = &call->inspector->transaction;
    struct ids_side *side = side_of(call);
    ids_connection_describe(call->connection, call->direction, message);
    message->units = IDS_UNIT_TRANSACTION;
    message->transaction = number;
    struct span payload = call->datagram;
    if (!payload.data && side->transactions++ < WINDOW_USES)
        payload = stretch(side, side->window, side->released);
    if (payload.len)
        ids_message_add(message, IDS_PAYLOAD, payload);
    return message;
}

void ids_transaction_end(const struct ids_call *call)
{
    end_chunk(call, false);
    side_of(call)->transaction_ended = true;
}

void ids_transaction_inspect(const struct ids_call *call, bool ends)
{
    if (ends)
        ids_transaction_end(call);
    if (call->direction == IDS_TO_CLIENT || !call->connection->mutes_requests)
        call->inspector->decide(call->inspector, &call->inspector->transaction);
}

void ids_message_add_md5(struct ids_message *message, unsigned buffer, struct span text)
{
    char digits[MD5_DIGEST_STRING_LENGTH];
    ids_message_copy(message, buffer, span_of(MD5Data(text.data, text.len, digits)));
}

/* ---- Parsers ---- */

static const struct ids_parser_ops *parser_of(const struct ids_connection *connection)
{
    static const struct ids_parser_ops none;
    return connection->parser ? connection->protocol->parser : &none;
}

static void drop_parser(struct ids_connection *connection)
{
    if (parser_of(connection)->fini)
        parser_of(connection)->fini(connection->parser);
    free(connection->parser);
    connection->parser = NULL;
}

static void count_unparsed(struct ids_inspector *inspector, struct ids_connection *connection)
{
    inspector->counts[IDS_COUNT_UNPARSED_FLOWS] += !connection->counted;
    connection->counted = true;
}

void ids_connection_adopt(struct ids_inspector *inspector, struct ids_connection *connection,
                          const struct ids_protocol *protocol)
{
    assert(!connection->parser);
    connection->protocol = protocol;
    connection->flow.app = ids_app_of_flow(span_of(protocol->name));
    if (protocol->parser)
        ids_inspector_allocated(inspector,
                                (connection->parser = calloc(1, protocol->parser->size)));
    else
        count_unparsed(inspector, connection);
}

/* If one side cannot tell the protocol, the other still may: a request with an odd method is HTTP
 * if the answer is. */
static void identify(const struct ids_call *call, struct span bytes, bool whole)
{
    struct ids_connection *connection = call->connection;
    struct ids_side *side = side_of(call);
    if (connection->protocol || side->unidentified || !bytes.len)
        return;
    enum ids_direction direction;
    const struct ids_protocol *protocol = ids_identify(bytes, &connection->flow, &direction);
    if (protocol && (!direction || direction == call->direction || whole))
        ids_connection_adopt(call->inspector, connection, protocol);
    else
        side->unidentified = whole || bytes.len >= IDS_IDENTIFY_BYTES;
    if (connection->sides[0].unidentified && connection->sides[1].unidentified &&
        !connection->protocol)
        count_unparsed(call->inspector, connection);
}

/* Lets the parser inspect what it has of both sides, and ends it. */
static void close_parser(const struct ids_call *call)
{
    const struct ids_parser_ops *ops = parser_of(call->connection);
    for (enum ids_direction way = IDS_TO_SERVER; ops->close && way <= IDS_TO_CLIENT; way++)
        ops->close(&(struct ids_call){call->inspector, call->connection, way, {0}});
    drop_parser(call->connection);
}

static void fail_parser(const struct ids_call *call)
{
    ids_call_count(call, IDS_COUNT_PARSER_ERRORS, 1);
    close_parser(call);
}

/* Gives the parser the bytes of one side that it has not taken yet. After STARTTLS, CONNECT or an
 * upgrade, the protocol of the rest is identified anew. The flow keeps its name until then, so
 * rules for http go on seeing a WebSocket. */
static void parse(const struct ids_call *call)
{
    struct ids_connection *connection = call->connection;
    struct ids_side *side = side_of(call);
    for (;;) {
        struct span bytes = stretch(side, side->parsed, side->released);
        identify(call, bytes, false);
        if (!connection->parser || !bytes.len)
            return;
        size_t taken = parser_of(connection)->feed(call, bytes);
        if (taken == IDS_PARSER_FAILED || bytes.len - taken > MAX_RECORD_BYTES) {
            fail_parser(call);
            return;
        }
        assert(taken <= bytes.len);
        side->parsed += taken;
        if (!connection->restarts)
            return;
        close_parser(call);
        connection->restarts = connection->counted = false;
        connection->protocol = NULL;
        for (size_t i = 0; i < ARRAY_LEN(connection->sides); i++) {
            connection->sides[i].unidentified = false;
            connection->sides[i].window = connection->sides[i].parsed;
        }
    }
}

/* ---- The interface ---- */

void ids_connection_append(struct ids_inspector *inspector, struct ids_connection *connection,
                           enum ids_direction direction, struct span bytes)
{
    ids_inspector_allocated(inspector,
                            ids_bytes_add(&ids_side_of(connection, direction)->bytes, bytes));
}

/* Releases and parses. The other side may have waited for this one, to be identified or for the
 * answer to CONNECT. A request is parsed before its response. */
static void advance(const struct ids_call *call, size_t len)
{
    struct ids_call other = {call->inspector, call->connection, ids_opposite(call->direction), {0}};
    struct ids_side *side = side_of(call);
    assert(len <= ids_side_held(side));
    side->released += len;
    identify(call, stretch(side, side->parsed, side->released), false);
    if (call->direction == IDS_TO_CLIENT)
        parse(&other);
    parse(call);
    parse(&other);
    trim(&other);
}

void ids_connection_release(struct ids_inspector *inspector, struct ids_connection *connection,
                            enum ids_direction direction, size_t len)
{
    const struct ids_call call = {inspector, connection, direction, {0}};
    struct ids_side *side = side_of(&call);
    if (!len)
        return;
    advance(&call, len);
    if (connection->encrypted || side->released - side->chunk >= IDS_CHUNK_BYTES)
        end_chunk(&call, !connection->encrypted);
    if (parser_of(connection)->pause && !connection->parses_only)
        parser_of(connection)->pause(&call, false);
    trim(&call);
}

void ids_connection_gap(struct ids_inspector *inspector, struct ids_connection *connection,
                        enum ids_direction direction, size_t len)
{
    const struct ids_call call = {inspector, connection, direction, {0}};
    struct ids_side *side = side_of(&call);
    advance(&call, ids_side_held(side));
    end_chunk(&call, false);
    inspector->counts[IDS_COUNT_GAP_BYTES] += len;
    if (parser_of(connection)->gap)
        parser_of(connection)->gap(&call, len);
    else if (connection->parser)
        fail_parser(&call);
    side->window = side->parsed = side->released;
    trim(&call);
}

void ids_connection_flush(struct ids_inspector *inspector, struct ids_connection *connection,
                          enum ids_direction direction)
{
    const struct ids_call call = {inspector, connection, direction, {0}};
    ids_connection_release(inspector, connection, direction, ids_side_held(side_of(&call)));
    inspect_chunk(&call);
    if (parser_of(connection)->pause)
        parser_of(connection)->pause(&call, true);
}

void ids_connection_close(struct ids_inspector *inspector, struct ids_connection *connection)
{
    struct ids_call call = {.inspector = inspector, .connection = connection};
    for (call.direction = IDS_TO_SERVER; call.direction <= IDS_TO_CLIENT; call.direction++) {
        if (ids_side_held(side_of(&call)))
            advance(&call, ids_side_held(side_of(&call)));
        end_chunk(&call, false);
    }
    close_parser(&call);
    const struct ids_side *sides = connection->sides;
    if (!connection->protocol && (sides[0].released || sides[1].released || sides[0].unidentified))
        count_unparsed(inspector, connection);
}

void ids_connection_identify(struct ids_inspector *inspector, struct ids_connection *connection,
                             enum ids_direction direction, struct span datagram)
{
    /* One datagram of junk must not hide the queries after it. */
    if (connection->flow.dest.port == 53)
        ids_side_of(connection, direction)->unidentified = false;
    identify(&(struct ids_call){inspector, connection, direction, datagram}, datagram, true);
}

void ids_connection_datagram(struct ids_inspector *inspector, struct ids_connection *connection,
                             enum ids_direction direction, struct span datagram)
{
    if (datagram.len && parser_of(connection)->datagram)
        parser_of(connection)
            ->datagram(&(struct ids_call){inspector, connection, direction, datagram});
}

size_t ids_connection_bytes(const struct ids_connection *connection)
{
    const struct ids_parser_ops *ops = parser_of(connection);
    size_t bytes = ops->size + (ops->bytes ? ops->bytes(connection->parser) : 0) +
                   connection->variables.capacity * sizeof *connection->variables.items;
    for (size_t i = 0; i < ARRAY_LEN(connection->sides); i++) {
        const struct ids_side *side = &connection->sides[i];
        bytes += side->bytes.capacity +
                 (side->matched.capacity + side->matched_before.capacity) * sizeof(uint64_t);
    }
    return bytes;
}

void ids_connection_fini(struct ids_connection *connection)
{
    drop_parser(connection);
    free(connection->variables.items);
    for (size_t i = 0; i < ARRAY_LEN(connection->sides); i++) {
        ids_bytes_fini(&connection->sides[i].bytes);
        free(connection->sides[i].matched.ids);
        free(connection->sides[i].matched_before.ids);
    }
}
