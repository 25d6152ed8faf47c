/* Which fields of an EVE event are which of Suricata's buffers and facts. Nothing is made up: a
 * buffer of which the log holds only a part, such as http.header, is left absent. */
#include "core/base/strmap.h"
#include "core/ids/app/http.h"
#include "core/ids/base64.h"
#include "proto/ids/eve_event.h"

/* Whose message a field belongs to. */
enum eve_side {
    BOTH = IDS_EITHER_WAY,
    CLIENT = IDS_TO_SERVER,
    SERVER = IDS_TO_CLIENT,
    SENDER, /* The event's src_ip. */
};

/* How a field's value becomes a buffer or a fact. */
enum eve_form {
    TEXT,
    BASE64,
    FACT,
    HOST,
    URI,
    NAME_DATA, /* A DNS record, whose rdata counts if it is a name. */
};

/* Maps the field at `path` to the buffer or fact named `target`. The path is keys separated by
 * dots, and applies to each element of any array on its way. Of several rows for one target, the
 * first that finds a value is used, unless a later one `adds`. */
struct eve_row {
    const char *path, *target;
    enum eve_side from;
    enum eve_form form;
    bool adds;
};

#define ROW(path, target, from, form)                                                              \
    {                                                                                              \
        path, target, from, form, false                                                            \
    }
#define ADD(path, target, from, form)                                                              \
    {                                                                                              \
        path, target, from, form, true                                                             \
    }

static const struct eve_row packet_rows[] = {
    ROW("payload", "payload", SENDER, BASE64),
    ROW("payload_printable", "payload", SENDER, TEXT),
    ROW("icmp_type", "itype", SENDER, FACT),
    ROW("icmp_code", "icode", SENDER, FACT),
    {0},
};

static const struct eve_row http_rows[] = {
    ROW("http_method", "http.method", CLIENT, TEXT),
    ROW("url", "http.uri.raw", CLIENT, TEXT),
    ROW("url", "http.uri", CLIENT, URI),
    ROW("protocol", "http.protocol", CLIENT, TEXT),
    ROW("hostname", "http.host", CLIENT, HOST),
    ROW("http_user_agent", "http.user_agent", CLIENT, TEXT),
    ROW("http_refer", "http.referer", CLIENT, TEXT),
    ROW("accept", "http.accept", CLIENT, TEXT),
    ROW("accept_encoding", "http.accept_enc", CLIENT, TEXT),
    ROW("accept_language", "http.accept_lang", CLIENT, TEXT),
    ROW("cookie", "http.cookie", CLIENT, TEXT),
    ROW("http_request_body", "http.request_body", CLIENT, BASE64),
    ROW("http_request_body_printable", "http.request_body", CLIENT, TEXT),
    ROW("status", "http.stat_code", SERVER, TEXT),
    ROW("status_string", "http.stat_code", SERVER, TEXT),
    ROW("content_type", "http.content_type", SERVER, TEXT),
    ROW("http_content_type", "http.content_type", SERVER, TEXT),
    ROW("content_length", "http.content_len", SERVER, TEXT),
    ROW("connection", "http.connection", SERVER, TEXT),
    ROW("redirect", "http.location", SERVER, TEXT),
    ROW("location", "http.location", SERVER, TEXT),
    ROW("server", "http.server", SERVER, TEXT),
    ROW("set_cookie", "http.cookie", SERVER, TEXT),
    ROW("http_response_body", "file.data", SERVER, BASE64),
    ROW("http_response_body_printable", "file.data", SERVER, TEXT),
    ROW("http_response_body", "http.response_body", SERVER, BASE64),
    ROW("http_response_body_printable", "http.response_body", SERVER, TEXT),
    {0},
};

