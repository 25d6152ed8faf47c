/* Raw HTTP/1 through libhtp, Suricata's own parser, set as Suricata sets it. */
#include "proto/ids/http_message.h"

#include <htp/htp.h>
#include <pthread.h>

#include "core/base/error.h"

enum {
    MAX_FIELDS = 1024
};

/* What libhtp's callbacks collect while one message is parsed. */
struct http_parse {
    struct ids_message *message;
    struct buffer body, file;
    bool header_ends, in_upload;
};

static htp_cfg_t *config; /* Only read once it is made. NULL when there was no memory for it. */
static pthread_once_t configured = PTHREAD_ONCE_INIT;

static struct span span_of_bstr(const bstr *text)
{
    return text ? (struct span){bstr_ptr(text), bstr_len(text)} : span_of("");
}

static void add_part(struct ids_message *message, const char *buffer, const bstr *text)
{
    if (text)
        ids_message_copy(message, buffer, span_of_bstr(text));
}

/* libhtp forgets the line of a "100 Continue" afterwards. */
static int on_status_line(htp_tx_t *tx)
{
    struct ids_message *message =
        ((struct http_parse *)htp_connp_get_user_data(tx->connp))->message;
    add_part(message, "http.response_line", tx->response_line);
    add_part(message, "http.protocol", tx->response_protocol);
    add_part(message, "http.stat_code", tx->response_status);
    add_part(message, "http.stat_msg", tx->response_message);
    return HTP_OK;
}

static int on_body(htp_tx_data_t *piece)
{
    struct http_parse *context = htp_connp_get_user_data(piece->tx->connp);
    if (piece->data)
        buffer_bytes(&context->body, piece->data, piece->len);
    return HTP_OK;
}

/* libhtp gives this callback no context of its own. */
static _Thread_local struct http_parse *current_parse;

static void end_upload(struct http_parse *context)
{
    if (context->in_upload)
        ids_message_copy(context->message, "file.data", span_of_buffer(&context->file));
    context->in_upload = false;
    context->file.len = 0;
}

static int on_upload(htp_file_data_t *piece)
{
    struct http_parse *context = current_parse;
    if (!context || piece->file->source != HTP_FILE_MULTIPART)
        return HTP_OK;
    if (!context->in_upload)
        add_part(context->message, "file.name", piece->file->filename);
    context->in_upload = true;
    if (piece->data)
        buffer_bytes(&context->file, piece->data, piece->len);
    else
        end_upload(context);
    return HTP_OK;
}

/* Sets libhtp as Suricata's default configuration does, except that bodies are decompressed
 * here. */
static void configure(void)
{
    config = htp_config_create();
    if (!config)
        return;
    htp_config_set_server_personality(config, HTP_SERVER_IDS);
    htp_config_set_convert_lowercase(config, HTP_DECODER_URL_PATH, 0);
    htp_config_set_plusspace_decode(config, HTP_DECODER_URLENCODED, 0);
    htp_config_set_allow_space_uri(config, 1);
    htp_config_set_parse_request_cookies(config, 0);
    htp_config_set_parse_request_auth(config, 0);
    htp_config_set_request_decompression(config, 0);
    htp_config_set_response_decompression(config, 0);
    htp_config_set_field_limits(config, INT32_MAX, INT32_MAX);
    htp_config_set_log_level(config, HTP_LOG_ERROR);
    htp_config_register_multipart_parser(config);
    htp_config_register_response_line(config, on_status_line);
    htp_config_register_request_body_data(config, on_body);
    htp_config_register_response_body_data(config, on_body);
    htp_config_register_request_file_data(config, on_upload);
}

static htp_connp_t *parser_new(struct http_parse *context)
{
    pthread_once(&configured, configure);
    htp_connp_t *parser = config ? htp_connp_create(config) : NULL;
    if (parser) {
        htp_connp_set_user_data(parser, context);
        htp_connp_open(parser, NULL, 0, NULL, 0, NULL);
    }
    return parser;
}

static htp_list_t *transactions_of(htp_connp_t *parser)
{
    return htp_connp_get_connection(parser)->transactions;
}

/* The path as libhtp normalises it, then the query with its escapes decoded once. */
static void add_normal_uri(struct ids_message *message, htp_uri_t *uri)
{
    uint64_t flags = 0;
    if (uri->query)
        htp_urldecode_inplace(config, HTP_DECODER_URLENCODED, uri->query, &flags);
    const struct span parts[] = {
        span_of_bstr(uri->path),           span_of(uri->query ? "?" : ""), span_of_bstr(uri->query),
        span_of(uri->fragment ? "#" : ""), span_of_bstr(uri->fragment),
    };
    size_t len = 0;
    for (size_t i = 0; i < ARRAY_LEN(parts); i++)
        len += parts[i].len;
    uint8_t *text = arena_alloc(&message->arena, len);
    if (!text)
        return;
    for (size_t i = 0, at = 0; i < ARRAY_LEN(parts); at += parts[i++].len)
        memcpy(text + at, parts[i].data, parts[i].len);
    ids_message_add(message, (unsigned)ids_buffer_find(span_of("http.uri")),
                    (struct span){text, len});
}

