/* HTTP/1, through one libhtp parser for each connection.
 *
 * Each side of a transaction is inspected when it is complete, or when its body reaches the limit.
 * If the bytes pause after the header, that is inspected at once, so that its flowbits are set in
 * time and an endless body delays no alert. A rule matches each side once.
 *
 * libhtp keeps a slot for each transaction that it has ever seen, and all of those that have no
 * response. So between messages a parser that has grown is replaced by a new one. */
#include <pthread.h>

#include "core/ids/app/http_htp.h"

enum {
    SLICE_BYTES = 16 << 10, /* The limits below are checked after this many bytes. */
    RENEW_SLOTS = 256,
    RENEW_HEAD_BYTES = 1 << 20,
    MAX_SLOTS = 16384,
    MAX_HEAD_BYTES = 4 << 20,
    /* Estimates of libhtp's memory: for a parser, a transaction, each byte of a header, and
     * each line of one, in such bytes. */
    PARSER_BYTES = 1024,
    TRANSACTION_BYTES = 3072,
    HEAD_FACTOR = 4,
    LINE_BYTES = 48,
};

/* The message that is being read in one direction. */
struct http_side {
    htp_tx_t *tx;             /* NULL between messages. */
    struct ids_bytes header;  /* As it was sent, with the trailer. */
    struct ids_bytes interim; /* The status line of a "100 Continue", which libhtp forgets. */
    size_t header_lines;
    struct ids_http_body body;
    struct ids_matched matched;
    bool has_head, head_inspected, finished;
};

struct http_parser {
    htp_connp_t *htp;            /* NULL before the first bytes, and after an error. */
    const struct ids_call *call; /* The current one, for libhtp's callbacks. */
    struct http_side sides[2];
    uint64_t first_number; /* Of the transaction in libhtp's first slot. */
    size_t freed;          /* The slots before this one are empty. */
    size_t head_bytes;     /* About how many the live transactions have. */
    bool lost;             /* After an error, nothing is parsed until a request starts. */
    bool had_body;         /* In the current slice. */
};

static htp_cfg_t *config; /* Only read once it is made. NULL when there was no memory for it. */
static pthread_once_t configured = PTHREAD_ONCE_INIT;

static struct http_parser *parser_of(const htp_tx_t *tx)
{
    return htp_connp_get_user_data(tx->connp);
}

static htp_list_t *slots_of(const struct http_parser *parser)
{
    return htp_connp_get_connection(parser->htp)->transactions;
}

/* ---- Inspecting ---- */

static void add_interim_line(struct ids_message *message, struct span line)
{
    ids_message_add(message, IDS_HTTP_RESPONSE_LINE, line);
    ids_message_add(message, IDS_HTTP_PROTOCOL, span_word(&line));
    ids_message_add(message, IDS_HTTP_STAT_CODE, span_word(&line));
    ids_message_add(message, IDS_HTTP_STAT_MSG, line);
}

static void inspect_side(struct http_parser *parser, enum ids_direction direction,
                         enum ids_http_stage stage, bool with_body)
{
    struct http_side *side = &parser->sides[direction - 1];
    const htp_tx_t *tx = side->tx;
    if (!tx || side->finished)
        return;
    const struct ids_call call = {
        parser->call->inspector, parser->call->connection, direction, {0}};
    side->finished = stage != IDS_HTTP_GROWING;
    struct ids_message *message = ids_transaction_begin(&call, parser->first_number + tx->index);
    size_t count;
    const struct ids_http_field *fields = ids_htp_add_head(message, tx, &count);
    if (!tx->response_line && side->interim.len)
        add_interim_line(message, ids_bytes_span(&side->interim));
    if (side->header.len)
        ids_message_add(message, IDS_HTTP_HEADER_RAW, ids_bytes_span(&side->header));
    if (!ids_bit(message->has.buffers, IDS_PAYLOAD)) {
        const struct span parts[] = {ids_message_get(message, IDS_HTTP_START),
                                     ids_bytes_span(&side->body.bytes)};
        ids_message_join(message, IDS_PAYLOAD, parts, ARRAY_LEN(parts));
    }
    struct ids_coverage head = message->has;
    head.buffers[0] &= ~(UINT64_C(1) << IDS_PAYLOAD);
    message->unchanged = side->head_inspected ? &head : NULL;
    side->head_inspected = true;
    if (with_body)
        ids_http_add_body(
            &call, &side->body, fields, count,
            span_of_bstr(tx->request_line && tx->parsed_uri ? tx->parsed_uri->path : NULL), stage);
    message->partial = !side->finished;
    message->matched = &side->matched;
    ids_transaction_inspect(&call, side->finished);
    if (side->finished)
        ids_bytes_fini(&side->body.bytes);
}

