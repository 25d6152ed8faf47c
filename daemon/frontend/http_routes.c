/* The paths that the HTTP service answers. A scan becomes the same call as on any other socket. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/keyvalq_struct.h>

#include "daemon/frontend/http_peer.h"
#include "daemon/runtime/clock.h"
#include "proto/http/prometheus.h"
#include "proto/native/native.h"
#include "proto/native/request.h"

#define SCAN_PATH "/v1/scan/"
#define JSON_TYPE "application/json"
#define TEXT_TYPE "text/plain; charset=utf-8"

int http_status_of(enum fault_code code)
{
    static const int statuses[FAULT_CODES] = {
        [FAULT_NONE] = 200,         [FAULT_BAD_REQUEST] = 400, [FAULT_UNKNOWN_SET] = 404,
        [FAULT_INVALID_RULE] = 400, [FAULT_TOO_LARGE] = 413,   [FAULT_FORBIDDEN] = 403,
        [FAULT_TIMEOUT] = 408,      [FAULT_OVERLOADED] = 503,  [FAULT_IO_ERROR] = 500,
        [FAULT_NO_DEVICE] = 500,    [FAULT_CANCELLED] = 400,
    };
    return statuses[code];
}

static void respond(const struct http_peer *peer, struct evhttp_request *request, int status,
                    const char *type, const struct buffer *body)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", type);
    evhttp_add_header(headers, "X-Content-Type-Options", "nosniff");
    if (peer->context->draining_since)
        evhttp_add_header(headers, "Connection", "close");
    size_t len = evhttp_request_get_command(request) == EVHTTP_REQ_HEAD ? 0 : body->len;
    if (body->failed ||
        (len && evbuffer_add(evhttp_request_get_output_buffer(request), body->data, len)))
        status = HTTP_SERVUNAVAIL;
    evhttp_send_reply(request, status, NULL, NULL);
}

static void respond_with_fault(const struct http_peer *peer, struct evhttp_request *request,
                               int status, enum fault_code code, const char *message)
{
    struct fault fault = {0};
    struct buffer body = {0};
    fault_set(&fault, code, "%s", message);
    reply_fault(&body, NULL, &fault);
    respond(peer, request, status, JSON_TYPE, &body);
    buffer_fini(&body);
}

static unsigned rights_of(const struct http_peer *peer)
{
    return access_rights(&peer->context->access, bufferevent_getfd(peer->stream),
                         bufferevent_openssl_get_ssl(peer->stream));
}

/* A value in a query is JSON where it reads as JSON, and otherwise a string. */
static json_t *parse_value(const char *text)
{
    json_t *value = json_loads(text, JSON_DECODE_ANY, NULL);
    return value ? value : json_string(text);
}

static json_t *split_tags(const char *text)
{
    json_t *list = json_array();
    for (size_t len;; text += len + 1) {
        len = strcspn(text, ",");
        if (json_array_append_new(list, json_stringn(text, len)) != 0) {
            json_decref(list);
            return NULL;
        }
        if (!text[len])
            return list;
    }
}

/* `sizes` goes to the frame, as it does from a line. */
static json_t *read_sizes(const char *text, struct call *call)
{
    struct frame *frame = frame_of(call->message);
    for (char *end;; text = end + 1) {
        size_t size = strtoull(text, &end, 10);
        if (!ascii_is_digit((uint8_t)*text) || (*end && *end != ','))
            return NULL;
        if (frame->size_count >= call->context->config->limits.max_batch)
            fault_set(call->fault, FAULT_TOO_LARGE, "a batch may hold %zu items (max_batch)",
                      frame->size_count);
        if (!ARRAY_RESERVE(frame->sizes, frame->size_capacity, frame->size_count + 1))
            return NULL;
        frame->sizes[frame->size_count++] = size;
        if (!*end)
            return json_array();
    }
}

static void read_query(struct call *call, const char *set, const char *query)
{
    struct fault *fault = call->fault;
    struct evkeyvalq pairs = TAILQ_HEAD_INITIALIZER(pairs);
    json_t *root = json_pack("{sssssi}", "op", "scan", "set", set, "size", 0);
    if (!root)
        fault_set(fault, FAULT_UNKNOWN_SET, "a set's name is " SET_NAME_RULE);
    if (query && evhttp_parse_query_str(query, &pairs) != 0)
        fault_set(fault, FAULT_BAD_REQUEST, "the query must be like count=true&report=first");
    struct evkeyval *pair;
    TAILQ_FOREACH(pair, &pairs, next)
    {
        bool repeated = json_object_get(root, pair->key);
        json_t *value = strcmp(pair->key, "tags") == 0    ? split_tags(pair->value)
                        : strcmp(pair->key, "sizes") == 0 ? read_sizes(pair->value, call)
                                                          : parse_value(pair->value);
        if (json_object_set_new(root, pair->key, value) != 0 || repeated)
            fault_set(fault, FAULT_BAD_REQUEST, "cannot use '%.64s' in the query", pair->key);
    }
    evhttp_clear_headers(&pairs);
    frame_of(call->message)->root = root;
    call->message->complete = true;
}

