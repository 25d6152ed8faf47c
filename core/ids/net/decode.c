/* The layers of a frame, from the link to the transport, with a function for each. Each takes the
 * packet as the layers before it left it, and returns false if its own is malformed or unknown. */
#include <pcap/dlt.h>

#include "core/ids/net/packet.h"

enum {
    MAX_TUNNELS = 8,
    MAX_LAYERS = 32,
    ETHER_IPV4 = 0x0800,
    ETHER_ARP = 0x0806,
    ETHER_ERSPAN3 = 0x22eb,
    ETHER_BRIDGED = 0x6558,
    ETHER_VLAN = 0x8100,
    ETHER_IPV6 = 0x86dd,
    ETHER_PPP = 0x880b,
    ETHER_MPLS = 0x8847,
    ETHER_PPPOE = 0x8864,
    ETHER_QINQ = 0x88a8,
    ETHER_ERSPAN = 0x88be,
    ETHER_OLD_QINQ = 0x9100,
    ETHER_ANY_IP = 0x10000, /* Not a real type: the packet's first byte tells. */
    PROTO_HOP_OPTIONS = 0,
    PROTO_IPV4 = 4,
    PROTO_IPV6 = 41,
    PROTO_ROUTING = 43,
    PROTO_FRAGMENT = 44,
    PROTO_GRE = 47,
    PROTO_ESP = 50,
    PROTO_AH = 51,
    PROTO_DEST_OPTIONS = 60,
    PORT_TEREDO = 3544,
    PORT_VXLAN = 4789,
    PORT_GENEVE = 6081,
    PORT_LINUX_VXLAN = 8472,
};

static bool decode_ether_type(struct ids_decoder *decoder, struct ids_packet *packet, unsigned type,
                              struct span bytes);

/* ---- Tunnels ---- */

static bool decode_inner(struct ids_decoder *decoder, const struct ids_packet *outer, unsigned type,
                         struct span bytes)
{
    struct ids_packet inner = {.time_us = outer->time_us,
                               .number = outer->number,
                               .wire_bytes = (uint32_t)bytes.len,
                               .tunnels = (uint8_t)(outer->tunnels + 1)};
    return outer->tunnels < MAX_TUNNELS && decode_ether_type(decoder, &inner, type, bytes);
}

/* Each of the flags for a checksum, a key, a sequence number and an acknowledgement adds a word. */
static bool decode_gre(struct ids_decoder *decoder, const struct ids_packet *outer,
                       struct span bytes)
{
    struct ids_cursor cursor = {bytes, false};
    unsigned flags = ids_take_number(&cursor, 2), type = ids_take_number(&cursor, 2);
    ids_take(&cursor, 4 * (size_t)__builtin_popcount(flags & 0xb080));
    if (type == ETHER_ERSPAN || type == ETHER_ERSPAN3) {
        ids_take(&cursor, type == ETHER_ERSPAN3 ? 12 : flags & 0x1000 ? 8 : 0);
        type = ETHER_BRIDGED;
    }
    return !cursor.overrun && (!cursor.rest.len || decode_inner(decoder, outer, type, cursor.rest));
}

/* Other traffic may use these ports, so bytes that are no tunnel are not an error. */
static void decode_udp_tunnel(struct ids_decoder *decoder, const struct ids_packet *outer)
{
    struct span bytes = outer->payload;
    unsigned port = outer->dest.port;
    if (bytes.len < 8)
        return;
    if ((port == PORT_VXLAN || port == PORT_LINUX_VXLAN) && (bytes.data[0] & 8))
        decode_inner(decoder, outer, ETHER_BRIDGED, span_from(bytes, 8));
    else if (port == PORT_GENEVE && bytes.data[0] < 64)
        decode_inner(decoder, outer, ids_be(bytes.data + 2, 2),
                     span_from(bytes, 8 + 4 * (size_t)bytes.data[0]));
    else if (port == PORT_TEREDO || outer->src.port == PORT_TEREDO)
        decode_inner(decoder, outer, ETHER_IPV6, span_from(bytes, ids_be(bytes.data, 2) ? 0 : 8));
}

/* ---- The transport ---- */

/* The length of the transport's header, or SIZE_MAX if it is malformed. */
static size_t header_length(uint8_t proto, struct span bytes)
{
    switch (proto) {
    case IDS_TCP:
        return bytes.len >= 20 && bytes.data[12] >= 5 << 4 ? (size_t)(bytes.data[12] >> 4) * 4
                                                           : SIZE_MAX;
    case IDS_SCTP:
        return 12;
    case IDS_ICMP:
        /* Timestamps and address masks have more fields. */
        return !bytes.len                                   ? SIZE_MAX
               : bytes.data[0] == 13 || bytes.data[0] == 14 ? 20
               : bytes.data[0] == 17 || bytes.data[0] == 18 ? 12
                                                            : 8;
    case IDS_UDP:
    case IDS_ICMPV6:
        return 8;
    default:
        return 0;
    }
}