static void end_side(struct http_parser *parser, enum ids_direction direction,
                     enum ids_http_stage stage)
{
    struct http_side *side = &parser->sides[direction - 1];
    inspect_side(parser, direction, stage, true);
    ids_bytes_fini(&side->header);
    ids_bytes_fini(&side->interim);
    ids_bytes_fini(&side->body.bytes);
    free(side->matched.ids);
    *side = (struct http_side){0};
}

/* ---- libhtp's callbacks ---- */

static int on_start(htp_tx_t *tx, enum ids_direction direction)
{
    struct http_parser *parser = parser_of(tx);
    if (parser->sides[direction - 1].tx != tx)
        end_side(parser, direction, IDS_HTTP_CUT);
    parser->sides[direction - 1].tx = tx;
    return HTP_OK;
}

static int on_header(htp_tx_data_t *piece, enum ids_direction direction)
{
    struct http_parser *parser = parser_of(piece->tx);
    struct http_side *side = &parser->sides[direction - 1];
    struct span bytes = {piece->data, piece->data ? piece->len : 0};
    if (side->tx != piece->tx || !bytes.len)
        return HTP_OK;
    for (struct span rest = bytes; span_find(rest, '\n') < rest.len; side->header_lines++) {
        rest = span_from(rest, span_find(rest, '\n') + 1);
        parser->head_bytes += LINE_BYTES;
    }
    side->head_inspected = false;
    return ids_call_keep(parser->call, &side->header, bytes) &&
                   side->header_lines <= IDS_HTTP_MAX_FIELDS
               ? HTP_OK
               : HTP_ERROR;
}

/* A piece without data is a gap, or with no length the end. */
static int on_body(htp_tx_data_t *piece, enum ids_direction direction)
{
    struct http_parser *parser = parser_of(piece->tx);
    struct http_side *side = &parser->sides[direction - 1];
    parser->had_body = true;
    if (side->tx != piece->tx || !piece->len)
        return HTP_OK;
    if (piece->data)
        ids_http_body_add(parser->call, &side->body, (struct span){piece->data, piece->len});
    else
        side->body.broken = true;
    if (side->body.limited || side->body.broken)
        inspect_side(parser, direction, IDS_HTTP_CUT, true);
    return HTP_OK;
}

static int on_complete(htp_tx_t *tx, enum ids_direction direction)
{
    if (parser_of(tx)->sides[direction - 1].tx == tx)
        end_side(parser_of(tx), direction, IDS_HTTP_WHOLE);
    return HTP_OK;
}

static int on_request_start(htp_tx_t *tx)
{
    return on_start(tx, IDS_TO_SERVER);
}

static int on_response_start(htp_tx_t *tx)
{
    return on_start(tx, IDS_TO_CLIENT);
}

static int on_status_line(htp_tx_t *tx)
{
    struct http_parser *parser = parser_of(tx);
    struct http_side *side = &parser->sides[1];
    side->interim.len = 0;
    side->head_inspected = false;
    if (tx->response_status_number == 100)
        ids_call_keep(parser->call, &side->interim, span_of_bstr(tx->response_line));
    return HTP_OK;
}

static int on_request_header(htp_tx_data_t *piece)
{
    return on_header(piece, IDS_TO_SERVER);
}

static int on_response_header(htp_tx_data_t *piece)
{
    return on_header(piece, IDS_TO_CLIENT);
}

static int on_request_body(htp_tx_data_t *piece)
{
    return on_body(piece, IDS_TO_SERVER);
}

static int on_response_body(htp_tx_data_t *piece)
{
    return on_body(piece, IDS_TO_CLIENT);
}

static int on_request_complete(htp_tx_t *tx)
{
    return on_complete(tx, IDS_TO_SERVER);
}

static int on_response_complete(htp_tx_t *tx)
{
    return on_complete(tx, IDS_TO_CLIENT);
}