/* Whether normalising would surely leave the URI as it is, which saves making a parser. */
static bool is_normal(struct span uri)
{
    for (size_t i = 1; i < uri.len; i++) {
        uint8_t c = uri.data[i];
        if (c == '%' || c == '\\' || c > '~' || (uri.data[i - 1] == '/' && (c == '/' || c == '.')))
            return false;
    }
    return uri.len && uri.data[0] == '/';
}

void http_message_add_uri(struct ids_message *message, struct span raw)
{
    if (is_normal(raw)) {
        ids_message_copy(message, "http.uri", raw);
        return;
    }
    htp_connp_t *parser = parser_new(NULL);
    htp_tx_t *tx = parser ? htp_connp_tx_create(parser) : NULL;
    if (!tx || htp_tx_req_set_uri(tx, (const char *)raw.data, raw.len, HTP_ALLOC_COPY) != HTP_OK) {
        message->arena.failed = true;
    } else {
        htp_tx_req_set_method_number(tx, HTP_M_GET);
        if (htp_tx_state_request_line(tx) == HTP_OK && tx->parsed_uri)
            add_normal_uri(message, tx->parsed_uri);
    }
    htp_connp_destroy_all(parser);
}

static struct span field_value(const htp_table_t *fields, const char *name)
{
    const htp_header_t *field = htp_table_get_c(fields, name);
    return span_of_bstr(field ? field->value : NULL);
}

static void add_fields(struct ids_message *message, const htp_table_t *table)
{
    size_t count = htp_table_size(table);
    struct http_field *fields = arena_alloc(&message->arena, count * sizeof *fields);
    if (!fields)
        return;
    for (size_t i = 0; i < count; i++) {
        const htp_header_t *field = htp_table_get_index(table, i, NULL);
        fields[i] = (struct http_field){span_of_bstr(field->name), span_of_bstr(field->value)};
    }
    http_message_add_fields(message, fields, count);
}

/* Adds http.header.raw, the header as it was sent. Returns false if it has too many lines. */
static bool add_raw_header(struct http_parse *context, struct span bytes)
{
    struct span rest = span_from(bytes, span_find(bytes, '\n') + 1), header = rest;
    size_t lines = 0;
    for (; rest.len && !context->header_ends; lines++) {
        size_t end = span_find(rest, '\n');
        context->header_ends = end == 0 || (end == 1 && rest.len > 1 && rest.data[0] == '\r');
        rest = span_from(rest, end + 1);
    }
    ids_message_copy(context->message, "http.header.raw", span_head(header, header.len - rest.len));
    return lines <= MAX_FIELDS;
}

/* Adds http.start: the first line and the header fields. */
static void add_start(struct ids_message *message, const bstr *line, const htp_table_t *table)
{
    struct buffer text = {0};
    buffer_bytes(&text, span_of_bstr(line).data, span_of_bstr(line).len);
    for (size_t i = 0; i < htp_table_size(table); i++) {
        const htp_header_t *field = htp_table_get_index(table, i, NULL);
        buffer_text(&text, "\r\n");
        buffer_bytes(&text, bstr_ptr(field->name), bstr_len(field->name));
        buffer_text(&text, ": ");
        buffer_bytes(&text, bstr_ptr(field->value), bstr_len(field->value));
    }
    buffer_text(&text, "\r\n\r\n");
    message->arena.failed |= text.failed;
    ids_message_copy(message, "http.start", span_of_buffer(&text));
    buffer_fini(&text);
}

static void add_request(struct ids_message *message, htp_tx_t *tx, struct span body)
{
    add_part(message, "http.request_line", tx->request_line);
    add_part(message, "http.method", tx->request_method);
    add_part(message, "http.uri.raw", tx->request_uri);
    add_part(message, "http.protocol", tx->request_protocol);
    if (tx->request_hostname)
        http_message_add_host(message, span_of_bstr(tx->request_hostname));
    if (tx->parsed_uri_raw)
        add_part(message, "http.host.raw", tx->parsed_uri_raw->hostname);
    if (tx->parsed_uri)
        add_normal_uri(message, tx->parsed_uri);
    if (!body.len)
        return;
    ids_message_copy(message, "http.request_body", body);
    /* A body that is not a form of several parts is a file, named by its path. */
    if (tx->request_mpartp)
        return;
    ids_message_copy(message, "file.data", body);
    if (tx->parsed_uri)
        add_part(message, "file.name", tx->parsed_uri->path);
}

