/* A message that is clean gets 204, or is sent back unchanged if the client has kept no copy. Any
 * other is replaced by an HTTP 403, also when its body could not be inspected: a proxy may be set
 * to pass a message on after an ICAP error, and that would be a false "clean". */
#include <inttypes.h>

#include "proto/icap/transaction.h"
#include "proto/threat.h"

enum {
    PREVIEW_BYTES = 4096,
    SQUID_PIPE_BYTES = 64 << 10,
};

/* Begins a head. The ISTag changes with the rules, so that a proxy drops what it has cached. */
static void put_status(const struct icap_transaction *transaction,
                       const struct icap_service *service, const char *status, uint64_t generation,
                       struct buffer *out)
{
    buffer_format(out, "ICAP/1.0 %s\r\nISTag: \"%" PRIx64 "-%" PRIu64 "\"\r\n", status,
                  service->instance, generation);
    if (transaction->message.last)
        buffer_text(out, "Connection: close\r\n");
}

static void put_no_content(struct buffer *out)
{
    buffer_text(out, "Encapsulated: null-body=0\r\n\r\n");
}

static void put_chunk(const char *bytes, size_t len, struct buffer *out)
{
    assert(len);
    buffer_format(out, "%zx\r\n", len);
    buffer_bytes(out, bytes, len);
    buffer_text(out, "\r\n");
}

static void put_last_chunk(struct buffer *out)
{
    buffer_text(out, "0\r\n\r\n");
}

/* Appends text that may quote the client, as printable ASCII. */
static void put_printable(const char *text, struct buffer *out)
{
    for (; *text; text++)
        buffer_bytes(out, *text >= ' ' && *text <= '~' ? text : "?", 1);
}

/* Ends a head whose status is 200, and follows it with the HTTP head as it came. */
static void put_same_head(const struct icap_transaction *transaction, struct buffer *out)
{
    const char *part = transaction->method == ICAP_REQMOD ? "req" : "res";
    struct span head = icap_http_head(transaction);
    buffer_text(out, "Encapsulated: ");
    if (transaction->has_head)
        buffer_format(out, "%s-hdr=0, ", part);
    buffer_format(out, "%s-body=%zu\r\n\r\n", transaction->has_body ? part : "null", head.len);
    buffer_bytes(out, head.data, head.len);
}

/* Follows the reply with what has not yet been sent of the body, as one chunk. */
static void put_same_body(struct icap_transaction *transaction, struct buffer *out)
{
    struct message *message = &transaction->message;
    struct buffer *body = &message->payload;
    if (!body->len) {
        if (transaction->has_body)
            put_last_chunk(out);
        return;
    }
    assert(transaction->sent < body->len);
    body->len -= transaction->sent;
    if (transaction->sent)
        memmove(body->data, body->data + transaction->sent, body->len);
    buffer_format(out, "%zx\r\n", body->len);
    message->echoes_payload = true;
    buffer_text(&message->after_payload, "\r\n");
    put_last_chunk(&message->after_payload);
    out->failed |= message->after_payload.failed;
}

/* Squid stops reading a download whenever its pipe to the service fills, and starts again only when
 * it has something to pass to its own client. So when it falls silent after that much, it is sent
 * the HTTP head, and on later occasions one byte of the body each time. The rest waits for the
 * verdict. The generation is not known yet, so the ISTag has none. */
void icap_write_early(struct icap_transaction *transaction, const struct icap_service *service)
{
    struct message *message = &transaction->message;
    size_t burst = message->payload.len - transaction->paused_at;
    if (transaction->method != ICAP_RESPMOD || transaction->allows_204 || transaction->in_preview ||
        burst < (transaction->is_answering ? SQUID_PIPE_BYTES / 2 : SQUID_PIPE_BYTES - 1024))
        return;
    transaction->paused_at = message->payload.len;
    if (transaction->is_answering) {
        put_chunk(message->payload.data + transaction->sent++, 1, &message->interim);
        return;
    }
    transaction->is_answering = true;
    put_status(transaction, service, "200 OK", 0, &message->interim);
    put_same_head(transaction, &message->interim);
}

/* Ends a response that was begun early, without the rest of its body. The proxy's client must see
 * that it was cut short, which without a Content-Length only a broken connection shows. Squid
 * suspends a service that has closed on it ten times, but does not count a reset. */
static void cut_short(struct icap_transaction *transaction, struct buffer *out)
{
    if (transaction->has_length)
        put_last_chunk(out);
    else
        transaction->message.last = transaction->message.resets = true;
}

