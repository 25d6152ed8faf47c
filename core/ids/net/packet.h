/* Decoding captured frames into IP packets. A tunnel gives its outer packet and then the inner one,
 * and fragments give each fragment and then the whole, as in Suricata. Checksums are not checked,
 * since a capture on the sending host seldom has them right. */
#ifndef RIFFLE_IDS_NET_PACKET_H
#define RIFFLE_IDS_NET_PACKET_H
#include "core/ids/app/inspector.h"
#include "core/ids/detect/lru.h"

enum {
    IDS_SCTP = 132,
    IDS_MAX_VLANS = 3,
};

enum ids_tcp_flag {
    IDS_FIN = 1,
    IDS_SYN = 2,
    IDS_RST = 4,
    IDS_ACK = 16,
};

struct ids_packet {
    uint64_t time_us, number; /* Frames are numbered from 1. */
    struct ids_endpoint src, dest;
    /* These three lie one after another. The second is empty in a fragment, and for a protocol
     * whose header is not known. */
    struct span ip_header, header, payload;
    uint32_t wire_bytes;
    uint16_t vlans[IDS_MAX_VLANS];
    uint8_t vlan_count;
    uint8_t tunnels; /* How many it lies in. */
    uint8_t proto;
    bool fragment, reassembled;
};

static inline bool ids_packet_is_icmp(const struct ids_packet *packet)
{
    return packet->header.len && (packet->proto == IDS_ICMP || packet->proto == IDS_ICMPV6);
}

/* packet_facts.c. Adds the headers as buffers, and their fields as facts. */
void ids_packet_describe(const struct ids_packet *packet, struct ids_message *message);

/* ---- fragments.c ---- */

#define IDS_MAX_FRAGMENT_BYTES ((size_t)16 << 20)

/* The datagrams of which some fragments have come. All zero is empty. */
struct ids_fragments {
    struct ids_lru datagrams;
    size_t bytes;
};

struct ids_fragment {
    uint32_t id;
    size_t offset;
    bool more;
};

/* Keeps a fragment. If that completes a datagram, *whole becomes its IP header and payload, which
 * the caller frees, and the result is the length of that header; otherwise the result is 0.
 * Fragments that are dropped, for their age or for room, are added to *lost. */
size_t ids_fragments_add(struct ids_fragments *fragments, uint64_t seed,
                         const struct ids_packet *packet, struct ids_fragment fragment,
                         struct ids_bytes *whole, uint64_t *lost);

/* Drops all, and returns how many fragments there were. */
uint64_t ids_fragments_clear(struct ids_fragments *fragments);

/* ---- decode.c ---- */

/* Set the first three fields, and leave the rest zero. */
struct ids_decoder {
    /* The packet's bytes last for the call. */
    void (*deliver)(struct ids_decoder *decoder, const struct ids_packet *packet);
    uint64_t *counts; /* By enum ids_counter. */
    uint64_t seed;    /* Secret, so that senders cannot choose keys that share a bucket. */
    struct ids_fragments fragments;
};

/* `link` is one of libpcap's DLT_ numbers. */
bool ids_link_is_known(int link);

/* Delivers the packets in a frame. *packet gives its time, number and size on the wire. */
void ids_decode(struct ids_decoder *decoder, int link, struct span frame,
                const struct ids_packet *packet);
#endif
