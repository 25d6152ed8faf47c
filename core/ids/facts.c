/* The table of facts, and the reading of their values. Each fact is a field of an inspect
 * request's `flow`, and most are also the keyword of the same name. */
#include <pthread.h>

#include "core/base/strmap.h"
#include "core/ids/vocabulary.h"

static const struct ids_fact_info facts[] = {
    [IDS_FACT_IP_PROTO] = {"ip_proto", FACT_NUMBER, "", ""},
    [IDS_FACT_ESTABLISHED] = {"established", FACT_INTERNAL, "", ""},
    [IDS_FACT_STREAM] = {"stream", FACT_INTERNAL, "", ""},
    [IDS_FACT_FRAGMENT] = {"fragment", FACT_INTERNAL, "", ""},
    [IDS_FACT_CLIENT_BYTES] = {"stream_size.client", FACT_INTERNAL, "", ""},
    [IDS_FACT_SERVER_BYTES] = {"stream_size.server", FACT_INTERNAL, "", ""},
    [IDS_FACT_DCE_BIG_ENDIAN] = {"dcerpc.big_endian", FACT_INTERNAL, "", ""},
    [IDS_FACT_DCE_IFACE] = {"dcerpc.iface", FACT_NAME, "", "dce_iface"},
    [IDS_FACT_DCE_IFACE_VERSION] = {"dcerpc.iface_version", FACT_INTERNAL, "", ""},
    [IDS_FACT_FLAGS] = {"flags", FACT_LETTERS, "FSRPAUEC", "tcp.flags"},
    [IDS_FACT_SEQ] = {"seq", FACT_NUMBER, "", "tcp.seq"},
    [IDS_FACT_ACK] = {"ack", FACT_NUMBER, "", "tcp.ack"},
    [IDS_FACT_WINDOW] = {"window", FACT_NUMBER, "", "tcp.window"},
    [IDS_FACT_TCP_MSS] = {"tcp.mss", FACT_NUMBER, "", ""},
    [IDS_FACT_TCP_WSCALE] = {"tcp.wscale", FACT_NUMBER, "", ""},
    [IDS_FACT_TTL] = {"ttl", FACT_NUMBER, "", ""},
    [IDS_FACT_TOS] = {"tos", FACT_NUMBER, "", ""},
    [IDS_FACT_IP_ID] = {"ip_id", FACT_NUMBER, "", "id"},
    [IDS_FACT_FRAGBITS] = {"fragbits", FACT_LETTERS, "MDR", ""},
    [IDS_FACT_FRAGOFFSET] = {"fragoffset", FACT_NUMBER, "", ""},
    [IDS_FACT_IPOPTS] =
        {"ipopts", FACT_LIST,
         "eol=0 nop=1 rr=7 ts=68 sec=130 lsrr=131 lsrre=132 esec=133 cipso=134 satid=136 ssrr=137 "
         "rtralt=148",
         ""},
    [IDS_FACT_ITYPE] = {"itype", FACT_NUMBER, "", ""},
    [IDS_FACT_ICODE] = {"icode", FACT_NUMBER, "", ""},
    [IDS_FACT_ICMP_ID] = {"icmp_id", FACT_NUMBER, "", ""},
    [IDS_FACT_ICMP_SEQ] = {"icmp_seq", FACT_NUMBER, "", ""},
    [IDS_FACT_ICMPV6_MTU] = {"icmpv6.mtu", FACT_NUMBER, "", ""},
    [IDS_FACT_VLAN_ID] = {"vlan.id", FACT_NUMBER, "", ""},
    [IDS_FACT_VLAN_LAYERS] = {"vlan.layers", FACT_NUMBER, "", ""},
    [IDS_FACT_FLOW_AGE] = {"flow.age", FACT_NUMBER, "", ""},
    [IDS_FACT_FLOW_PKTS_TOSERVER] = {"flow.pkts_toserver", FACT_NUMBER, "", ""},
    [IDS_FACT_FLOW_PKTS_TOCLIENT] = {"flow.pkts_toclient", FACT_NUMBER, "", ""},
    [IDS_FACT_FLOW_BYTES_TOSERVER] = {"flow.bytes_toserver", FACT_NUMBER, "", ""},
    [IDS_FACT_FLOW_BYTES_TOCLIENT] = {"flow.bytes_toclient", FACT_NUMBER, "", ""},
    [IDS_FACT_FILESIZE] = {"filesize", FACT_NUMBER, "", "file.size"},
    [IDS_FACT_TLS_VERSION] =
        {"tls.version", FACT_LIST,
         "sslv2=2 sslv3=768 1.0=769 1.1=770 1.2=771 1.3=772 tls1.0=769 tls1.1=770 tls1.2=771 "
         "tls1.3=772 tlsv1=769",
         "ssl_version"},
    [IDS_FACT_SSL_STATE] = {"ssl_state", FACT_LIST,
                            "unknown=0 client_hello=1 server_hello=2 client_keyx=3 server_keyx=4",
                            ""},
    [IDS_FACT_TLS_CERT_CHAIN_LEN] = {"tls.cert_chain_len", FACT_NUMBER, "", ""},
    [IDS_FACT_DNS_OPCODE] = {"dns.opcode", FACT_NUMBER,
                             "query=0 iquery=1 status=2 notify=4 update=5", ""},
    [IDS_FACT_DNS_RCODE] =
        {"dns.rcode", FACT_NUMBER,
         "noerror=0 formerr=1 servfail=2 nxdomain=3 notimp=4 refused=5 yxdomain=6 yxrrset=7 "
         "nxrrset=8 notauth=9 notzone=10",
         ""},
    [IDS_FACT_DNS_RRTYPE] =
        {"dns.rrtype", FACT_NUMBER,
         "a=1 ns=2 cname=5 soa=6 null=10 wks=11 ptr=12 hinfo=13 mx=15 txt=16 rp=17 sig=24 key=25 "
         "aaaa=28 loc=29 srv=33 naptr=35 cert=37 dname=39 opt=41 ds=43 sshfp=44 rrsig=46 nsec=47 "
         "dnskey=48 nsec3=50 tlsa=52 svcb=64 https=65 spf=99 tkey=249 tsig=250 ixfr=251 axfr=252 "
         "any=255 uri=256 caa=257",
         ""},
    {"dcerpc.opnum", FACT_LIST, "", "dce_opnum"},
    {"smb.version", FACT_NUMBER, "", ""},
    {"snmp.version", FACT_NUMBER, "", ""},
    {"snmp.pdu_type", FACT_NUMBER, "", ""},
    {"krb5.msg_type", FACT_NUMBER, "", "krb5_msg_type"},
    {"krb5.err_code", FACT_NUMBER, "", "krb5_err_code"},
    {"ike.exchtype", FACT_NUMBER, "", ""},
    {"ike.key_exchange_payload_length", FACT_NUMBER, "", ""},
    {"ike.nonce_payload_length", FACT_NUMBER, "", ""},
    {"dhcp.leasetime", FACT_NUMBER, "", ""},
    {"dhcp.rebinding_time", FACT_NUMBER, "", ""},
    {"dhcp.renewal_time", FACT_NUMBER, "", ""},
    {"nfs.version", FACT_NUMBER, "", ""},
    {"nfs_procedure", FACT_NUMBER, "", ""},
    {"rfb.sectype", FACT_NUMBER, "", ""},
    {"mqtt.protocol_version", FACT_NUMBER, "", ""},
    {"mqtt.qos", FACT_NUMBER, "", ""},
    {"websocket.opcode", FACT_NUMBER, "continuation=0 text=1 binary=2 close=8 ping=9 pong=10", ""},
};
_Static_assert(ARRAY_LEN(facts) <= IDS_MAX_FACTS, "a fact is a bit of struct ids_coverage");

