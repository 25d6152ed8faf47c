/* The fields of a packet's headers, as the facts that keywords such as ttl and flags test. */
#include "core/ids/net/packet.h"

enum {
    OPTION_END = 0,
    OPTION_NOP = 1,
    OPTION_MSS = 2,
    OPTION_WINDOW_SCALE = 3,
};

/* IPv4 and TCP write their options alike. Takes one, and returns its value. */
static struct span take_option(struct ids_cursor *cursor, unsigned *kind)
{
    *kind = ids_take_number(cursor, 1);
    if (*kind == OPTION_END)
        cursor->rest.len = 0;
    return ids_take(cursor, *kind <= OPTION_NOP ? 0 : (size_t)ids_take_number(cursor, 1) - 2);
}

static void describe_ipv4(const struct ids_packet *packet, struct ids_message *message)
{
    const uint8_t *at = packet->ip_header.data;
    struct span header = span_head(packet->ip_header, (size_t)(at[0] & 15) * 4);
    unsigned fragment = packet->reassembled ? 0 : ids_be(at + 6, 2), kind;
    ids_message_add(message, IDS_IPV4_HDR, header);
    ids_message_add_fact(message, IDS_FACT_TOS, at[1]);
    ids_message_add_fact(message, IDS_FACT_IP_ID, ids_be(at + 4, 2));
    ids_message_add_fact(message, IDS_FACT_FRAGBITS, fragment >> 13);
    ids_message_add_fact(message, IDS_FACT_FRAGOFFSET, (uint64_t)(fragment & 0x1fff) * 8);
    ids_message_add_fact(message, IDS_FACT_TTL, at[8]);
    for (struct ids_cursor options = {span_from(header, 20), false}; options.rest.len;) {
        take_option(&options, &kind);
        ids_message_add_fact(message, IDS_FACT_IPOPTS, kind);
    }
}

static void describe_ipv6(const struct ids_packet *packet, struct ids_message *message)
{
    struct span header = packet->ip_header;
    ids_message_add(message, IDS_IPV6_HDR, header);
    ids_message_add_fact(message, IDS_FACT_TTL, header.data[7]);
    if (packet->fragment)
        ids_message_add_fact(message, IDS_FACT_FRAGOFFSET,
                             ids_be(header.data + header.len - 6, 2) & 0xfff8);
}

static void describe_tcp(struct span header, struct ids_message *message)
{
    ids_message_add(message, IDS_TCP_HDR, header);
    ids_message_add_fact(message, IDS_FACT_SEQ, ids_be(header.data + 4, 4));
    ids_message_add_fact(message, IDS_FACT_ACK, ids_be(header.data + 8, 4));
    ids_message_add_fact(message, IDS_FACT_FLAGS, header.data[13]);
    ids_message_add_fact(message, IDS_FACT_WINDOW, ids_be(header.data + 14, 2));
    struct ids_cursor options = {span_from(header, 20), false};
    for (unsigned kind; (header.data[13] & IDS_SYN) && options.rest.len;) {
        struct span value = take_option(&options, &kind);
        if (kind == OPTION_MSS && value.len == 2)
            ids_message_add_fact(message, IDS_FACT_TCP_MSS, ids_be(value.data, 2));
        else if (kind == OPTION_WINDOW_SCALE && value.len == 1)
            ids_message_add_fact(message, IDS_FACT_TCP_WSCALE, value.data[0]);
    }
}

static void describe_icmp(struct span header, bool v6, struct ids_message *message)
{
    unsigned type = header.data[0];
    ids_message_add(message, v6 ? IDS_ICMPV6_HDR : IDS_ICMPV4_HDR, header);
    ids_message_add_fact(message, IDS_FACT_ITYPE, type);
    ids_message_add_fact(message, IDS_FACT_ICODE, header.data[1]);
    /* Echoes, and IPv4's other questions and answers, are numbered. */
    if (v6 ? type == 128 || type == 129 : type == 0 || type == 8 || (type >= 13 && type <= 18)) {
        ids_message_add_fact(message, IDS_FACT_ICMP_ID, ids_be(header.data + 4, 2));
        ids_message_add_fact(message, IDS_FACT_ICMP_SEQ, ids_be(header.data + 6, 2));
    }
    if (v6 && type == 2)
        ids_message_add_fact(message, IDS_FACT_ICMPV6_MTU, ids_be(header.data + 4, 4));
}

void ids_packet_describe(const struct ids_packet *packet, struct ids_message *message)
{
    (packet->ip_header.data[0] >> 4 == 4 ? describe_ipv4 : describe_ipv6)(packet, message);
    ids_message_add_fact(message, IDS_FACT_FRAGMENT, packet->reassembled);
    ids_message_add_fact(message, IDS_FACT_STREAM, 0);
    ids_message_add_fact(message, IDS_FACT_VLAN_LAYERS, packet->vlan_count);
    for (size_t i = 0; i < packet->vlan_count; i++)
        ids_message_add_fact(message, IDS_FACT_VLAN_ID, packet->vlans[i]);
    if (ids_packet_is_icmp(packet))
        describe_icmp(packet->header, packet->proto == IDS_ICMPV6, message);
    else if (packet->header.len && packet->proto == IDS_TCP)
        describe_tcp(packet->header, message);
    else if (packet->header.len && packet->proto == IDS_UDP)
        ids_message_add(message, IDS_UDP_HDR, packet->header);
}