static const struct eve_row dns_rows[] = {
    ADD("rrname", "dns.query", CLIENT, TEXT),
    ADD("queries.rrname", "dns.query", CLIENT, TEXT),
    ADD("rrname", "dns.queries.rrname", BOTH, TEXT),
    ADD("queries.rrname", "dns.queries.rrname", BOTH, TEXT),
    ADD("answers.rrname", "dns.answers.rrname", BOTH, TEXT),
    ADD("authorities.rrname", "dns.authorities.rrname", BOTH, TEXT),
    ADD("additionals.rrname", "dns.additionals.rrname", BOTH, TEXT),
    ADD("rrname", "dns.response.rrname", SERVER, TEXT),
    ADD("queries.rrname", "dns.response.rrname", SERVER, TEXT),
    ADD("answers.rrname", "dns.response.rrname", SERVER, TEXT),
    ADD("authorities.rrname", "dns.response.rrname", SERVER, TEXT),
    ADD("additionals.rrname", "dns.response.rrname", SERVER, TEXT),
    ADD("answers", "dns.response.rrname", SERVER, NAME_DATA),
    ADD("authorities", "dns.response.rrname", SERVER, NAME_DATA),
    ADD("grouped.CNAME", "dns.response.rrname", SERVER, TEXT),
    ROW("answers.rrtype", "dns.rrtype", SERVER, FACT),
    ADD("rrtype", "dns.rrtype", CLIENT, FACT),
    ADD("queries.rrtype", "dns.rrtype", CLIENT, FACT),
    ROW("rcode", "dns.rcode", BOTH, FACT),
    ROW("opcode", "dns.opcode", BOTH, FACT),
    {0},
};

/* The first format logs each record of an answer as an event. */
static const struct eve_row dns_record_rows[] = {
    ROW("rrname", "dns.answers.rrname", SERVER, TEXT),
    ROW("rrname", "dns.response.rrname", SERVER, TEXT),
    ADD("", "dns.response.rrname", SERVER, NAME_DATA),
    ROW("rrtype", "dns.rrtype", SERVER, FACT),
    ROW("rcode", "dns.rcode", SERVER, FACT),
    {0},
};

static const struct eve_row tls_rows[] = {
    ROW("sni", "tls.sni", CLIENT, TEXT),
    ROW("client_alpns", "tls.alpn", CLIENT, TEXT),
    ROW("ja3.hash", "ja3.hash", CLIENT, TEXT),
    ROW("ja3.string", "ja3.string", CLIENT, TEXT),
    ROW("ja4", "ja4.hash", CLIENT, TEXT),
    ROW("client.subject", "tls.cert_subject", CLIENT, TEXT),
    ROW("client.issuerdn", "tls.cert_issuer", CLIENT, TEXT),
    ROW("client.serial", "tls.cert_serial", CLIENT, TEXT),
    ROW("client.fingerprint", "tls.cert_fingerprint", CLIENT, TEXT),
    ROW("client.chain", "tls.certs", CLIENT, BASE64),
    ROW("client.certificate", "tls.certs", CLIENT, BASE64),
    ROW("subject", "tls.cert_subject", SERVER, TEXT),
    ROW("issuerdn", "tls.cert_issuer", SERVER, TEXT),
    ROW("serial", "tls.cert_serial", SERVER, TEXT),
    ROW("fingerprint", "tls.cert_fingerprint", SERVER, TEXT),
    ROW("subjectaltname", "tls.subjectaltname", SERVER, TEXT),
    ROW("chain", "tls.certs", SERVER, BASE64),
    ROW("certificate", "tls.certs", SERVER, BASE64),
    ROW("server_alpns", "tls.alpn", SERVER, TEXT),
    ROW("ja3s.hash", "ja3s.hash", SERVER, TEXT),
    ROW("ja3s.string", "ja3s.string", SERVER, TEXT),
    ROW("version", "tls.version", BOTH, FACT),
    {0},
};