static int on_request_head(htp_tx_t *tx)
{
    parser_of(tx)->sides[0].has_head = parser_of(tx)->sides[0].tx == tx;
    return HTP_OK;
}

/* After "101 Switching Protocols", and a CONNECT that succeeds, the bytes are no longer HTTP/1. */
static int on_response_head(htp_tx_t *tx)
{
    int status = tx->response_status_number;
    parser_of(tx)->sides[1].has_head = parser_of(tx)->sides[1].tx == tx;
    if (status != 101 && !(tx->request_method_number == HTP_M_CONNECT && status / 100 == 2))
        return HTP_OK;
    parser_of(tx)->call->connection->restarts = true;
    return HTP_STOP;
}

static void configure(void)
{
    config = ids_htp_config_new();
    if (!config)
        return;
    htp_config_register_request_start(config, on_request_start);
    htp_config_register_request_header_data(config, on_request_header);
    htp_config_register_request_trailer_data(config, on_request_header);
    htp_config_register_request_headers(config, on_request_head);
    htp_config_register_request_body_data(config, on_request_body);
    htp_config_register_request_complete(config, on_request_complete);
    htp_config_register_response_start(config, on_response_start);
    htp_config_register_response_line(config, on_status_line);
    htp_config_register_response_header_data(config, on_response_header);
    htp_config_register_response_trailer_data(config, on_response_header);
    htp_config_register_response_headers(config, on_response_head);
    htp_config_register_response_body_data(config, on_response_body);
    htp_config_register_response_complete(config, on_response_complete);
}

/* ---- The life of libhtp's parser ---- */

static bool open_htp(struct http_parser *parser)
{
    pthread_once(&configured, configure);
    parser->htp = config ? htp_connp_create(config) : NULL;
    if (!ids_inspector_allocated(parser->call->inspector, parser->htp != NULL))
        return false;
    htp_connp_set_user_data(parser->htp, parser);
    htp_connp_open(parser->htp, NULL, 0, NULL, 0, NULL);
    return true;
}

/* Inspects the unfinished messages as they are, and frees libhtp's parser. */
static void close_htp(struct http_parser *parser)
{
    end_side(parser, IDS_TO_SERVER, IDS_HTTP_CUT);
    end_side(parser, IDS_TO_CLIENT, IDS_HTTP_CUT);
    parser->first_number += htp_list_size(slots_of(parser));
    htp_connp_destroy_all(parser->htp);
    parser->htp = NULL;
    parser->freed = parser->head_bytes = 0;
}

static void give_up(struct http_parser *parser)
{
    struct http_side *side = &parser->sides[parser->call->direction - 1];
    ids_call_count(parser->call, IDS_COUNT_PARSER_ERRORS, 1);
    parser->call->inspector->long_header |= side->header_lines > IDS_HTTP_MAX_FIELDS;
    side->body.broken = true;
    parser->lost = true;
    close_htp(parser);
}

/* Frees the transactions that are over. Returns whether the parser is due to be replaced. */
static bool tidy(struct http_parser *parser)
{
    size_t count = htp_list_size(slots_of(parser));
    for (; parser->freed < count; parser->freed++) {
        htp_tx_t *tx = htp_list_get(slots_of(parser), parser->freed);
        if (tx == htp_connp_get_in_tx(parser->htp) || tx == htp_connp_get_out_tx(parser->htp) ||
            tx == parser->sides[0].tx || tx == parser->sides[1].tx || htp_tx_destroy(tx) != HTP_OK)
            break;
        parser->head_bytes -= parser->head_bytes / (count - parser->freed);
    }
    return count > RENEW_SLOTS + (parser->freed < count ? RENEW_SLOTS : 0) ||
           parser->head_bytes > RENEW_HEAD_BYTES;
}

/* Returns how many bytes libhtp took. It leaves those that follow a CONNECT until the answer. */
static size_t feed_slice(struct http_parser *parser, const uint8_t *bytes, size_t len)
{
    bool request = parser->call->direction == IDS_TO_SERVER;
    parser->had_body = false;
    int status = (request ? htp_connp_req_data : htp_connp_res_data)(parser->htp, NULL, bytes, len);
    bool restarts = parser->call->connection->restarts;
    if (status == HTP_STREAM_DATA_OTHER || restarts)
        len = MIN(len, (request ? htp_connp_req_data_consumed
                                : htp_connp_res_data_consumed)(parser->htp));
    parser->head_bytes += parser->had_body || !bytes ? 0 : len;
    if (!restarts &&
        (status == HTP_STREAM_ERROR || status == HTP_STREAM_TUNNEL ||
         parser->head_bytes > MAX_HEAD_BYTES || htp_list_size(slots_of(parser)) > MAX_SLOTS))
        give_up(parser);
    return len;
}

