/* Telling a flow's protocol from the first bytes of either direction. A port counts only where the
 * bytes alone are ambiguous: FTP and SMTP greet alike, and mDNS has the format of DNS. */
#include "core/ids/app/http.h"

static bool has_port(const struct ids_flow *flow, uint16_t port)
{
    return flow->src.port == port || flow->dest.port == port;
}

/* Whether the bytes start with one of the words, which are separated by spaces, and a blank. */
static bool starts_with_command(struct span bytes, const char *words)
{
    for (struct span rest = span_of(words); rest.len;) {
        struct span word = span_word(&rest);
        if (bytes.len > word.len && span_is_space(bytes.data[word.len]) &&
            span_same(span_head(bytes, word.len), word))
            return true;
    }
    return false;
}

static bool sent(enum ids_direction *direction, enum ids_direction way)
{
    *direction = way;
    return true;
}

static struct span first_line(struct span bytes)
{
    bytes = span_head(bytes, 512);
    return span_trim(span_head(bytes, span_find(bytes, '\n')));
}

static bool line_has(struct span line, const char *word)
{
    return memmem(line.data, line.len, word, strlen(word)) != NULL;
}

static bool is_http(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    if (ids_starts_with(bytes, "HTTP/1.") || ids_starts_with(bytes, "HTTP/0.9"))
        return sent(direction, IDS_TO_CLIENT);
    return ids_http_starts_request(bytes) && !line_has(first_line(bytes), " SIP/2.0") &&
           sent(direction, IDS_TO_SERVER);
}

bool ids_http_starts_request(struct span bytes)
{
    return bytes.len && ascii_is_letter(bytes.data[0]) &&
           starts_with_command(
               bytes, "GET POST HEAD PUT OPTIONS CONNECT DELETE PATCH TRACE PROPFIND PROPPATCH "
                      "MKCOL COPY MOVE LOCK UNLOCK CHECKOUT UNCHECKOUT CHECKIN UPDATE LABEL "
                      "REPORT MKWORKSPACE MKACTIVITY MERGE VERSION-CONTROL BASELINE-CONTROL");
}

/* A server starts with a SETTINGS frame on stream 0. */
static bool is_http2(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    if (ids_starts_with(bytes, "PRI * HTTP/2.0\r\n"))
        return sent(direction, IDS_TO_SERVER);
    return bytes.len >= 9 && ids_be(bytes.data, 2) == 0 && bytes.data[2] % 6 == 0 &&
           memcmp(bytes.data + 3, "\4\0\0\0\0\0", 6) == 0 && sent(direction, IDS_TO_CLIENT);
}

static bool is_tls(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    const uint8_t *at = bytes.data;
    if (bytes.len < 6)
        return false;
    /* A hello in the format of SSL 2. */
    if ((at[0] & 0x80) && at[2] == 1 && (ids_be(at + 3, 2) == 2 || (at[3] == 3 && at[4] <= 3)))
        return sent(direction, IDS_TO_SERVER);
    if (at[0] < 21 || at[0] > 23 || at[1] != 3 || at[2] > 4)
        return false;
    if (at[0] == 22 && (at[5] == 1 || at[5] == 2))
        *direction = at[5] == 1 ? IDS_TO_SERVER : IDS_TO_CLIENT;
    return true;
}

static bool is_ssh(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    return ids_starts_with(bytes, "SSH-");
}

static bool is_smtp(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    if (ids_starts_with(bytes, "220") &&
        (has_port(flow, 25) || line_has(first_line(bytes), "SMTP")))
        return sent(direction, IDS_TO_CLIENT);
    return starts_with_command(bytes, "EHLO HELO") && sent(direction, IDS_TO_SERVER);
}

static bool is_ftp(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    if (ids_starts_with(bytes, "220") && (has_port(flow, 21) || line_has(first_line(bytes), "FTP")))
        return sent(direction, IDS_TO_CLIENT);
    return starts_with_command(bytes, "USER PASS PORT FEAT") && !has_port(flow, 110) &&
           sent(direction, IDS_TO_SERVER);
}

static bool is_smb(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    /* A NetBIOS session request may come first. */
    if (bytes.len >= 5 && bytes.data[0] == 0x81 && !bytes.data[1] && bytes.data[4] == ' ')
        return sent(direction, IDS_TO_SERVER);
    return bytes.len >= 8 && bytes.data[4] >= 0xfd && memcmp(bytes.data + 5, "SMB", 3) == 0;
}

static bool is_dcerpc(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    bool tcp = flow->proto == IDS_TCP;
    return bytes.len >= (tcp ? 16 : 80) && bytes.data[0] == (tcp ? 5 : 4) && !bytes.data[1] &&
           (!tcp || bytes.data[2] <= 20) && (bytes.data[4] & 0xee) == 0;
}