/* The index by name is built on first use, in fixed memory, so that a look-up cannot fail. */
static struct strmap_slot slots[4 * IDS_MAX_FACTS];
static struct strmap by_name = {.slots = slots, .capacity = ARRAY_LEN(slots)};
static pthread_once_t indexed = PTHREAD_ONCE_INIT;

static void index_facts(void)
{
    for (size_t i = 0; i < ARRAY_LEN(facts); i++) {
        strmap_put_words(&by_name, facts[i].name, i);
        strmap_put_words(&by_name, facts[i].spellings, i);
    }
}

int ids_fact_find(struct span name)
{
    pthread_once(&indexed, index_facts);
    size_t fact = strmap_get_word(&by_name, name);
    return fact == STRMAP_ABSENT ? -1 : (int)fact;
}

const struct ids_fact_info *ids_fact_info(unsigned fact)
{
    return fact < ARRAY_LEN(facts) ? &facts[fact] : NULL;
}

/* Sets bit i for each character of `text` that is letters[i], in either case. */
static bool read_letters(struct span letters, struct span text, uint64_t *out)
{
    *out = 0;
    for (size_t i = 0; i < text.len; i++) {
        /* 1 and 2 are the old names of the TCP flags C and E, and 0 is no flag. */
        uint8_t c = text.data[i];
        if (c == '0')
            continue;
        size_t bit = span_find(letters, c == '1' ? 'C' : c == '2' ? 'E' : ascii_lower(c) ^ 0x20);
        if (bit >= MIN(letters.len, 64))
            return false;
        *out |= UINT64_C(1) << bit;
    }
    return true;
}

/* A name is compared by the hash of its lower-case form. */
static bool read_name(struct span text, uint64_t *out)
{
    uint8_t lower[64];
    if (!text.len || text.len > sizeof lower)
        return false;
    for (size_t i = 0; i < text.len; i++)
        lower[i] = ascii_lower(text.data[i]);
    *out = strmap_hash(0, (struct span){lower, text.len});
    return true;
}

bool ids_fact_value(unsigned fact, struct span text, uint64_t *out)
{
    assert(fact < ARRAY_LEN(facts));
    const struct ids_fact_info *info = &facts[fact];
    if (info->form == FACT_LETTERS)
        return read_letters(span_of(info->values), text, out);
    if (info->form == FACT_NAME)
        return read_name(text, out);
    if (fact == IDS_FACT_IP_PROTO) {
        int proto = ids_proto_find(text);
        *out = (uint64_t)proto;
        return proto >= 0;
    }
    for (struct span rest = span_of(info->values); rest.len;) {
        struct span number = span_word(&rest);
        if (span_same(span_cut(&number, '='), text))
            return span_number(number, out);
    }
    return span_number(text, out);
}