/* ---- The interface ---- */

static struct http_parser *enter(const struct ids_call *call)
{
    struct http_parser *parser = call->connection->parser;
    parser->call = call;
    return parser;
}

static size_t feed(const struct ids_call *call, struct span bytes)
{
    struct http_parser *parser = enter(call);
    parser->lost &= !(call->direction == IDS_TO_SERVER && ids_http_starts_request(bytes));
    call->inspector->skipped_http |= parser->lost;
    size_t taken = 0;
    for (bool due = false; taken < bytes.len && !call->inspector->failure;) {
        if (parser->lost || (!parser->htp && !open_htp(parser)))
            return bytes.len;
        /* Going on line by line finds the end of a message, where the parser can be replaced. */
        struct span slice = span_head(span_from(bytes, taken), SLICE_BYTES);
        slice = due ? span_head(slice, span_find(slice, '\n') + 1) : slice;
        size_t step = feed_slice(parser, slice.data, slice.len);
        taken += step;
        if (step < slice.len || call->connection->restarts)
            break;
        due = parser->htp && tidy(parser);
        if (due && !parser->sides[0].tx && !parser->sides[1].tx) {
            close_htp(parser);
            due = false;
        }
    }
    return call->inspector->failure ? bytes.len : taken;
}

static void pause_side(const struct ids_call *call, bool flush)
{
    struct http_parser *parser = enter(call);
    const struct http_side *side = &parser->sides[call->direction - 1];
    if (side->has_head && (!side->head_inspected || (flush && ids_http_body_is_due(&side->body))))
        inspect_side(parser, call->direction, IDS_HTTP_GROWING, flush);
}

/* libhtp can step over a gap in a body of known length. After any other, the next request is the
 * first place where the framing is known again. */
static void gap(const struct ids_call *call, size_t len)
{
    struct http_parser *parser = enter(call);
    const struct http_side *side = &parser->sides[call->direction - 1];
    if (!parser->htp)
        return;
    parser->had_body = false;
    if (side->has_head)
        feed_slice(parser, NULL, len);
    if (parser->htp && !parser->had_body && side->tx)
        give_up(parser);
}

static void close_side(const struct ids_call *call)
{
    struct http_parser *parser = enter(call);
    struct http_side *side = &parser->sides[call->direction - 1];
    bool restarts = call->connection->restarts;
    /* libhtp keeps the last line of a header until it knows that no other continues it. */
    for (int i = 0; i < 2 && !restarts && side->tx && !side->interim.len && !side->has_head; i++)
        feed_slice(parser, (const uint8_t *)"\n", 1);
    if (parser->htp && !restarts)
        (call->direction == IDS_TO_SERVER ? htp_connp_req_close : htp_connp_close)(parser->htp,
                                                                                   NULL);
    end_side(parser, call->direction, IDS_HTTP_CUT);
}

static size_t held_bytes(const void *state)
{
    const struct http_parser *parser = state;
    size_t bytes = HEAD_FACTOR * parser->head_bytes;
    if (parser->htp)
        bytes +=
            PARSER_BYTES + (htp_list_size(slots_of(parser)) - parser->freed) * TRANSACTION_BYTES;
    for (size_t i = 0; i < ARRAY_LEN(parser->sides); i++)
        bytes += parser->sides[i].header.capacity + parser->sides[i].body.bytes.capacity;
    return bytes;
}

static void fini(void *state)
{
    struct http_parser *parser = state;
    parser->sides[0].finished = parser->sides[1].finished = true;
    if (parser->htp)
        close_htp(parser);
}

const struct ids_parser_ops ids_http_parser = {
    .size = sizeof(struct http_parser),
    .feed = feed,
    .pause = pause_side,
    .gap = gap,
    .close = close_side,
    .bytes = held_bytes,
    .fini = fini,
};