static bool decode_transport(struct ids_decoder *decoder, struct ids_packet *packet,
                             struct span bytes)
{
    uint8_t proto = packet->proto;
    size_t len = header_length(proto, bytes);
    bool sound = len <= bytes.len;
    bool tunnel = proto == PROTO_GRE || proto == PROTO_IPV4 || proto == PROTO_IPV6;
    packet->header = span_head(bytes, sound ? len : 0);
    packet->payload = span_head(span_from(bytes, packet->header.len),
                                sound && !tunnel && proto != PROTO_ESP ? SIZE_MAX : 0);
    if (sound && (proto == IDS_TCP || proto == IDS_UDP || proto == IDS_SCTP)) {
        packet->src.has_port = packet->dest.has_port = true;
        packet->src.port = (uint16_t)ids_be(bytes.data, 2);
        packet->dest.port = (uint16_t)ids_be(bytes.data + 2, 2);
    }
    if (sound && proto == IDS_UDP && ids_be(bytes.data + 4, 2) >= len)
        packet->payload = span_head(packet->payload, ids_be(bytes.data + 4, 2) - len);
    decoder->deliver(decoder, packet);
    if (proto == IDS_UDP)
        decode_udp_tunnel(decoder, packet);
    if (!tunnel)
        return sound;
    return proto == PROTO_GRE ? decode_gre(decoder, packet, bytes)
                              : decode_inner(decoder, packet,
                                             proto == PROTO_IPV4 ? ETHER_IPV4 : ETHER_IPV6, bytes);
}

/* ---- IP ---- */

static bool decode_extensions(struct ids_decoder *decoder, struct ids_packet *packet,
                              struct span bytes);

static bool decode_fragment(struct ids_decoder *decoder, struct ids_packet *packet,
                            struct ids_fragment fragment, struct span bytes)
{
    /* No fragment is left in what fragments made. */
    if (packet->reassembled)
        return false;
    packet->fragment = true;
    packet->header = packet->payload = span_head(bytes, 0);
    decoder->deliver(decoder, packet);
    packet->payload = bytes;
    struct ids_bytes whole = {0};
    size_t header = ids_fragments_add(&decoder->fragments, decoder->seed, packet, fragment, &whole,
                                      &decoder->counts[IDS_COUNT_LOST_FRAGMENTS]);
    bool sound = true;
    if (header) {
        packet->fragment = false;
        packet->reassembled = true;
        packet->ip_header = (struct span){whole.data, header};
        sound = decode_extensions(decoder, packet, span_from(ids_bytes_span(&whole), header));
    }
    ids_bytes_fini(&whole);
    return sound;
}

/* Steps over extension headers, which join the IP header. IPv4 has only one of them. */
static bool decode_extensions(struct ids_decoder *decoder, struct ids_packet *packet,
                              struct span bytes)
{
    for (bool v6 = packet->ip_header.data[0] >> 4 == 6;;) {
        uint8_t proto = packet->proto;
        if (proto != PROTO_AH && !(v6 && (proto == PROTO_HOP_OPTIONS || proto == PROTO_ROUTING ||
                                          proto == PROTO_DEST_OPTIONS || proto == PROTO_FRAGMENT)))
            return decode_transport(decoder, packet, bytes);
        if (bytes.len < 8)
            return false;
        const uint8_t *at = bytes.data;
        size_t len = proto == PROTO_FRAGMENT ? 8 : 8 + (size_t)at[1] * (proto == PROTO_AH ? 4 : 8);
        if (len > bytes.len)
            return false;
        packet->proto = at[0];
        packet->ip_header.len += len;
        bytes = span_from(bytes, len);
        struct ids_fragment fragment = {ids_be(at + 4, 4), ids_be(at + 2, 2) & 0xfff8, at[3] & 1};
        if (proto == PROTO_FRAGMENT && (fragment.offset || fragment.more))
            return decode_fragment(decoder, packet, fragment, bytes);
    }
}

static struct ids_endpoint endpoint_at(const uint8_t *at, bool v6)
{
    uint64_t words[4] = {0, 0, 0xffff, ids_be(at, 4)};
    for (size_t i = 0; v6 && i < 4; i++)
        words[i] = ids_be(at + 4 * i, 4);
    return (struct ids_endpoint){{words[0] << 32 | words[1], words[2] << 32 | words[3]},
                                 .has_address = true};
}

/* A host that leaves segmenting to its network card captures packets with a length of 0. */
static bool decode_ipv4(struct ids_decoder *decoder, struct ids_packet *packet, struct span bytes)
{
    const uint8_t *at = bytes.data;
    if (bytes.len < 20 || at[0] >> 4 != 4)
        return false;
    size_t header = (size_t)(at[0] & 15) * 4, total = ids_be(at + 2, 2);
    bytes = span_head(bytes, total ? total : SIZE_MAX);
    if (header < 20 || header > bytes.len)
        return false;
    packet->src = endpoint_at(at + 12, false);
    packet->dest = endpoint_at(at + 16, false);
    packet->proto = at[9];
    packet->ip_header = span_head(bytes, header);
    struct ids_fragment fragment = {ids_be(at + 4, 2), (size_t)(ids_be(at + 6, 2) & 0x1fff) * 8,
                                    at[6] & 0x20};
    bytes = span_from(bytes, header);
    return fragment.offset || fragment.more ? decode_fragment(decoder, packet, fragment, bytes)
                                            : decode_extensions(decoder, packet, bytes);
}

