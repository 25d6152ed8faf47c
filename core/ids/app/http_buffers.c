/* The buffers of a transaction that libhtp has parsed, and of a URI alone. */
#include <pthread.h>

#include "core/ids/app/http_htp.h"

enum {
    MAX_LINE_BYTES = 1 << 20 /* Of a line that libhtp keeps between two calls. */
};

static htp_cfg_t *uri_config; /* Only read once it is made. NULL when there was no memory for it. */
static pthread_once_t configured = PTHREAD_ONCE_INIT;

/* Bodies are decoded in http_body.c, since libhtp passes compressed bytes on in silence when it
 * runs short of time. Its log is off, since it would grow for as long as a connection lasts. */
htp_cfg_t *ids_htp_config_new(void)
{
    htp_cfg_t *config = htp_config_create();
    if (!config)
        return NULL;
    htp_config_set_server_personality(config, HTP_SERVER_IDS);
    htp_config_set_convert_lowercase(config, HTP_DECODER_URL_PATH, 0);
    htp_config_set_plusspace_decode(config, HTP_DECODER_URLENCODED, 0);
    htp_config_set_allow_space_uri(config, 1);
    htp_config_set_parse_request_cookies(config, 0);
    htp_config_set_parse_request_auth(config, 0);
    htp_config_set_request_decompression(config, 0);
    htp_config_set_response_decompression(config, 0);
    htp_config_set_field_limits(config, MAX_LINE_BYTES, MAX_LINE_BYTES);
    htp_config_set_log_level(config, HTP_LOG_NONE);
    return config;
}

static void configure(void)
{
    uri_config = ids_htp_config_new();
}

static void add_part(struct ids_message *message, unsigned buffer, const bstr *text)
{
    if (text)
        ids_message_add(message, buffer, span_of_bstr(text));
}

/* The path as libhtp normalises it, then the query with its escapes decoded once. */
static void add_normal_uri(struct ids_message *message, const htp_tx_t *tx)
{
    const htp_uri_t *uri = tx->parsed_uri;
    bstr *decoded = NULL;
    if (span_find(span_of_bstr(uri->query), '%') < span_of_bstr(uri->query).len) {
        uint64_t flags = 0;
        decoded = bstr_dup(uri->query);
        message->arena.failed |= !decoded;
        if (decoded)
            htp_urldecode_inplace(tx->cfg, HTP_DECODER_URLENCODED, decoded, &flags);
    }
    const struct span parts[] = {
        span_of_bstr(uri->path),
        span_of(uri->query ? "?" : ""),
        span_of_bstr(decoded ? decoded : uri->query),
        span_of(uri->fragment ? "#" : ""),
        span_of_bstr(uri->fragment),
    };
    ids_message_join(message, IDS_HTTP_URI, parts, ARRAY_LEN(parts));
    bstr_free(decoded);
    if (tx->parsed_uri_raw && tx->parsed_uri_raw->hostname)
        ids_message_copy(message, IDS_HTTP_HOST_RAW, span_of_bstr(tx->parsed_uri_raw->hostname));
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

void ids_http_add_uri(struct ids_message *message, struct span method, struct span target)
{
    if (is_normal(target)) {
        ids_message_add(message, IDS_HTTP_URI, target);
        return;
    }
    pthread_once(&configured, configure);
    htp_connp_t *parser = uri_config ? htp_connp_create(uri_config) : NULL;
    htp_tx_t *tx = parser ? htp_connp_tx_create(parser) : NULL;
    if (!tx ||
        htp_tx_req_set_uri(tx, (const char *)target.data, target.len, HTP_ALLOC_COPY) != HTP_OK) {
        message->arena.failed = true;
    } else {
        htp_tx_req_set_method_number(tx, span_is(method, "CONNECT") ? HTP_M_CONNECT : HTP_M_GET);
        if (htp_tx_state_request_line(tx) == HTP_OK && tx->parsed_uri)
            add_normal_uri(message, tx);
    }
    htp_connp_destroy_all(parser);
}

/* Adds http.start: the first line and the header fields. */
static void add_start(struct ids_message *message, const bstr *line,
                      const struct ids_http_field *fields, size_t count)
{
    struct span *parts = arena_alloc(&message->arena, (4 * count + 2) * sizeof *parts), *at = parts;
    if (!parts)
        return;
    *at++ = span_of_bstr(line);
    for (size_t i = 0; i < count; i++) {
        *at++ = span_of("\r\n");
        *at++ = fields[i].name;
        *at++ = span_of(": ");
        *at++ = fields[i].value;
    }
    *at++ = span_of("\r\n\r\n");
    ids_message_join(message, IDS_HTTP_START, parts, (size_t)(at - parts));
}

static void add_request_line(struct ids_message *message, const htp_tx_t *tx)
{
    add_part(message, IDS_HTTP_REQUEST_LINE, tx->request_line);
    add_part(message, IDS_HTTP_METHOD, tx->request_method);
    add_part(message, IDS_HTTP_URI_RAW, tx->request_uri);
    add_part(message, IDS_HTTP_PROTOCOL, tx->request_protocol);
    if (tx->parsed_uri)
        add_normal_uri(message, tx);
}

static void add_status_line(struct ids_message *message, const htp_tx_t *tx)
{
    add_part(message, IDS_HTTP_RESPONSE_LINE, tx->response_line);
    add_part(message, IDS_HTTP_PROTOCOL, tx->response_protocol);
    add_part(message, IDS_HTTP_STAT_CODE, tx->response_status);
    add_part(message, IDS_HTTP_STAT_MSG, tx->response_message);
}

const struct ids_http_field *ids_htp_add_head(struct ids_message *message, const htp_tx_t *tx,
                                              size_t *count)
{
    bool request = message->flow.direction == IDS_TO_SERVER;
    (request ? add_request_line : add_status_line)(message, tx);
    const htp_table_t *table = request ? tx->request_headers : tx->response_headers;
    struct ids_http_field *fields =
        arena_alloc(&message->arena, htp_table_size(table) * sizeof *fields);
    *count = fields ? htp_table_size(table) : 0;
    for (size_t i = 0; i < *count; i++) {
        const htp_header_t *field = htp_table_get_index(table, i, NULL);
        fields[i] =
            (struct ids_http_field){span_of_bstr(field->name), span_of_bstr(field->value), false};
    }
    ids_http_add_fields(message, fields, *count);
    const bstr *line = request ? tx->request_line : tx->response_line;
    if (line)
        add_start(message, line, fields, *count);
    /* libhtp has no host name for a request whose header is unfinished or refused. */
    struct span host = tx->request_hostname ? span_of_bstr(tx->request_hostname)
                                            : ids_message_get(message, IDS_HTTP_HOST_RAW);
    if (request && host.data &&
        (tx->request_hostname || tx->request_progress <= HTP_REQUEST_HEADERS))
        ids_http_add_host(message, host);
    return fields;
}
