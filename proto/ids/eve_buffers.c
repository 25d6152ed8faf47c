/* Which fields of an EVE event are which of Suricata's buffers and facts. Nothing is made up: a
 * buffer that the log lacks is left absent, and one of which it may hold only the start is marked
 * as cut. */
#include "core/base/strmap.h"
#include "core/base/text.h"
#include "core/ids/app/http.h"
#include "core/ids/base64.h"
#include "proto/ids/eve_event.h"

/* By default Suricata logs this much of a stream, and inspects and logs a body in pieces from this
 * size on. */
enum {
    WHOLE_PAYLOAD_BYTES = 4096,
    WHOLE_BODY_BYTES = 24 << 10,
};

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
    START,     /* Text that the log cuts short, or in which it has dots for other bytes. */
    BODY,      /* Base64 of what may be only the start. */
    FILE_SIZE, /* A file, whose size is final only if it is closed. */
    NAME_DATA, /* A DNS record, whose rdata counts if it is a name. */
};

/* Maps the field at `path` to the buffer or fact named `target`. The path is keys separated by
 * dots, and applies to each element of any array on its way. Of several rows for one target, the
 * first that finds a whole value is used, unless a later one `adds`. */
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
    ROW("payload_printable", "payload", SENDER, START),
    {0},
};

static const struct eve_row flow_rows[] = {
    ROW("icmp_type", "itype", SENDER, FACT),
    ROW("icmp_code", "icode", SENDER, FACT),
    ROW("flow.age", "flow.age", BOTH, FACT),
    ROW("flow.pkts_toserver", "flow.pkts_toserver", BOTH, FACT),
    ROW("flow.pkts_toclient", "flow.pkts_toclient", BOTH, FACT),
    ROW("flow.bytes_toserver", "flow.bytes_toserver", BOTH, FACT),
    ROW("flow.bytes_toclient", "flow.bytes_toclient", BOTH, FACT),
    {0},
};