static void add_response(struct ids_message *message, htp_tx_t *tx, struct span body)
{
    if (!body.len)
        return;
    ids_message_copy(message, "file.data", body);
    for (struct span rest = field_value(tx->response_headers, "content-disposition"); rest.len;) {
        struct span parameter = span_cut(&rest, ';');
        if (span_eat(&parameter, "filename="))
            ids_message_copy(message, "file.name", span_unquote(parameter));
    }
}

static enum riffle_code add_buffers(struct http_parse *context, htp_tx_t *tx,
                                    struct riffle_error *err)
{
    struct ids_message *message = context->message;
    bool request = message->flow.direction == IDS_TO_SERVER;
    const htp_table_t *fields = request ? tx->request_headers : tx->response_headers;
    enum riffle_code rc =
        http_message_inflate(&context->body, field_value(fields, "content-encoding"), err);
    if (rc != RIFFLE_OK)
        return rc;
    if (context->body.failed || context->file.failed)
        return error_nomem(err);
    (request ? add_request : add_response)(message, tx, span_of_buffer(&context->body));
    add_fields(message, fields);
    add_start(message, request ? tx->request_line : tx->response_line, fields);
    return RIFFLE_OK;
}

/* Feeds one message to a new parser. libhtp reads a response only after a request, so one is
 * made up for it; and a header that is cut short is given its end. */
static enum riffle_code parse(htp_connp_t *parser, struct http_parse *context, struct span bytes,
                              struct riffle_error *err)
{
    assert(bytes.len > 0);
    static const char any_request[] = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
    bool request = context->message->flow.direction == IDS_TO_SERVER;
    current_parse = context;
    if (!request)
        htp_connp_req_data(parser, NULL, any_request, sizeof any_request - 1);
    int (*feed)(htp_connp_t *, const htp_time_t *, const void *, size_t) =
        request ? htp_connp_req_data : htp_connp_res_data;
    int status = feed(parser, NULL, bytes.data, bytes.len);
    if (!context->header_ends)
        status = feed(parser, NULL, "\n\n", bytes.data[bytes.len - 1] == '\n' ? 1 : 2);
    htp_connp_close(parser, NULL);
    current_parse = NULL;
    end_upload(context);
    const htp_log_t *fault = htp_connp_get_last_error(parser);
    htp_list_t *transactions = transactions_of(parser);
    if (status == HTP_STREAM_ERROR || !htp_list_size(transactions))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "the HTTP message is malformed: %s",
                         fault ? fault->msg : "it cannot be parsed");
    if (htp_list_size(transactions) > 1)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "more follows the end of the HTTP message; send one at a time");
    return add_buffers(context, htp_list_get(transactions, 0), err);
}

static bool is_response(struct span bytes)
{
    return span_eat(&bytes, "HTTP/1.");
}

bool http_message_recognise(struct span bytes)
{
    struct span line = span_trim(span_head(bytes, span_find(bytes, '\n')));
    return is_response(line) || (line.len > 10 && span_is_space(line.data[line.len - 9]) &&
                                 is_response(span_from(line, line.len - 8)));
}

enum riffle_code http_message_read(struct ids_message *message, struct span bytes,
                                   struct riffle_error *err)
{
    while (bytes.len && span_is_space(bytes.data[0]))
        bytes = span_from(bytes, 1);
    if (!http_message_recognise(bytes))
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "expected an HTTP/1 request line or status line; send other bytes as the "
                         "buffer 'payload'");
    struct ids_flow *flow = &message->flow;
    enum ids_direction direction = is_response(bytes) ? IDS_TO_CLIENT : IDS_TO_SERVER;
    if (flow->direction && flow->direction != direction)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "flow.direction must be %s",
                         direction == IDS_TO_CLIENT ? "to_client for an HTTP response"
                                                    : "to_server for an HTTP request");
    flow->direction = direction;
    flow->app = flow->app ? flow->app : ids_app_of_flow(span_of("http"));
    flow->proto = flow->has_proto ? flow->proto : IDS_TCP;
    flow->has_proto = true;
    struct http_parse context = {.message = message};
    if (!add_raw_header(&context, bytes))
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "the HTTP header has over %d lines",
                         MAX_FIELDS);

    htp_connp_t *parser = parser_new(&context);
    enum riffle_code rc = parser ? parse(parser, &context, bytes, err) : error_nomem(err);
    htp_connp_destroy_all(parser);
    buffer_fini(&context.file);
    buffer_fini(&context.body);
    return rc;
}