/* Ends a head whose status is 200, and follows it with a page in place of the message. */
static void put_block_page(const char *name, const char *why, struct buffer *out)
{
    struct buffer head = {0}, page = {0};
    buffer_text(&page, "Blocked by riffle: ");
    put_printable(why, &page);
    buffer_format(&page, " (%s).\n", name);
    buffer_format(&head,
                  "HTTP/1.1 403 Forbidden\r\nContent-Type: text/plain\r\nContent-Length: %zu\r\n"
                  "X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n\r\n",
                  page.len);
    buffer_format(out,
                  "X-Infection-Found: Type=0; Resolution=2; Threat=%s;\r\nX-Virus-ID: %s\r\n"
                  "Encapsulated: res-hdr=0, res-body=%zu\r\n\r\n",
                  name, name, head.len);
    if (head.failed || page.failed) {
        out->failed = true;
    } else {
        buffer_bytes(out, head.data, head.len);
        put_chunk(page.data, page.len, out);
        put_last_chunk(out);
    }
    buffer_fini(&page);
    buffer_fini(&head);
}

static const char *status_of_fault(const struct icap_transaction *transaction)
{
    if (transaction->status)
        return transaction->status;
    switch (transaction->message.fault.code) {
    case FAULT_BAD_REQUEST:
    case FAULT_TOO_LARGE:
        return ICAP_BAD_REQUEST;
    case FAULT_FORBIDDEN:
        return "403 Forbidden";
    case FAULT_UNKNOWN_SET:
        return ICAP_NO_SERVICE;
    case FAULT_TIMEOUT:
        return "408 Request Timeout";
    case FAULT_OVERLOADED:
        return "503 Service Overloaded";
    default:
        return "500 Server Error";
    }
}

/* Whether the fault lies in the body, which whoever sent it through the proxy has chosen. */
static bool body_is_at_fault(const struct icap_transaction *transaction)
{
    enum fault_code code = transaction->message.fault.code;
    if (transaction->method == ICAP_OPTIONS || !transaction->has_body)
        return false;
    if (transaction->body_failed || code == FAULT_TOO_LARGE)
        return transaction->message.announced;
    return transaction->received && (code == FAULT_BAD_REQUEST || code == FAULT_TIMEOUT);
}

static void put_fault(struct icap_transaction *transaction, const struct icap_service *service,
                      struct buffer *out)
{
    const char *why = transaction->message.fault.error.message;
    if (transaction->is_answering) {
        cut_short(transaction, out);
    } else if (body_is_at_fault(transaction)) {
        put_status(transaction, service, "200 OK", 0, out);
        put_block_page(THREAT_LIMIT, why, out);
    } else {
        put_status(transaction, service, status_of_fault(transaction), 0, out);
        buffer_text(out, "X-Error: ");
        put_printable(why, out);
        buffer_text(out, "\r\n");
        put_no_content(out);
    }
}

static void put_options(struct buffer *out)
{
    buffer_format(out,
                  "Methods: RESPMOD, REQMOD\r\nService: riffle " RIFFLE_VERSION "\r\n"
                  "Options-TTL: 60\r\nAllow: 204\r\nPreview: %d\r\nTransfer-Preview: *\r\n",
                  PREVIEW_BYTES);
    put_no_content(out);
}

void icap_write_response(struct icap_transaction *transaction, const struct icap_service *service,
                         const struct response *response, struct buffer *out)
{
    if (transaction->message.fault.code) {
        put_fault(transaction, service, out);
        return;
    }
    bool is_options = transaction->method == ICAP_OPTIONS;
    struct threat threat = {0};
    if (transaction->has_body && !is_options)
        threat = threat_of(response);
    bool blocks = threat.kind == THREAT_MATCH || (threat.kind && !service->allow_incomplete);
    if (transaction->is_answering) {
        if (blocks)
            cut_short(transaction, out);
        else
            put_same_body(transaction, out);
        return;
    }

    bool unchanged = !is_options && !blocks && transaction->allows_204;
    put_status(transaction, service, unchanged ? "204 No Content" : "200 OK", response->generation,
               out);
    if (threat.kind && !blocks)
        buffer_format(out, "X-Incomplete: %s\r\n", threat.name);
    if (is_options) {
        put_options(out);
    } else if (blocks) {
        put_block_page(threat.name,
                       threat.kind == THREAT_MATCH ? "it matches a rule"
                                                   : "not all of it could be inspected",
                       out);
    } else if (unchanged) {
        put_no_content(out);
    } else {
        put_same_head(transaction, out);
        put_same_body(transaction, out);
    }
}
