/* The paths, and the query of a scan. The query becomes the JSON object that a native request would
 * be, so both protocols have the same options and the same errors:
 *
 *     POST /v1/scan/words?count=true&tags=a,b
 *     {"op":"scan","set":"words","size":0,"count":true,"tags":["a","b"]} */
#include "proto/http/exchange.h"
#include "proto/native/request.h"

static const struct route {
    const char *path; /* If it ends with a slash, a set's name follows. */
    enum op op;
} routes[] = {
    {"/v1/scan/", OP_SCAN},
    {"/metrics", OP_METRICS},
    {"/healthz", OP_HEALTH},
    {"/readyz", OP_READY},
};

static struct http_range part_of(const struct http_exchange *exchange,
                                 const struct http_parser_url *url,
                                 enum http_parser_url_fields part)
{
    return (struct http_range){exchange->target.at + url->field_data[part].off,
                               url->field_data[part].len};
}

/* Also notes where the set's name and the query are. NULL when no route has the path. */
static const struct route *find_route(struct http_exchange *exchange)
{
    struct span target = http_text(exchange, exchange->target);
    struct http_parser_url url;
    http_parser_url_init(&url);
    if (http_parser_parse_url((const char *)target.data, target.len, false, &url) != 0)
        return NULL;
    struct http_range path = part_of(exchange, &url, UF_PATH);
    exchange->query = part_of(exchange, &url, UF_QUERY);
    for (const struct route *route = routes; route < routes + ARRAY_LEN(routes); route++) {
        size_t len = strlen(route->path);
        if ((route->path[len - 1] == '/' ? path.len >= len : path.len == len) &&
            memcmp(http_text(exchange, path).data, route->path, len) == 0) {
            exchange->set = (struct http_range){path.at + len, path.len - len};
            return route;
        }
    }
    return NULL;
}

void http_route(struct http_exchange *exchange)
{
    const struct route *route = find_route(exchange);
    enum http_method method = exchange->parser.method;
    if (!route) {
        http_refuse(exchange, HTTP_STATUS_NOT_FOUND,
                    "the paths are /v1/scan/SET, /metrics, /healthz and /readyz");
        return;
    }
    bool scans = route->op == OP_SCAN;
    if (scans ? method != HTTP_POST : method != HTTP_GET && method != HTTP_HEAD) {
        exchange->allow = scans ? "POST" : "GET, HEAD";
        http_refuse(exchange, HTTP_STATUS_METHOD_NOT_ALLOWED, scans ? "use POST" : "use GET");
    } else if (scans && !exchange->has_length && !exchange->chunked) {
        /* Such a body counts as empty, so whatever the client sends would pass for clean. */
        http_refuse(exchange, HTTP_STATUS_LENGTH_REQUIRED,
                    "a scan needs Content-Length or Transfer-Encoding: chunked");
        exchange->frame.message.last = true;
    } else {
        exchange->frame.message.announced = route->op;
    }
}

/* Undoes %XX and '+'. `out` has room for the text and a terminator. False if it holds a NUL. */
static bool unescape(struct span text, char *out)
{
    for (size_t i = 0; i < text.len; i++) {
        int c = text.data[i] == '+' ? ' ' : text.data[i];
        bool escaped = c == '%' && i + 2 < text.len;
        int high = escaped ? ascii_hex_value(text.data[i + 1]) : -1;
        int low = escaped ? ascii_hex_value(text.data[i + 2]) : -1;
        if (high >= 0 && low >= 0) {
            c = high << 4 | low;
            i += 2;
        }
        if (!c)
            return false;
        *out++ = (char)c;
    }
    *out = '\0';
    return true;
}

/* A value is JSON where it reads as JSON, and otherwise a string. */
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

/* The numbers go to the frame, as they do from a line, and leave an empty list. */
static json_t *read_sizes(const char *text, struct frame *frame, size_t max_batch)
{
    for (char *end;; text = end + 1) {
        uint64_t size = strtoull(text, &end, 10);
        if (!ascii_is_digit((uint8_t)*text) || (*end && *end != ','))
            return NULL;
        frame_add_size(frame, size, max_batch);
        if (!*end)
            return json_array();
    }
}

/* Adds one NAME=VALUE to the object. `text` has room for the pair and a terminator. */
static void read_pair(struct frame *frame, struct span pair, char *text, size_t max_batch,
                      json_t *root)
{
    struct fault *fault = &frame->message.fault;
    size_t equals = span_find(pair, '=');
    char *name = text, *value = text + equals + 1;
    if (!equals || equals == pair.len || !unescape(span_head(pair, equals), name) ||
        !unescape(span_from(pair, equals + 1), value)) {
        fault_set(fault, FAULT_BAD_REQUEST, "the query must be like count=true&report=first");
        return;
    }
    bool repeated = json_object_get(root, name);
    json_t *member = strcmp(name, "tags") == 0    ? split_tags(value)
                     : strcmp(name, "sizes") == 0 ? read_sizes(value, frame, max_batch)
                     : strcmp(name, "name") == 0  ? json_string(value)
                                                  : parse_value(value);
    if (json_object_set_new(root, name, member) != 0 || repeated)
        fault_set(fault, FAULT_BAD_REQUEST, "cannot use '%.64s' in the query", name);
}

static void read_scan(struct http_exchange *exchange, size_t max_batch, struct request *request)
{
    struct frame *frame = &exchange->frame;
    struct fault *fault = &frame->message.fault;
    struct span set = http_text(exchange, exchange->set);
    struct span query = http_text(exchange, exchange->query);
    json_t *root = json_pack("{s:s, s:s%, s:i}", "op", "scan", "set", (const char *)set.data,
                             set.len, "size", 0);
    char *text = malloc(query.len + 1);
    if (!root)
        fault_set(fault, FAULT_UNKNOWN_SET, "a set's name is " SET_NAME_RULE);
    if (!text)
        fault_nomem(fault);
    while (text && query.len && !fault->code) {
        size_t len = span_find(query, '&');
        read_pair(frame, span_head(query, len), text, max_batch, root);
        query = span_from(query, len + 1);
    }
    free(text);
    request_read(request, frame, root);
}

void http_read_request(struct http_exchange *exchange, size_t max_batch, struct request *request)
{
    const struct decoder_codings *transfer = &exchange->transfer_codings;
    request->op = exchange->frame.message.announced;
    if (request->op != OP_SCAN)
        return;
    read_scan(exchange, max_batch, request);
    /* The sender applies transfer codings after the content's own. */
    request->codings = exchange->content_codings;
    if (request->codings.count + transfer->count > DECODER_MAX_CODINGS) {
        fault_set(&exchange->frame.message.fault, FAULT_TOO_LARGE, "a body may have %d codings",
                  DECODER_MAX_CODINGS);
        return;
    }
    for (size_t i = 0; i < transfer->count; i++)
        request->codings.items[request->codings.count++] = transfer->items[i];
}