static const struct eve_row ssh_rows[] = {
    ROW("client.proto_version", "ssh.proto", CLIENT, TEXT),
    ROW("client.software_version", "ssh.software", CLIENT, TEXT),
    ROW("client.hassh.hash", "ssh.hassh", CLIENT, TEXT),
    ROW("client.hassh.string", "ssh.hassh.string", CLIENT, TEXT),
    ROW("server.proto_version", "ssh.proto", SERVER, TEXT),
    ROW("server.software_version", "ssh.software", SERVER, TEXT),
    ROW("server.hassh.hash", "ssh.hassh.server", SERVER, TEXT),
    ROW("server.hassh.string", "ssh.hassh.server.string", SERVER, TEXT),
    {0},
};

static const struct eve_row file_rows[] = {
    ADD("filename", "file.name", SENDER, TEXT),
    ADD("magic", "file.magic", SENDER, TEXT),
    ADD("size", "filesize", SENDER, FACT),
    {0},
};

static const struct eve_row smtp_rows[] = {
    ROW("helo", "smtp.helo", CLIENT, TEXT),
    ROW("mail_from", "smtp.mail_from", CLIENT, TEXT),
    ROW("rcpt_to", "smtp.rcpt_to", CLIENT, TEXT),
    {0},
};

static const struct eve_row quic_rows[] = {
    ROW("sni", "quic.sni", CLIENT, TEXT),      ROW("ua", "quic.ua", CLIENT, TEXT),
    ROW("ja3.hash", "ja3.hash", CLIENT, TEXT), ROW("ja3.string", "ja3.string", CLIENT, TEXT),
    ROW("ja4", "ja4.hash", CLIENT, TEXT),      {0},
};

static const struct {
    const char *name;
    const struct eve_row *rows;
} objects[] = {
    {"http", http_rows},     {"tls", tls_rows},   {"ssh", ssh_rows},   {"files", file_rows},
    {"fileinfo", file_rows}, {"smtp", smtp_rows}, {"quic", quic_rows},
};

/* The log writes "TLS 1.2" where rules write tls1.2. */
static void add_fact(struct ids_message *message, unsigned fact, struct span text)
{
    uint64_t number;
    if (text.len > 4 && span_is(span_head(text, 4), "TLS "))
        text = span_from(text, 4);
    if (ids_fact_value(fact, text, &number))
        ids_message_add_fact(message, fact, number);
}

static json_t *name_data(json_t *record)
{
    static const char *const types[] = {"CNAME", "PTR", "MX", "NS", NULL};
    bool named = span_choice(span_of_json(json_object_get(record, "rrtype")), types) >= 0;
    return named ? json_object_get(record, "rdata") : NULL;
}

/* Adds one JSON string or number to the message. Values of other types are ignored. */
static void add_value(struct ids_message *message, enum eve_form form, unsigned target,
                      json_t *value)
{
    value = form == NAME_DATA ? name_data(value) : value;
    struct span text = span_of_json(value);
    if (json_is_number(value)) {
        char digits[32];
        text.len = (size_t)sprintf(digits, "%.17g", json_number_value(value));
        text.data = arena_copy(&message->arena, digits, text.len);
    } else if (!json_is_string(value)) {
        return;
    }
    if (text.data && form == BASE64)
        text = ids_base64_stored(text, IDS_BASE64_RFC2045, &message->arena);
    if (!text.data)
        return;
    if (form == FACT)
        add_fact(message, target, text);
    else if (form == URI)
        ids_http_add_uri(message, ids_message_get(message, IDS_HTTP_METHOD), text);
    else if (form == HOST)
        ids_http_add_host(message, text);
    else
        ids_message_add(message, target, text);
}

static void add_path(struct ids_message *message, const struct eve_row *row, unsigned target,
                     json_t *value, struct span path)
{
    if (json_is_array(value)) {
        for (size_t i = 0; i < json_array_size(value); i++)
            add_path(message, row, target, json_array_get(value, i), path);
    } else if (value && path.len) {
        struct span key = span_cut(&path, '.');
        add_path(message, row, target, json_object_getn(value, (const char *)key.data, key.len),
                 path);
    } else if (value) {
        add_value(message, row->form, target, value);
    }
}

