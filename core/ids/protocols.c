/* The names of IP protocols and application protocols, as Suricata and Snort spell them. */
#include <pthread.h>

#include "core/base/strmap.h"
#include "core/ids/vocabulary.h"

int ids_proto_find(struct span name)
{
    static const struct {
        const char *name;
        int number;
    } protos[] = {
        {"tcp", IDS_TCP},
        {"udp", IDS_UDP},
        {"icmp", IDS_ICMP},
        {"icmpv6", IDS_ICMPV6},
        {"ipv6-icmp", IDS_ICMPV6},
        {"igmp", 2},
        {"ipencap", 4},
        {"egp", 8},
        {"ipv6", 41},
        {"rsvp", 46},
        {"gre", 47},
        {"esp", 50},
        {"ah", 51},
        {"eigrp", 88},
        {"ospf", 89},
        {"ipip", 94},
        {"pim", 103},
        {"vrrp", 112},
        {"l2tp", 115},
        {"sctp", 132},
    };
    for (size_t i = 0; i < ARRAY_LEN(protos); i++)
        if (span_is(name, protos[i].name))
            return protos[i].number;
    uint64_t number;
    return span_number(name, &number) && number < 256 ? (int)number : -1;
}

/* The application protocols, each with its other names. A row's index is its bit in ids_apps,
 * and the first four bits have constants in vocabulary.h. */
static const char *const apps[] = {
    "failed unknown",
    "",
    "http http1",
    "http2",
    "doh2",
    "dns",
    "smb netbios-ssn",
    "dcerpc",
    "tls ssl https",
    "ssh",
    "ftp",
    "ftp-data ftpdata",
    "smtp",
    "imap",
    "pop3",
    "telnet",
    "tftp",
    "nfs sunrpc",
    "ntp",
    "dhcp",
    "snmp",
    "sip",
    "ike ikev2 ikev1",
    "krb5 kerberos",
    "ldap",
    "rdp",
    "rfb vnc",
    "mqtt",
    "modbus",
    "dnp3",
    "enip",
    "quic",
    "pgsql postgresql",
    "mysql",
    "websocket",
    "bittorrent-dht",
    "mdns",
    "llmnr",
    "irc ircd",
    "nntp",
    "netbios-ns",
    "netbios-dgm",
    "ssdp",
    "wins",
    "rtsp",
    "syslog",
};
_Static_assert(ARRAY_LEN(apps) <= 64, "an application protocol is a bit of ids_apps");

/* A rule for the first protocol of a pair also applies to flows of the second, which carries it. */
static const char *const carriers[][2] = {
    {"http", "http2"}, {"http", "doh2"}, {"http2", "doh2"}, {"dns", "doh2"}, {"dcerpc", "smb"},
};

static struct strmap_slot slots[256];
static struct strmap by_name = {.slots = slots, .capacity = ARRAY_LEN(slots)};
static pthread_once_t indexed = PTHREAD_ONCE_INIT;

static void index_apps(void)
{
    for (size_t i = 0; i < ARRAY_LEN(apps); i++)
        strmap_put_words(&by_name, apps[i], i);
}

ids_apps ids_app_of_flow(struct span name)
{
    pthread_once(&indexed, index_apps);
    size_t bit = strmap_get_word(&by_name, name);
    return bit == STRMAP_ABSENT ? IDS_APP_OTHER : UINT64_C(1) << bit;
}

ids_apps ids_app_of_rule(struct span name)
{
    ids_apps flows = ids_app_of_flow(name);
    for (size_t i = 0; i < ARRAY_LEN(carriers); i++)
        if (span_is(name, carriers[i][0]))
            flows |= ids_app_of_flow(span_of(carriers[i][1]));
    return flows;
}

struct span ids_app_name(ids_apps app)
{
    assert(app && (size_t)__builtin_ctzll(app) < ARRAY_LEN(apps));
    struct span names = span_of(apps[__builtin_ctzll(app)]);
    return span_word(&names);
}