static void run_scan(struct loop_task *task)
{
    struct call *call = call_of(task);
    struct evbuffer *body = ((struct http_peer *)call->owner)->body;
    struct buffer *payload = &call->message->payload;
    for (size_t len; !call->fault->code && (len = evbuffer_get_length(body));) {
        if (buffer_reserve(payload, len))
            payload->len +=
                (size_t)evbuffer_remove(body, payload->data + payload->len, MIN(len, 1 << 20));
        else
            fault_nomem(call->fault);
    }
    call_run(task);
}

/* libevent keeps a request that is not yet answered, even if its connection has closed. */
static void on_scan_done(struct loop_task *task)
{
    struct call *call = call_of(task);
    struct http_peer *peer = call->owner;
    respond(peer, peer->request, http_status_of(call->fault->code), JSON_TYPE, &call->reply);
    evbuffer_free(peer->body);
    peer->heard_at = clock_now();
    call_free(call, peer->heard_at);
    peer->call = NULL;
    http_peer_release(peer);
}

/* Reads the request that read_query() has left in the frame. */
static void parse_query(void *session, struct message *message, struct request *request)
{
    json_t *root = frame_of(message)->root;
    frame_of(message)->root = NULL;
    request_read(request, frame_of(message), root);
}

static void begin_scan(struct http_peer *peer, struct evhttp_request *request, const char *set)
{
    static struct codec_ops codec;
    if (!codec.parse) {
        codec = native_codec;
        codec.parse = parse_query;
    }
    struct context *context = peer->context;
    struct call *call = call_new(context, &codec);
    peer->body = call ? evbuffer_new() : NULL;
    if (!peer->body) {
        call_free(call, 0);
        respond_with_fault(peer, request, HTTP_SERVUNAVAIL, FAULT_OVERLOADED, "out of memory");
        return;
    }
    evbuffer_add_buffer(peer->body, evhttp_request_get_input_buffer(request));
    budget_hold(&context->budget, &call->held, evbuffer_get_length(peer->body));
    read_query(call, set, evhttp_uri_get_query(evhttp_request_get_evhttp_uri(request)));
    call->task = (struct loop_task){
        .run = run_scan, .done = on_scan_done, .loop = peer->listener->all->control};
    call->owner = peer;
    call->rights = rights_of(peer);
    call->received_at = peer->heard_at;
    peer->call = call;
    peer->request = request;
    workers_submit(context->workers, &call->task);
}

static void report_state(struct http_peer *peer, struct evhttp_request *request,
                         const char *trouble)
{
    struct buffer body = {0};
    buffer_format(&body, "%s\n", trouble ? trouble : "ok");
    respond(peer, request, trouble ? HTTP_SERVUNAVAIL : HTTP_OK, TEXT_TYPE, &body);
    buffer_fini(&body);
}

static void report_metrics(struct http_peer *peer, struct evhttp_request *request)
{
    struct buffer body = {0};
    struct stats *stats = peer->context->take_stats(peer->context);
    if (stats)
        prometheus_write(&body, stats);
    body.failed |= !stats;
    stats_free(stats);
    respond(peer, request, HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", &body);
    buffer_fini(&body);
}

void http_route(struct http_peer *peer, struct evhttp_request *request)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    enum evhttp_cmd_type method = evhttp_request_get_command(request);
    path = path ? path : "";
    bool scan = strncmp(path, SCAN_PATH, strlen(SCAN_PATH)) == 0;
    bool metrics = strcmp(path, "/metrics") == 0, health = strcmp(path, "/healthz") == 0;
    if (!scan && !metrics && !health && strcmp(path, "/readyz") != 0) {
        respond_with_fault(peer, request, HTTP_NOTFOUND, FAULT_BAD_REQUEST,
                           "the paths are /v1/scan/SET, /metrics, /healthz and /readyz");
    } else if (!(method & (scan ? EVHTTP_REQ_POST : EVHTTP_REQ_GET | EVHTTP_REQ_HEAD))) {
        evhttp_add_header(evhttp_request_get_output_headers(request), "Allow",
                          scan ? "POST" : "GET, HEAD");
        respond_with_fault(peer, request, HTTP_BADMETHOD, FAULT_BAD_REQUEST,
                           scan ? "use POST" : "use GET");
    } else if (scan) {
        begin_scan(peer, request, path + strlen(SCAN_PATH));
    } else if (metrics && rights_of(peer)) {
        report_metrics(peer, request);
    } else if (metrics) {
        respond_with_fault(peer, request, 403, FAULT_FORBIDDEN,
                           "/metrics needs the right to scan or administer, which [access] grants");
    } else if (health) {
        report_state(peer, request, peer->context->is_healthy(peer->context) ? NULL : "stuck");
    } else {
        report_state(peer, request, peer->context->draining_since ? "draining" : NULL);
    }
}