static void add_rows(struct ids_message *message, const struct eve_event *event, json_t *object,
                     const struct eve_row *rows)
{
    for (const struct eve_row *row = rows; object && row->path; row++) {
        enum ids_direction from = row->from == SENDER ? event->sent : (enum ids_direction)row->from;
        if (from && from != message->flow.direction)
            continue;
        bool fact = row->form == FACT;
        unsigned target = (unsigned)(fact ? ids_fact_find : ids_buffer_find)(span_of(row->target));
        assert(target < IDS_MAX_BUFFERS);
        if (row->adds || !ids_bit(fact ? message->has.facts : message->has.buffers, target))
            add_path(message, row, target, object, span_of(row->path));
    }
}

/* With dump-all-headers, the log has every field. */
static void add_http_fields(struct ids_message *message, json_t *list)
{
    size_t count = 0;
    struct ids_http_field *fields =
        arena_alloc(&message->arena, json_array_size(list) * sizeof *fields);
    for (size_t i = 0; fields && i < json_array_size(list); i++) {
        json_t *field = json_array_get(list, i), *name = json_object_get(field, "name");
        if (json_is_string(name))
            fields[count++] = (struct ids_http_field){
                span_of_json(name), span_of_json(json_object_get(field, "value")), false};
    }
    if (count)
        ids_http_add_fields(message, fields, count);
}

/* Rebuilds the request line, if the log has all three of its parts. */
static void add_request_line(struct ids_message *message, json_t *http)
{
    static const char *const parts[] = {"http_method", "url", "protocol"};
    struct buffer line = {0};
    size_t found = 0;
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        struct span part = span_of_json(json_object_get(http, parts[i]));
        buffer_bytes(&line, " ", i > 0);
        buffer_bytes(&line, part.data, part.len);
        found += part.len > 0;
    }
    message->arena.failed |= line.failed;
    if (found == ARRAY_LEN(parts))
        ids_message_copy(message, IDS_HTTP_REQUEST_LINE, span_of_buffer(&line));
    buffer_fini(&line);
}

/* An alert of Suricata 5 to 7 holds both sides, as `query` and `answer`. */
static void add_dns(struct ids_message *message, const struct eve_event *event, json_t *dns)
{
    static const char *const types[] = {"query", "request", "answer", "response", NULL};
    bool asking = message->flow.direction == IDS_TO_SERVER;
    add_rows(message, event, json_object_get(dns, asking ? "query" : "answer"), dns_rows);
    int type = span_choice(span_of_json(json_object_get(dns, "type")), types);
    if (type < 0 ? !asking : asking != (type < 2))
        return;
    bool record = !asking && !json_object_get(dns, "version") && !json_object_get(dns, "answers") &&
                  json_object_get(dns, "ttl");
    add_rows(message, event, dns, record ? dns_record_rows : dns_rows);
}

void eve_event_message(const struct eve_event *event, enum ids_direction direction,
                       struct ids_message *message)
{
    assert(direction != IDS_EITHER_WAY);
    json_t *root = event->root, *http = json_object_get(root, "http");
    ids_message_reset(message);
    message->flow = event->flow;
    message->flow.direction = direction;
    if (direction == IDS_TO_CLIENT)
        ids_flow_reverse(&message->flow);
    message->partial = true;
    if (event->flow.has_id && json_is_integer(event->tx_id)) {
        message->transaction = (uint64_t)json_integer_value(event->tx_id);
        message->log_kind =
            (uint32_t)strmap_hash(0, span_of_json(json_object_get(root, "event_type"))) | 1;
    }
    if (http) {
        bool request = direction == IDS_TO_SERVER;
        add_http_fields(message,
                        json_object_get(http, request ? "request_headers" : "response_headers"));
        if (request)
            add_request_line(message, http);
    }
    for (size_t i = 0; i < ARRAY_LEN(objects); i++)
        add_rows(message, event, json_object_get(root, objects[i].name), objects[i].rows);
    add_dns(message, event, json_object_get(root, "dns"));
    if (json_object_get(root, "payload") || json_object_get(root, "payload_printable"))
        add_rows(message, event, root, packet_rows);
}
