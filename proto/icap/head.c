/* A request looks like this. The offsets in Encapsulated count from the end of the ICAP head.
 *
 *     RESPMOD icap://scanner/secrets ICAP/1.0
 *     Allow: 204
 *     Encapsulated: req-hdr=0, res-hdr=35, res-body=78
 *
 *     GET /a HTTP/1.1 ...       35 bytes: the request, which is not looked at
 *     HTTP/1.1 200 OK ...       43 bytes: the response, which says how its body is encoded
 *     5 CR LF hello CR LF ...   the body, in chunks */
#include "proto/icap/transaction.h"

static bool refuse(struct icap_transaction *transaction, const char *status, const char *why)
{
    transaction->status = status;
    return fault_set(&transaction->message.fault, FAULT_BAD_REQUEST, "%s", why);
}

/* Splits off the first header field of *rest, with the lines that continue it. False at the end. */
static bool next_field(struct span *rest, struct span *name, struct span *value)
{
    size_t end = 0;
    do
        end += span_find(span_from(*rest, end), '\n') + 1;
    while (end < rest->len && (rest->data[end] == ' ' || rest->data[end] == '\t'));
    *value = span_head(*rest, end);
    *rest = span_from(*rest, end);
    bool any = value->len;
    *name = span_cut(value, ':');
    return any;
}

/* Takes "icap://host:port/set?options", or the path alone. */
static bool read_service(struct icap_transaction *transaction, struct span target)
{
    target = span_head(target, span_find(target, '?'));
    if (span_eat(&target, "icap://") || span_eat(&target, "icaps://"))
        target = span_from(target, span_find(target, '/'));
    if (target.len && !span_eat(&target, "/"))
        return refuse(transaction, ICAP_BAD_REQUEST, "expected icap://HOST/SET after the method");
    if (target.len && target.data[target.len - 1] == '/')
        target.len--;
    if (!target.len)
        return true;
    memcpy(transaction->set, target.data, MIN(target.len, SET_NAME_MAX));
    return (strlen(transaction->set) == target.len && set_name_is_valid(transaction->set)) ||
           refuse(transaction, ICAP_NO_SERVICE, "a service is a set's name: " SET_NAME_RULE);
}

static bool read_request_line(struct icap_transaction *transaction, struct span line)
{
    static const char *const methods[] = {"OPTIONS", "REQMOD", "RESPMOD", NULL};
    int method = span_choice(span_word(&line), methods);
    struct span target = span_word(&line);
    if (!span_eat(&line, "ICAP/"))
        return refuse(transaction, ICAP_BAD_REQUEST, "expected METHOD URL ICAP/1.0");
    if (!span_is(line, "1.0"))
        return refuse(transaction, "505 Version Not Supported", "the version must be ICAP/1.0");
    if (method < 0)
        return refuse(transaction, "501 Method Not Implemented",
                      "the methods are OPTIONS, REQMOD and RESPMOD");
    transaction->method = (enum icap_method)method;
    return read_service(transaction, target);
}

static bool read_encapsulated(struct icap_transaction *transaction, struct span list,
                              size_t max_bytes)
{
    /* The parts that each method may have, in their order. The last two exclude each other. */
    static const char *const parts[][5] = {
        [ICAP_OPTIONS] = {"opt-body", "null-body"},
        [ICAP_REQMOD] = {"req-hdr", "req-body", "null-body"},
        [ICAP_RESPMOD] = {"req-hdr", "res-hdr", "res-body", "null-body"},
    };
    const int body = (int)transaction->method; /* The index of the body among them. */
    int previous = -1;
    while (list.len && previous < body) {
        struct span number = span_cut(&list, ',');
        int part = span_choice(span_cut(&number, '='), parts[transaction->method]);
        uint64_t offset;
        if (part <= previous || !number.len ||
            span_scan_number(number, 10, &offset) != number.len ||
            offset < transaction->heads_len || (previous < 0 && offset))
            return refuse(transaction, ICAP_BAD_REQUEST,
                          "Encapsulated must list this method's parts in order, from offset 0");
        if (offset > max_bytes)
            return fault_set(&transaction->message.fault, FAULT_TOO_LARGE,
                             "the HTTP heads may take %zu bytes", max_bytes);
        transaction->heads_len = (size_t)offset;
        if (part == body - 1)
            transaction->has_head = true;
        if (part == body - 1 || !transaction->has_head)
            transaction->head_at = (size_t)offset;
        previous = part;
    }
    transaction->has_body = previous == body;
    return (previous >= body && !list.len) ||
           refuse(transaction, ICAP_BAD_REQUEST,
                  "Encapsulated must end with one body or null-body");
}

static bool lists(struct span list, const char *word)
{
    while (list.len)
        if (span_is(span_cut(&list, ','), word))
            return true;
    return false;
}

bool icap_read_head(struct icap_transaction *transaction, size_t max_heads_bytes)
{
    struct message *message = &transaction->message;
    struct span rest = {(const uint8_t *)message->header.data, message->header.len}, name, value;
    bool encapsulates = false;
    if (!read_request_line(transaction, span_cut(&rest, '\n')))
        return false;
    while (next_field(&rest, &name, &value)) {
        if (span_is(name, "Encapsulated")) {
            if (encapsulates)
                return refuse(transaction, ICAP_BAD_REQUEST, "Encapsulated is given twice");
            if (!read_encapsulated(transaction, value, max_heads_bytes))
                return false;
            encapsulates = true;
        }
        transaction->in_preview |= span_is(name, "Preview");
        transaction->allows_204 |= span_is(name, "Allow") && lists(value, "204");
        message->last |= span_is(name, "Connection") && lists(value, "close");
    }
    /* Squid leaves it out of OPTIONS. */
    return encapsulates || transaction->method == ICAP_OPTIONS ||
           refuse(transaction, ICAP_BAD_REQUEST, "the request has no Encapsulated field");
}

/* Adds the codings of every field of this name. The proxy has already undone `chunked`. */
static bool add_codings(struct icap_transaction *transaction, const char *field)
{
    struct span rest = icap_http_head(transaction), name, value;
    struct riffle_error err;
    while (next_field(&rest, &name, &value)) {
        transaction->has_length |= span_is(name, "Content-Length");
        while (value.len && span_is(name, field)) {
            struct span coding = span_cut(&value, ',');
            if (!span_is(coding, "chunked") &&
                decoder_codings_add(&transaction->codings, coding, &err) != RIFFLE_OK)
                return fault_from_error(&transaction->message.fault, &err);
        }
    }
    return true;
}

bool icap_read_http_head(struct icap_transaction *transaction)
{
    assert(transaction->message.header.len == transaction->heads_len);
    return add_codings(transaction, "Content-Encoding") &&
           add_codings(transaction, "Transfer-Encoding");
}
