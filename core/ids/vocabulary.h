/* The names that rules and messages share: protocols, buffers and facts. Each has a row in a
 * constant table, and its number is its place there. Names are looked up without regard to case,
 * and any thread may do so. */
#ifndef RIFFLE_IDS_VOCABULARY_H
#define RIFFLE_IDS_VOCABULARY_H
#include "core/base/span.h"

enum ids_direction {
    IDS_EITHER_WAY,
    IDS_TO_SERVER,
    IDS_TO_CLIENT,
};

/* ---- Protocols ---- */

enum {
    IDS_ICMP = 1,
    IDS_TCP = 6,
    IDS_UDP = 17,
    IDS_ICMPV6 = 58,
};

/* An IP protocol's number, from its name or its digits, or -1. */
int ids_proto_find(struct span name);

/* A set of application protocols, one bit each. */
typedef uint64_t ids_apps;
#define IDS_APP_UNKNOWN UINT64_C(1) /* The IDS could not tell. */
#define IDS_APP_OTHER UINT64_C(2)   /* It has a name that is not in riffle's table. */
#define IDS_APP_HTTP UINT64_C(12)   /* Versions 1 and 2. */
#define IDS_APP_HTTP1 UINT64_C(4)
#define IDS_APP_HTTP2 UINT64_C(8)
#define IDS_APP_ANY UINT64_MAX

/* What a flow with this name is; and the flows that a rule with this name is for, which for http
 * include those of http2. */
ids_apps ids_app_of_flow(struct span name);
ids_apps ids_app_of_rule(struct span name);

/* The name of a flow's protocol as EVE writes it, which is empty for IDS_APP_OTHER. */
struct span ids_app_name(ids_apps app);

/* ---- Buffers ---- */

/* The buffers that riffle's own parsers fill have constants. */
enum {
    IDS_PAYLOAD,
    IDS_FILE_DATA,
    IDS_RESPONSE_BODY,
    IDS_FILE_NAME,
    IDS_FILE_MAGIC,
    IDS_HTTP_METHOD,
    IDS_HTTP_URI,
    IDS_HTTP_URI_RAW,
    IDS_HTTP_REQUEST_LINE,
    IDS_HTTP_REQUEST_BODY,
    IDS_HTTP_REQUEST_HEADER,
    IDS_HTTP_HOST,
    IDS_HTTP_HOST_RAW,
    IDS_HTTP_USER_AGENT,
    IDS_HTTP_REFERER,
    IDS_HTTP_ACCEPT,
    IDS_HTTP_ACCEPT_ENC,
    IDS_HTTP_ACCEPT_LANG,
    IDS_HTTP_STAT_CODE,
    IDS_HTTP_STAT_MSG,
    IDS_HTTP_RESPONSE_LINE,
    IDS_HTTP_RESPONSE_HEADER,
    IDS_HTTP_SERVER,
    IDS_HTTP_LOCATION,
    IDS_HTTP_HEADER,
    IDS_HTTP_HEADER_RAW,
    IDS_HTTP_HEADER_NAMES,
    IDS_HTTP_COOKIE,
    IDS_HTTP_CONNECTION,
    IDS_HTTP_CONTENT_TYPE,
    IDS_HTTP_CONTENT_LEN,
    IDS_HTTP_PROTOCOL,
    IDS_HTTP_START,
    IDS_DNS_QUERY,
    IDS_DNS_QUERIES_RRNAME,
    IDS_DNS_ANSWERS_RRNAME,
    IDS_DNS_AUTHORITIES_RRNAME,
    IDS_DNS_ADDITIONALS_RRNAME,
    IDS_DNS_RESPONSE_RRNAME,
    IDS_TLS_SNI,
    IDS_TLS_ALPN,
    IDS_TLS_CERTS,
    IDS_TLS_CERT_SUBJECT,
    IDS_TLS_CERT_ISSUER,
    IDS_TLS_CERT_SERIAL,
    IDS_TLS_CERT_FINGERPRINT,
    IDS_TLS_SUBJECTALTNAME,
    IDS_TLS_RANDOM,
    IDS_TLS_RANDOM_TIME,
    IDS_TLS_RANDOM_BYTES,
    IDS_JA3_HASH,
    IDS_JA3_STRING,
    IDS_JA3S_HASH,
    IDS_JA3S_STRING,
    IDS_SSH_PROTO,
    IDS_SSH_SOFTWARE,
    IDS_SSH_HASSH,
    IDS_SSH_HASSH_STRING,
    IDS_SSH_HASSH_SERVER,
    IDS_SSH_HASSH_SERVER_STRING,
    IDS_SMTP_HELO,
    IDS_SMTP_MAIL_FROM,
    IDS_SMTP_RCPT_TO,
    IDS_IPV4_HDR,
    IDS_IPV6_HDR,
    IDS_TCP_HDR,
    IDS_UDP_HDR,
    IDS_ICMPV4_HDR,
    IDS_ICMPV6_HDR,
    IDS_IP_SRC, /* These two are made from the flow of any message. */
    IDS_IP_DST,
    IDS_DECODED_BUFFERS,
    IDS_MAX_BUFFERS = 256,
};

