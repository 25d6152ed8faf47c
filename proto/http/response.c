/* The body is written first, since the head gives its length, and the head is then put before it.
 */
#include <time.h>

#include "proto/http/exchange.h"
#include "proto/http/prometheus.h"

static enum http_status status_of(enum fault_code code)
{
    switch (code) {
    case FAULT_NONE:
        return HTTP_STATUS_OK;
    case FAULT_UNKNOWN_SET:
        return HTTP_STATUS_NOT_FOUND;
    case FAULT_TOO_LARGE:
        return HTTP_STATUS_PAYLOAD_TOO_LARGE;
    case FAULT_FORBIDDEN:
        return HTTP_STATUS_FORBIDDEN;
    case FAULT_TIMEOUT:
        return HTTP_STATUS_REQUEST_TIMEOUT;
    case FAULT_OVERLOADED:
        return HTTP_STATUS_SERVICE_UNAVAILABLE;
    case FAULT_IO_ERROR:
    case FAULT_NO_DEVICE:
        return HTTP_STATUS_INTERNAL_SERVER_ERROR;
    default:
        return HTTP_STATUS_BAD_REQUEST;
    }
}

/* Returns the body's type. */
static const char *write_body(const struct http_exchange *exchange, const struct response *response,
                              struct buffer *out)
{
    const struct frame *frame = &exchange->frame;
    enum op op = frame->message.announced;
    if (frame->message.fault.code) {
        reply_fault(out, &frame->id, &frame->message.fault);
    } else if (op == OP_SCAN) {
        reply_response(out, &frame->id, op, response);
    } else if (op == OP_METRICS) {
        prometheus_write(out, response->stats);
        return "text/plain; version=0.0.4; charset=utf-8";
    } else {
        buffer_format(out, "%s\n", response->trouble ? response->trouble : "ok");
        return "text/plain; charset=utf-8";
    }
    return "application/json";
}

/* The daemon never sets a locale, so the names of days and months are English. */
static void write_date(struct buffer *head)
{
    char text[64];
    struct tm now;
    if (gmtime_r(&(time_t){time(NULL)}, &now))
        buffer_bytes(head, text,
                     strftime(text, sizeof text, "Date: %a, %d %b %Y %H:%M:%S GMT\r\n", &now));
}

static void write_head(const struct http_exchange *exchange, enum http_status status,
                       const char *type, size_t len, struct buffer *head)
{
    buffer_format(head,
                  HTTP_RESPONSE_START "%d %s\r\nContent-Type: %s\r\nContent-Length: %zu\r\n"
                                      "X-Content-Type-Options: nosniff\r\n",
                  (int)status, http_status_str(status), type, len);
    write_date(head);
    if (exchange->allow)
        buffer_format(head, "Allow: %s\r\n", exchange->allow);
    if (status == HTTP_STATUS_UNSUPPORTED_MEDIA_TYPE)
        buffer_text(head, "Accept-Encoding: gzip, deflate, br, zstd\r\n");
    if (exchange->frame.message.last)
        buffer_text(head, "Connection: close\r\n");
    else if (!exchange->parser.http_minor)
        buffer_text(head, "Connection: keep-alive\r\n");
    buffer_text(head, "\r\n");
}

void http_write_response(struct http_exchange *exchange, const struct response *response,
                         struct buffer *out)
{
    enum http_status status = status_of(exchange->frame.message.fault.code);
    if (exchange->status || response->trouble)
        status = exchange->status ? exchange->status : HTTP_STATUS_SERVICE_UNAVAILABLE;
    size_t start = out->len;
    const char *type = write_body(exchange, response, out);
    struct buffer head = {0};
    write_head(exchange, status, type, out->len - start, &head);
    if (exchange->target.len && exchange->parser.method == HTTP_HEAD)
        out->len = start;
    out->failed |= head.failed;
    if (!out->failed && buffer_reserve(out, head.len)) {
        memmove(out->data + start + head.len, out->data + start, out->len - start);
        memcpy(out->data + start, head.data, head.len);
        out->len += head.len;
    }
    buffer_fini(&head);
}
