/* TCP reassembly, which tcp.h describes. */
#include "core/ids/net/tcp.h"

enum {
    /* A segment that is further than this from its stream is not a part of it. */
    WINDOW_BYTES = 16 << 20,
    /* Past these, a hole is given up, and bytes are released without an acknowledgement. */
    MAX_QUEUE_BYTES = 1 << 20,
    MAX_QUEUE_SEGMENTS = 2048,
    MAX_HELD_BYTES = 128 << 10,
};

struct segment {
    uint32_t seq, ack;
    unsigned flags;
};

static struct segment segment_of(const struct ids_packet *packet)
{
    assert(packet->proto == IDS_TCP && packet->header.len >= 20);
    const uint8_t *at = packet->header.data;
    return (struct segment){ids_be(at + 4, 4), ids_be(at + 8, 4), at[13]};
}

static struct ids_tcp_half *half_of(struct ids_tcp *tcp, enum ids_direction direction)
{
    return &tcp->halves[direction - IDS_TO_SERVER];
}

/* The position that a sequence number stands for: of those that it could, the nearest to the next.
 * It is negative before the stream's start. */
static int64_t position_of(const struct ids_tcp_half *half, uint32_t seq)
{
    return (int64_t)half->next + (int32_t)(seq - half->first_seq - (uint32_t)half->next);
}

static void start(struct ids_tcp_half *half, uint32_t first_seq)
{
    assert(!half->next && !half->queue.count);
    half->first_seq = first_seq;
    half->acked = 0;
    half->started = true;
}

static bool is_empty(const struct ids_tcp_half *half)
{
    return !half->next && !half->queue.count;
}

/* ---- Moving bytes to the connection ---- */

static void append(const struct ids_tcp_call *call, enum ids_direction direction, struct span bytes)
{
    ids_connection_append(call->inspector, call->connection, direction, bytes);
    half_of(call->tcp, direction)->next += bytes.len;
}

/* Appends the queued bytes that now continue the stream, and gives up each hole that ends at or
 * before `limit`. */
static void drain(const struct ids_tcp_call *call, enum ids_direction direction, uint64_t limit)
{
    struct ids_tcp_half *half = half_of(call->tcp, direction);
    for (const struct ids_early_piece *piece;
         (piece = half->queue.first) && piece->at <= MAX(half->next, limit);) {
        if (piece->at > half->next)
            ids_connection_gap(call->inspector, call->connection, direction,
                               (size_t)(piece->at - half->next));
        half->next = MAX(half->next, piece->at);
        append(call, direction, ids_piece_from(piece, half->next));
        ids_pieces_drop_first(&half->queue);
    }
}

/* Releases the held bytes that lie before this position. */
static void release(const struct ids_tcp_call *call, enum ids_direction direction,
                    uint64_t position)
{
    uint64_t next = half_of(call->tcp, direction)->next;
    size_t held = ids_side_held(ids_side_of(call->connection, direction));
    uint64_t later = next - MIN(position, next);
    if (later < held)
        ids_connection_release(call->inspector, call->connection, direction, held - (size_t)later);
}

static void flush(const struct ids_tcp_call *call, enum ids_direction direction)
{
    drain(call, direction, UINT64_MAX);
    ids_connection_flush(call->inspector, call->connection, direction);
}

/* ---- One packet ---- */

bool ids_tcp_is_reused(struct ids_tcp *tcp, enum ids_direction direction,
                       const struct ids_packet *packet)
{
    struct segment segment = segment_of(packet);
    if (!(segment.flags & IDS_SYN))
        return false;
    if (segment.flags & IDS_ACK)
        return tcp->has_other_syn && segment.ack == tcp->other_syn + 1;
    const struct ids_tcp_half *half = half_of(tcp, direction);
    bool repeated = half->has_syn && segment.seq + 1 == half->first_seq;
    if (tcp->has_data && !repeated) {
        tcp->other_syn = segment.seq;
        tcp->has_other_syn = true;
    }
    return tcp->closed || (tcp->reset && (!repeated || tcp->has_data));
}

static void take_handshake(const struct ids_tcp_call *call, enum ids_direction direction,
                           struct segment segment)
{
    struct ids_tcp_half *half = half_of(call->tcp, direction);
    struct ids_tcp_half *peer = half_of(call->tcp, ids_opposite(direction));
    if (!(segment.flags & IDS_SYN)) {
        if (!half->started)
            start(half, segment.seq);
        call->connection->established |=
            half->has_syn && peer->has_syn && (segment.flags & IDS_ACK);
        return;
    }
    if (call->connection->established)
        return;
    if (is_empty(half))
        start(half, segment.seq + 1);
    half->has_syn |= half->first_seq == segment.seq + 1;
    /* Of several SYNs, the one that is answered counts. */
    if ((segment.flags & IDS_ACK) && is_empty(peer))
        start(peer, segment.ack);
}

static void take_ack(const struct ids_tcp_call *call, enum ids_direction direction, uint32_t ack)
{
    struct ids_tcp_half *half = half_of(call->tcp, direction);
    int64_t position = position_of(half, ack);
    if (!half->started || position <= 0)
        return;
    half->acked = (uint64_t)position;
    drain(call, direction, half->acked);
    release(call, direction, half->acked);
}

