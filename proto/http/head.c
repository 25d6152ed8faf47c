/* http-parser is given one whole line at a time, so each of its callbacks has a whole name or
 * value. It tolerates forms that two programs may frame differently, such as a space before a colon
 * or a folded line. Those are refused here first, as RFC 9112 asks. */
#include "proto/http/exchange.h"

static struct http_range range_of(const struct http_exchange *exchange, const char *at, size_t len)
{
    return (struct http_range){(size_t)(at - exchange->frame.message.header.data), len};
}

static int on_target(http_parser *parser, const char *at, size_t len)
{
    struct http_exchange *exchange = parser->data;
    exchange->target = range_of(exchange, at, len);
    return 0;
}

static int on_field(http_parser *parser, const char *at, size_t len)
{
    struct http_exchange *exchange = parser->data;
    exchange->field = range_of(exchange, at, len);
    return 0;
}

static void add_codings(struct http_exchange *exchange, struct decoder_codings *codings,
                        struct span list, enum http_status status)
{
    struct riffle_error err;
    if (decoder_codings_add(codings, list, &err) != RIFFLE_OK)
        http_refuse(exchange, status, err.message);
}

static void add_transfer_codings(struct http_exchange *exchange, struct span list)
{
    exchange->has_transfer_coding = true;
    while (list.len) {
        size_t len = span_find(list, ',');
        struct span name = span_trim(span_head(list, len));
        list = span_from(list, len + 1);
        if (name.len && exchange->chunked)
            http_refuse(exchange, HTTP_STATUS_BAD_REQUEST,
                        "chunked must be the last transfer coding");
        else if (span_is(name, "chunked"))
            exchange->chunked = true;
        else
            add_codings(exchange, &exchange->transfer_codings, name, HTTP_STATUS_NOT_IMPLEMENTED);
    }
}

static int on_value(http_parser *parser, const char *at, size_t len)
{
    struct http_exchange *exchange = parser->data;
    struct span name = http_text(exchange, exchange->field);
    struct span value = span_trim((struct span){(const uint8_t *)at, len});
    if (span_is(name, "transfer-encoding"))
        add_transfer_codings(exchange, value);
    else if (span_is(name, "content-encoding"))
        add_codings(exchange, &exchange->content_codings, value,
                    HTTP_STATUS_UNSUPPORTED_MEDIA_TYPE);
    else if (span_is(name, "expect") && span_is(value, "100-continue"))
        exchange->expects_continue = parser->http_minor > 0;
    else if (span_is(name, "expect"))
        http_refuse(exchange, HTTP_STATUS_EXPECTATION_FAILED, "only 100-continue can be expected");
    return 0;
}

static int on_head_complete(http_parser *parser)
{
    struct http_exchange *exchange = parser->data;
    exchange->has_length = parser->flags & F_CONTENTLENGTH;
    exchange->length = exchange->has_length ? parser->content_length : 0;
    if (exchange->has_transfer_coding &&
        (exchange->has_length || !exchange->chunked || !parser->http_minor))
        http_refuse(exchange, HTTP_STATUS_BAD_REQUEST,
                    "Transfer-Encoding needs HTTP/1.1, chunked at its end, and no Content-Length");
    exchange->frame.message.last = !http_should_keep_alive(parser);
    exchange->head_complete = !exchange->frame.message.fault.code;
    http_parser_pause(parser, 1); /* The body is the codec's. */
    return 0;
}

/* The line comes without its end, and is not the first. */
static bool check_field_line(struct http_exchange *exchange, struct span line)
{
    size_t colon = span_find(line, ':');
    bool is_token = colon > 0 && colon < line.len;
    for (size_t i = 0; i < colon; i++)
        is_token &= line.data[i] > ' ';
    return !line.len || is_token ||
           http_refuse(exchange, HTTP_STATUS_BAD_REQUEST,
                       "a header line must start with a name and a colon, with no space before");
}

static void parse_line(struct http_exchange *exchange, struct span whole, bool first)
{
    static const http_parser_settings settings = {.on_url = on_target,
                                                  .on_header_field = on_field,
                                                  .on_header_value = on_value,
                                                  .on_headers_complete = on_head_complete};
    http_parser *parser = &exchange->parser;
    struct span line = span_head(whole, whole.len - 1);
    line.len -= line.len && line.data[line.len - 1] == '\r';
    if (span_find(line, '\r') < line.len || span_find(line, '\0') < line.len) {
        http_refuse(exchange, HTTP_STATUS_BAD_REQUEST, "a header line holds a CR or a NUL");
        return;
    }
    if (!first && !check_field_line(exchange, line))
        return;
    http_parser_execute(parser, &settings, (const char *)whole.data, whole.len);
    enum http_errno error = HTTP_PARSER_ERRNO(parser);
    if (error != HPE_OK && error != HPE_PAUSED)
        fault_set(&exchange->frame.message.fault, FAULT_BAD_REQUEST, "malformed HTTP: %s",
                  http_errno_description(error));
    else if (first && parser->http_major != 1)
        http_refuse(exchange, HTTP_STATUS_HTTP_VERSION_NOT_SUPPORTED, "use HTTP/1.1 or HTTP/1.0");
    else if (!line.len && !exchange->head_complete)
        http_refuse(exchange, HTTP_STATUS_BAD_REQUEST, "malformed HTTP: the head is incomplete");
}

size_t http_head_feed(struct http_exchange *exchange, struct span in, size_t max_line)
{
    struct message *message = &exchange->frame.message;
    struct buffer *head = &message->header;
    assert(in.len && !exchange->head_complete && !message->fault.code);
    if (!head->len) {
        http_parser_init(&exchange->parser, HTTP_REQUEST);
        exchange->parser.data = exchange;
        /* A client of another protocol may never send a line end. */
        if (in.data[0] < 'A' || in.data[0] > 'Z')
            return http_refuse(exchange, HTTP_STATUS_BAD_REQUEST,
                               "this address speaks HTTP, and a request starts with a method");
    }
    size_t most = MIN(max_line, HTTP_MAX_HEAD_BYTES);
    in = span_head(in, span_find(in, '\n') + 1);
    if (head->len + in.len > most) {
        exchange->status = HTTP_STATUS_REQUEST_HEADER_FIELDS_TOO_LARGE;
        return fault_set(
            &message->fault, FAULT_TOO_LARGE,
            "the head of a request may take %zu bytes, which is at most 64 KiB (max_line)", most);
    }
    buffer_bytes(head, in.data, in.len);
    if (head->failed)
        return fault_nomem(&message->fault);
    if (in.data[in.len - 1] == '\n') {
        struct http_range line = {exchange->line_at, head->len - exchange->line_at};
        exchange->line_at = head->len;
        parse_line(exchange, http_text(exchange, line), !line.at);
    }
    return in.len;
}
