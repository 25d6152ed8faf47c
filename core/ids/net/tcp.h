/* TCP reassembly: from segments in any order to the two byte streams of a connection.
 *
 * Bytes that continue a stream are appended to the connection at once. They are released for
 * inspection when the other end acknowledges them, as in Suricata, which keeps requests ahead of
 * their responses. Bytes past a hole wait in a queue. The hole is given up as a gap when the other
 * end acknowledges what follows it, since only the capture has then missed it.
 *
 *     sent       [0 100)  [200 300)  [100 200)  [400 500)   ack 500
 *     appended   [0 100)             [100 300)              gap of 100, [400 500) */
#ifndef RIFFLE_IDS_NET_TCP_H
#define RIFFLE_IDS_NET_TCP_H
#include "core/ids/app/connection.h"
#include "core/ids/net/packet.h"
#include "core/ids/net/pieces.h"

/* One direction. A position counts its bytes from 0, and unlike a sequence number never wraps. */
struct ids_tcp_half {
    struct ids_pieces queue;
    uint64_t next;      /* The position of the first byte that has not come. */
    uint64_t acked;     /* The other end has acknowledged up to here. */
    uint64_t end;       /* Where FIN is, when has_fin. */
    uint32_t first_seq; /* The sequence number of position 0, when `started`. */
    bool started, has_syn, has_fin;
    bool stopped; /* By the depth, by encryption, or because the connection has closed. */
};

/* All zero is a flow without packets. */
struct ids_tcp {
    struct ids_tcp_half halves[2];
    uint32_t other_syn; /* The sequence number of a SYN that came later, when has_other_syn. */
    bool has_other_syn;
    bool has_data, reset, closed;
};

/* What one packet is applied to. */
struct ids_tcp_call {
    struct ids_inspector *inspector;
    struct ids_connection *connection;
    struct ids_tcp *tcp;
    uint64_t depth; /* How much of each direction is reassembled. */
    bool midstream; /* A flow without a handshake counts as established. */
};

/* Whether the packet belongs to a new connection between the same ports. While the old one is open
 * a SYN alone does not end it, since anyone could forge that; the answer to it does. */
bool ids_tcp_is_reused(struct ids_tcp *tcp, enum ids_direction direction,
                       const struct ids_packet *packet);

/* Applies a packet's flags and acknowledgement, and takes its payload. Returns whether that is, or
 * was before, in the stream. The packet's own inspection comes next, and then ids_tcp_settle(). */
bool ids_tcp_receive(const struct ids_tcp_call *call, enum ids_direction direction,
                     const struct ids_packet *packet);

/* Releases bytes that will not be acknowledged in time, and acts on FIN and RST. */
void ids_tcp_settle(const struct ids_tcp_call *call, enum ids_direction direction,
                    const struct ids_packet *packet);

/* Gives up the holes, and closes the connection. */
void ids_tcp_close(const struct ids_tcp_call *call);

static inline size_t ids_tcp_bytes(const struct ids_tcp *tcp)
{
    return tcp->halves[0].queue.bytes + tcp->halves[1].queue.bytes;
}

void ids_tcp_fini(struct ids_tcp *tcp);
#endif