/* On its own port, a message that is a little odd is still DNS. */
static bool is_dns(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    bool strict = !has_port(flow, 53);
    if (strict && (has_port(flow, 5353) || has_port(flow, 5355) || has_port(flow, 137)))
        return false;
    if (flow->proto == IDS_TCP && bytes.len >= 2)
        bytes = span_head(span_from(bytes, 2), ids_be(bytes.data, 2));
    return ids_dns_recognise(bytes, strict) &&
           sent(direction, bytes.data[2] & 0x80 ? IDS_TO_CLIENT : IDS_TO_SERVER);
}

static bool is_sip(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    return bytes.len && ascii_is_letter(bytes.data[0]) && line_has(first_line(bytes), "SIP/2.0");
}

static bool is_rfb(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    return ids_starts_with(bytes, "RFB 0");
}

/* A connection request of X.224, in a TPKT. */
static bool is_rdp(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    return bytes.len >= 11 && ids_be(bytes.data, 2) == 0x300 && bytes.data[5] == 0xe0 &&
           !has_port(flow, 102) && sent(direction, IDS_TO_SERVER);
}

static bool is_mqtt(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    struct span head = span_head(bytes, 14);
    return bytes.len && bytes.data[0] == 0x10 &&
           (line_has(head, "\4MQTT") || line_has(head, "\6MQIsdp")) &&
           sent(direction, IDS_TO_SERVER);
}

/* One of Kerberos's application tags, a sequence, and the protocol's version, which is 5. */
static bool is_krb5(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    struct span head = span_head(span_from(bytes, flow->proto == IDS_TCP ? 4 : 0), 16);
    return head.len && head.data[0] >= 0x6a && head.data[0] <= 0x7e && line_has(head, "\3\2\1\5");
}

/* A short sequence of a version and a community, or of version 3 and a header. */
static bool is_snmp(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    if (bytes.len < 12 || bytes.data[0] != 0x30 || bytes.data[1] > 0x82 || has_port(flow, 53))
        return false;
    const uint8_t *at = bytes.data + 2 + (bytes.data[1] & 0x80 ? bytes.data[1] & 3 : 0);
    return at[0] == 2 && at[1] == 1 && (at[2] == 3 ? at[3] == 0x30 : at[2] <= 1 && at[3] == 4);
}

static bool is_dhcp(struct span bytes, const struct ids_flow *flow, enum ids_direction *direction)
{
    return bytes.len >= 240 && ids_be(bytes.data + 236, 4) == 0x63825363;
}

static const struct ids_protocol protocols[] = {
    {"tls", IDS_TCP, is_tls, &ids_tls_parser},
    {"http", IDS_TCP, is_http, &ids_http_parser},
    {"http2", IDS_TCP, is_http2, &ids_http2_parser},
    {"ssh", IDS_TCP, is_ssh, &ids_ssh_parser},
    {"smtp", IDS_TCP, is_smtp, &ids_smtp_parser},
    {"ftp", IDS_TCP, is_ftp, NULL},
    {"smb", IDS_TCP, is_smb, NULL},
    {"dns", 0, is_dns, &ids_dns_parser},
    {"dcerpc", 0, is_dcerpc, NULL},
    {"sip", 0, is_sip, NULL},
    {"krb5", 0, is_krb5, NULL},
    {"rfb", IDS_TCP, is_rfb, NULL},
    {"rdp", IDS_TCP, is_rdp, NULL},
    {"mqtt", IDS_TCP, is_mqtt, NULL},
    {"snmp", IDS_UDP, is_snmp, NULL},
    {"dhcp", IDS_UDP, is_dhcp, NULL},
};

const struct ids_protocol *ids_identify(struct span bytes, const struct ids_flow *flow,
                                        enum ids_direction *direction)
{
    *direction = IDS_EITHER_WAY;
    for (size_t i = 0; i < ARRAY_LEN(protocols); i++)
        if ((!protocols[i].proto || protocols[i].proto == flow->proto) &&
            protocols[i].starts(bytes, flow, direction))
            return &protocols[i];
    return NULL;
}

const struct ids_protocol *ids_protocol_named(const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(protocols); i++)
        if (strcmp(protocols[i].name, name) == 0)
            return &protocols[i];
    return NULL;
}

struct ids_coverage ids_inspector_coverage(void)
{
    struct ids_coverage coverage = {.unknown_apps = ~IDS_APP_UNKNOWN, .knows_absence = true};
    for (size_t i = 0; i < ARRAY_LEN(protocols); i++)
        coverage.unknown_apps &= ~ids_app_of_flow(span_of(protocols[i].name));
    for (unsigned i = 0; i < IDS_DECODED_BUFFERS; i++)
        if (i != IDS_FILE_MAGIC)
            ids_set_bit(coverage.buffers, i);
    for (unsigned i = 0; i < IDS_DECODED_FACTS; i++)
        if (i < IDS_FACT_DCE_BIG_ENDIAN || i > IDS_FACT_DCE_IFACE_VERSION)
            ids_set_bit(coverage.facts, i);
    return coverage;
}