struct ids_buffer_info {
    const char *name;
    const char *app; /* NULL: several have it. */
    enum ids_direction direction;
    bool several;          /* A message may have several, so each mention in a rule stands alone. */
    const char *spellings; /* Older names and Snort's, separated by spaces. */
};

/* A buffer's number, from any of its names, or -1. */
int ids_buffer_find(struct span name);
const struct ids_buffer_info *ids_buffer_info(unsigned buffer); /* NULL past the last. */

/* Whether the buffer is a part of a packet. Every other belongs to a transaction. */
bool ids_buffer_is_of_packet(unsigned buffer);

/* ---- Facts: numbers that the IDS read from a packet or a message ---- */

enum {
    IDS_FACT_IP_PROTO,
    IDS_FACT_ESTABLISHED,
    IDS_FACT_STREAM,
    IDS_FACT_FRAGMENT,
    IDS_FACT_CLIENT_BYTES,
    IDS_FACT_SERVER_BYTES,
    IDS_FACT_DCE_BIG_ENDIAN,
    IDS_FACT_DCE_IFACE,
    IDS_FACT_DCE_IFACE_VERSION,
    IDS_FACT_FLAGS,
    IDS_FACT_SEQ,
    IDS_FACT_ACK,
    IDS_FACT_WINDOW,
    IDS_FACT_TCP_MSS,
    IDS_FACT_TCP_WSCALE,
    IDS_FACT_TTL,
    IDS_FACT_TOS,
    IDS_FACT_IP_ID,
    IDS_FACT_FRAGBITS,
    IDS_FACT_FRAGOFFSET,
    IDS_FACT_IPOPTS,
    IDS_FACT_ITYPE,
    IDS_FACT_ICODE,
    IDS_FACT_ICMP_ID,
    IDS_FACT_ICMP_SEQ,
    IDS_FACT_ICMPV6_MTU,
    IDS_FACT_VLAN_ID,
    IDS_FACT_VLAN_LAYERS,
    IDS_FACT_FLOW_AGE,
    IDS_FACT_FLOW_PKTS_TOSERVER,
    IDS_FACT_FLOW_PKTS_TOCLIENT,
    IDS_FACT_FLOW_BYTES_TOSERVER,
    IDS_FACT_FLOW_BYTES_TOCLIENT,
    IDS_FACT_FILESIZE,
    IDS_FACT_TLS_VERSION,
    IDS_FACT_SSL_STATE,
    IDS_FACT_TLS_CERT_CHAIN_LEN,
    IDS_FACT_DNS_OPCODE,
    IDS_FACT_DNS_RCODE,
    IDS_FACT_DNS_RRTYPE,
    IDS_DECODED_FACTS,
    IDS_MAX_FACTS = 128,
};

/* How a rule writes a test of the fact. */
enum ids_fact_form {
    FACT_NUMBER,
    FACT_LIST,     /* A rule gives several numbers or inclusive ranges, and any will do. */
    FACT_LETTERS,  /* Bits, each written as a letter of `values`, the lowest first. */
    FACT_NAME,     /* Text, held as a hash. */
    FACT_INTERNAL, /* A number that is not itself a keyword. */
};

struct ids_fact_info {
    const char *name;
    enum ids_fact_form form;
    const char *values;    /* Named values, as "name=number name=number". */
    const char *spellings; /* Other names, separated by spaces. */
};

/* A fact's number, from any of its names, or -1. */
int ids_fact_find(struct span name);
const struct ids_fact_info *ids_fact_info(unsigned fact); /* NULL past the last. */

/* Reads one value of the fact: a number, a name that it has for one, or its letters. */
bool ids_fact_value(unsigned fact, struct span text, uint64_t *out);

/* Which buffers and facts there are. All zero is none. */
struct ids_coverage {
    uint64_t buffers[IDS_MAX_BUFFERS / 64], facts[IDS_MAX_FACTS / 64];
    ids_apps unknown_apps; /* Protocols that are never identified. */
    bool knows_absence;    /* A buffer that a message lacks was not in the traffic. */
};

/* These two read and set bit `at` of an array of words. */
static inline bool ids_bit(const uint64_t *bits, size_t at)
{
    return bits[at / 64] >> (at % 64) & 1;
}

static inline void ids_set_bit(uint64_t *bits, size_t at)
{
    bits[at / 64] |= UINT64_C(1) << (at % 64);
}
#endif