static bool take_payload(const struct ids_tcp_call *call, enum ids_direction direction,
                         int64_t position, struct span bytes)
{
    struct ids_tcp_half *half = half_of(call->tcp, direction);
    int64_t next = (int64_t)half->next, end = position + (int64_t)bytes.len;
    uint64_t *counts = call->inspector->counts;
    if (position > (int64_t)MAX(half->next, half->acked) + WINDOW_BYTES ||
        end < next - WINDOW_BYTES)
        return false;
    if (half->stopped || (position > 0 && (uint64_t)position >= call->depth)) {
        if (!half->stopped)
            flush(call, direction);
        half->stopped = true;
        half->next = (uint64_t)MAX(next, end);
        if (call->tcp->closed)
            return end <= next;
        counts[call->connection->encrypted ? IDS_COUNT_ENCRYPTED_BYTES : IDS_COUNT_DEPTH_BYTES] +=
            bytes.len;
        return false;
    }
    if (position <= next)
        append(call, direction, span_from(bytes, (size_t)(next - position)));
    else
        ids_inspector_allocated(call->inspector,
                                ids_pieces_add(&half->queue, (uint64_t)position, bytes));
    /* Bytes from before the place where a flow was caught are in no stream. */
    return position >= 0;
}

bool ids_tcp_receive(const struct ids_tcp_call *call, enum ids_direction direction,
                     const struct ids_packet *packet)
{
    struct segment segment = segment_of(packet);
    struct ids_connection *connection = call->connection;
    struct ids_tcp *tcp = call->tcp;
    struct ids_tcp_half *half = half_of(tcp, direction);
    take_handshake(call, direction, segment);
    if (packet->payload.len && !tcp->has_data && !connection->established &&
        !(segment.flags & IDS_SYN)) {
        connection->established = call->midstream;
        call->inspector->counts[IDS_COUNT_MIDSTREAM_FLOWS] += !call->midstream;
    }
    /* Data in a SYN waits until the flow is established. */
    if ((segment.flags & (IDS_SYN | IDS_ACK)) == IDS_ACK)
        take_ack(call, ids_opposite(direction), segment.ack);
    if (connection->encrypted && !half->stopped) {
        flush(call, direction);
        half->stopped = true;
    }
    /* A receiver ignores the data of a reset. */
    if (segment.flags & IDS_RST)
        return false;
    int64_t position = position_of(half, segment.seq + !!(segment.flags & IDS_SYN));
    tcp->has_data |= packet->payload.len > 0;
    bool in_stream =
        !packet->payload.len || take_payload(call, direction, position, packet->payload);
    if ((segment.flags & IDS_FIN) &&
        position + (int64_t)packet->payload.len >= (int64_t)half->next) {
        half->end = (uint64_t)position + packet->payload.len;
        half->has_fin = true;
    }
    ids_side_of(connection, direction)->size = half->next + 1 + half->has_fin;
    return in_stream;
}

static bool has_ended(const struct ids_tcp_half *half)
{
    return half->has_fin && (half->next == half->end || half->acked > half->end);
}

void ids_tcp_settle(const struct ids_tcp_call *call, enum ids_direction direction,
                    const struct ids_packet *packet)
{
    struct ids_tcp *tcp = call->tcp;
    struct ids_tcp_half *half = half_of(tcp, direction);
    if (tcp->closed)
        return;
    drain(call, direction, half->acked);
    while (half->queue.bytes > MAX_QUEUE_BYTES || half->queue.count > MAX_QUEUE_SEGMENTS)
        drain(call, direction, half->queue.first->at);
    /* A capture that has only one direction has no acknowledgements. */
    bool unheard =
        !half_of(tcp, ids_opposite(direction))->started && !(segment_of(packet).flags & IDS_SYN);
    bool full = ids_side_held(ids_side_of(call->connection, direction)) > MAX_HELD_BYTES;
    release(call, direction, unheard || full ? half->next : half->acked);

    /* The receiver may ignore a reset, so reassembly goes on after one. */
    if ((segment_of(packet).flags & IDS_RST) && !tcp->reset) {
        tcp->reset = true;
        ids_connection_flush(call->inspector, call->connection, IDS_TO_SERVER);
        ids_connection_flush(call->inspector, call->connection, IDS_TO_CLIENT);
    }
    if (has_ended(&tcp->halves[0]) && has_ended(&tcp->halves[1]))
        ids_tcp_close(call);
}

void ids_tcp_close(const struct ids_tcp_call *call)
{
    if (call->tcp->closed)
        return;
    for (enum ids_direction way = IDS_TO_SERVER; way <= IDS_TO_CLIENT; way++) {
        struct ids_tcp_half *half = half_of(call->tcp, way);
        drain(call, way, UINT64_MAX);
        if (half->has_fin && !half->stopped && half->end > half->next && half->acked > half->end)
            ids_connection_gap(call->inspector, call->connection, way,
                               (size_t)(half->end - half->next));
        half->stopped = true;
    }
    call->tcp->closed = true;
    ids_connection_close(call->inspector, call->connection);
}

void ids_tcp_fini(struct ids_tcp *tcp)
{
    ids_pieces_fini(&tcp->halves[0].queue);
    ids_pieces_fini(&tcp->halves[1].queue);
}