static bool decode_ipv6(struct ids_decoder *decoder, struct ids_packet *packet, struct span bytes)
{
    const uint8_t *at = bytes.data;
    if (bytes.len < 40 || at[0] >> 4 != 6)
        return false;
    size_t len = ids_be(at + 4, 2);
    packet->src = endpoint_at(at + 8, true);
    packet->dest = endpoint_at(at + 24, true);
    packet->proto = at[6];
    packet->ip_header = span_head(bytes, 40);
    return decode_extensions(decoder, packet,
                             span_head(span_from(bytes, 40), len ? len : SIZE_MAX));
}

/* ---- Links ---- */

/* PPP's address and control bytes may be left out, and its protocol cut to one byte. */
static unsigned take_ppp(struct ids_cursor *cursor)
{
    ids_take(cursor, cursor->rest.len && cursor->rest.data[0] == 0xff ? 2 : 0);
    unsigned proto =
        ids_take_number(cursor, cursor->rest.len && (cursor->rest.data[0] & 1) ? 1 : 2);
    return proto == 0x21 ? ETHER_IPV4 : proto == 0x57 ? ETHER_IPV6 : 0;
}

static bool decode_ether_type(struct ids_decoder *decoder, struct ids_packet *packet, unsigned type,
                              struct span bytes)
{
    struct ids_cursor cursor = {bytes, false};
    for (int layer = 0; layer < MAX_LAYERS && cursor.rest.len; layer++) {
        switch (type) {
        case ETHER_IPV4:
            return decode_ipv4(decoder, packet, cursor.rest);
        case ETHER_IPV6:
            return decode_ipv6(decoder, packet, cursor.rest);
        case ETHER_ARP:
            return true; /* It carries nothing that a rule could match. */
        case ETHER_ANY_IP:
            type = cursor.rest.data[0] >> 4 == 6 ? ETHER_IPV6 : ETHER_IPV4;
            break;
        case ETHER_BRIDGED:
            ids_take(&cursor, 12);
            type = ids_take_number(&cursor, 2);
            break;
        case ETHER_VLAN:
        case ETHER_QINQ:
        case ETHER_OLD_QINQ:
            type = ids_take_number(&cursor, 4);
            if (packet->vlan_count < IDS_MAX_VLANS)
                packet->vlans[packet->vlan_count++] = type >> 16 & 0xfff;
            type &= 0xffff;
            break;
        case ETHER_MPLS:
            type = ids_take_number(&cursor, 4) & 0x100 ? ETHER_ANY_IP : ETHER_MPLS;
            break;
        case ETHER_PPPOE:
        case ETHER_PPP:
            ids_take(&cursor, type == ETHER_PPPOE ? 6 : 0);
            type = take_ppp(&cursor);
            break;
        default:
            return false;
        }
    }
    return false;
}

/* A link's header is `len` bytes. It holds an Ethernet type at `type_at`, unless `type` is set. */
static const struct link_format {
    int link;
    size_t len, type_at;
    unsigned type;
} links[] = {
    {DLT_EN10MB, 14, 12, 0},           {DLT_LINUX_SLL, 16, 14, 0},     {DLT_LINUX_SLL2, 20, 0, 0},
    {DLT_RAW, 0, 0, ETHER_ANY_IP},     {DLT_IPV4, 0, 0, ETHER_IPV4},   {DLT_IPV6, 0, 0, ETHER_IPV6},
    {DLT_NULL, 4, 0, ETHER_ANY_IP},    {DLT_LOOP, 4, 0, ETHER_ANY_IP}, {DLT_PPP, 0, 0, ETHER_PPP},
    {DLT_PPP_SERIAL, 0, 0, ETHER_PPP}, {DLT_C_HDLC, 4, 2, 0},
};

static const struct link_format *format_of(int link)
{
    for (size_t i = 0; i < ARRAY_LEN(links); i++)
        if (links[i].link == link)
            return &links[i];
    return NULL;
}

bool ids_link_is_known(int link)
{
    return format_of(link) != NULL;
}

void ids_decode(struct ids_decoder *decoder, int link, struct span frame,
                const struct ids_packet *packet)
{
    const struct link_format *format = format_of(link);
    struct ids_packet own = *packet;
    decoder->counts[IDS_COUNT_UNDECODED_PACKETS] +=
        !format || frame.len <= format->len ||
        !decode_ether_type(decoder, &own,
                           format->type ? format->type : ids_be(frame.data + format->type_at, 2),
                           span_from(frame, format->len));
}