static const struct eve_row http_rows[] = {
    ROW("http_method", "http.method", CLIENT, TEXT),
    ROW("protocol", "http.protocol", CLIENT, TEXT),
    ROW("hostname", "http.host", CLIENT, HOST),
    ROW("http_user_agent", "http.user_agent", CLIENT, TEXT),
    ROW("http_refer", "http.referer", CLIENT, TEXT),
    ROW("accept", "http.accept", CLIENT, TEXT),
    ROW("accept_encoding", "http.accept_enc", CLIENT, TEXT),
    ROW("accept_language", "http.accept_lang", CLIENT, TEXT),
    ROW("cookie", "http.cookie", CLIENT, TEXT),
    ROW("http_request_body", "http.request_body", CLIENT, BODY),
    ROW("http_request_body_printable", "http.request_body", CLIENT, START),
    ROW("status", "http.stat_code", SERVER, TEXT),
    ROW("status_string", "http.stat_code", SERVER, TEXT),
    ROW("content_type", "http.content_type", SERVER, TEXT),
    ROW("http_content_type", "http.content_type", SERVER, START),
    ROW("content_length", "http.content_len", SERVER, TEXT),
    ROW("connection", "http.connection", SERVER, TEXT),
    ROW("redirect", "http.location", SERVER, TEXT),
    ROW("location", "http.location", SERVER, TEXT),
    ROW("server", "http.server", SERVER, TEXT),
    ROW("set_cookie", "http.cookie", SERVER, TEXT),
    ROW("http_response_body", "file.data", SERVER, BODY),
    ROW("http_response_body_printable", "file.data", SERVER, START),
    ROW("http_response_body", "http.response_body", SERVER, BODY),
    ROW("http_response_body_printable", "http.response_body", SERVER, START),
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
    ADD("", "filesize", SENDER, FILE_SIZE),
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

/* Suricata writes each high byte of a string that is not UTF-8 as \xHH, and leaves backslashes as
 * they are. So those are escapes only in ASCII that they turn into something other than UTF-8. */
struct span eve_text(struct ids_message *message, const json_t *value)
{
    struct span text = span_of_json(value);
    if (span_is(text, "/libhtp::request_uri_not_seen"))
        return span_of("");
    uint8_t *bytes =
        span_find(text, '\\') < text.len ? arena_alloc(&message->arena, text.len) : NULL;
    size_t len = 0;
    for (size_t i = 0; bytes && i < text.len; i++) {
        const uint8_t *at = text.data + i;
        if (*at >= 0x80)
            return text;
        bool escape = text.len - i >= 4 && at[0] == '\\' && at[1] == 'x' &&
                      ascii_hex_value(at[2]) >= 8 && ascii_hex_value(at[3]) >= 0;
        bytes[len++] =
            escape ? (uint8_t)(ascii_hex_value(at[2]) * 16 + ascii_hex_value(at[3])) : *at;
        i += escape ? 3 : 0;
    }
    return bytes && text_utf8_prefix(bytes, len) < len ? (struct span){bytes, len} : text;
}

static void add_file_size(struct ids_message *message, json_t *file)
{
    json_t *size = json_object_get(file, "size"), *state = json_object_get(file, "state");
    if (json_is_integer(size) && json_integer_value(size) >= 0)
        ids_message_add_bound(message, IDS_FACT_FILESIZE, (uint64_t)json_integer_value(size),
                              state && !span_is(span_of_json(state), "CLOSED"));
}

/* Adds one JSON string or number to the message. Values of other types are ignored. */
static void add_value(struct ids_message *message, enum eve_form form, unsigned target,
                      json_t *value)
{
    if (form == FILE_SIZE)
        add_file_size(message, value);
    value = form == NAME_DATA ? name_data(value) : value;
    struct span text = eve_text(message, value);
    if (json_is_number(value)) {
        char digits[32];
        text.len = (size_t)sprintf(digits, "%.17g", json_number_value(value));
        text.data = arena_copy(&message->arena, digits, text.len);
    } else if (!json_is_string(value) || (!text.len && json_string_length(value))) {
        return;
    }
    if (text.data && (form == BASE64 || form == BODY))
        text = ids_base64_stored(text, IDS_BASE64_RFC2045, &message->arena);
    if (!text.data || form == FILE_SIZE)
        return;
    if (form == FACT)
        add_fact(message, target, text);
    else if (form == HOST)
        ids_http_add_host(message, text);
    else
        ids_message_add_part(message, target, text,
                             form == START || (form == BODY && text.len >= WHOLE_BODY_BYTES));
}

static bool has_whole(const struct ids_message *message, unsigned buffer)
{
    for (size_t i = 0; ids_bit(message->has.buffers, buffer) && i < message->item_count; i++)
        if (message->items[i].buffer == buffer && !message->items[i].cut)
            return true;
    return false;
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
        bool fact = row->form == FACT || row->form == FILE_SIZE;
        unsigned target = (unsigned)(fact ? ids_fact_find : ids_buffer_find)(span_of(row->target));
        assert(target < IDS_MAX_BUFFERS);
        if (row->adds || !(fact ? ids_bit(message->has.facts, target) : has_whole(message, target)))
            add_path(message, row, target, object, span_of(row->path));
    }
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

/* An alert's payload is its packet's, or with `stream` a stretch of the reassembled stream. Several
 * alerts on one packet repeat it. */
static void add_payload(struct ids_message *message, const struct eve_event *event)
{
    size_t first = message->item_count;
    add_rows(message, event, event->root, packet_rows);
    if (message->item_count == first)
        return;
    struct ids_item *payload = &message->items[first];
    bool stream = json_integer_value(json_object_get(event->root, "stream")) > 0;
    json_int_t length = json_integer_value(json_object_get(event->root, "payload_length"));
    payload->cut |= (uint64_t)length > payload->bytes.len ||
                    (stream && payload->bytes.len >= WHOLE_PAYLOAD_BYTES);
    if (stream)
        message->units = IDS_UNIT_FLOW | IDS_UNIT_CHUNK | IDS_UNIT_TRANSACTION;
    if (event->flow.has_id)
        message->origin.packet = strmap_hash(event->flow.time_us, payload->bytes) | 1;
}

bool eve_event_message(const struct eve_event *event, enum ids_direction direction,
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
    message->flow.portless = message->flow.src.has_address &&
                             (message->flow.proto == IDS_ICMP || message->flow.proto == IDS_ICMPV6);
    /* The handshake of TLS or SSH is the flow's only transaction, and its events have no number. */
    bool single = json_object_get(root, "tls") || json_object_get(root, "ssh");
    message->transaction = (uint64_t)json_integer_value(event->tx_id);
    message->origin = (struct ids_log_origin){
        .logged = event->flow.has_id || event->flow.src.has_address,
        .has_transaction = event->flow.has_id && (json_is_integer(event->tx_id) || single),
        .is_file = strcmp(event->type, "fileinfo") == 0,
    };
    if (http)
        eve_add_http(message, http);
    for (size_t i = 0; i < ARRAY_LEN(objects); i++)
        add_rows(message, event, json_object_get(root, objects[i].name), objects[i].rows);
    add_dns(message, event, json_object_get(root, "dns"));
    bool has_content = message->item_count || message->fact_count;
    if (event->is_alert || strcmp(event->type, "flow") == 0)
        add_rows(message, event, root, flow_rows);
    add_payload(message, event);
    if (event->established >= 0)
        ids_message_add_fact(message, IDS_FACT_ESTABLISHED, (uint64_t)event->established);
    if (has_content || message->item_count)
        return true;
    /* Any event shows that an address was in use. Only the last shows how the flow went. */
    message->units = IDS_UNIT_FLOW | (strcmp(event->type, "flow") == 0 ? IDS_UNIT_PACKET : 0);
    return event->spoke[direction - IDS_TO_SERVER] && message->flow.src.has_address &&
           message->flow.dest.has_address;
}
