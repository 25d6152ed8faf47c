/* Reassembling IP datagrams from their fragments, in bounded memory. */
#include <xxhash.h>

#include "core/ids/net/packet.h"
#include "core/ids/net/pieces.h"

enum {
    TIMEOUT_US = 60 * 1000 * 1000,
    MAX_DATAGRAM_BYTES = 65535,
    MAX_PIECES = 8192, /* As many as the smallest fragments of the largest datagram. */
};

struct datagram {
    struct ids_pieces pieces;
    struct ids_bytes ip_header; /* That of the first fragment. */
    size_t total;               /* 0 until the last fragment has come. */
    size_t received;            /* With overlaps counted twice. */
    uint64_t last_us;
};

static size_t bytes_of(const struct datagram *datagram)
{
    return sizeof(struct ids_lru_entry) + sizeof *datagram + datagram->pieces.bytes +
           datagram->ip_header.capacity;
}

/* Returns how many fragments it had. */
static size_t drop(struct ids_fragments *fragments, struct ids_lru_entry *entry)
{
    struct datagram *datagram = entry->value;
    size_t count = datagram->pieces.count;
    fragments->bytes -= bytes_of(datagram);
    ids_pieces_fini(&datagram->pieces);
    ids_bytes_fini(&datagram->ip_header);
    free(datagram);
    ids_lru_remove(&fragments->datagrams, entry);
    return count;
}

static struct ids_lru_entry *obtain(struct ids_fragments *fragments, uint64_t seed,
                                    const struct ids_packet *packet, uint32_t id)
{
    const struct ids_point src = packet->src.address, dest = packet->dest.address;
    const uint64_t words[] = {src.high, src.low, dest.high, dest.low,
                              (uint64_t)id << 32 | (uint64_t)packet->vlans[0] << 16 |
                                  (uint64_t)packet->tunnels << 8 | packet->proto};
    XXH128_hash_t hash = XXH3_128bits_withSeed(words, sizeof words, seed);
    struct ids_lru_key key = {hash.low64, hash.high64};
    struct ids_lru_entry *entry = ids_lru_find(&fragments->datagrams, key, 0);
    if (entry)
        return entry;
    struct datagram *datagram = calloc(1, sizeof *datagram);
    entry = datagram ? ids_lru_put(&fragments->datagrams, key, datagram) : NULL;
    if (entry)
        fragments->bytes += bytes_of(datagram);
    else
        free(datagram);
    return entry;
}

static bool is_complete(const struct datagram *datagram)
{
    if (!datagram->total || datagram->received < datagram->total || !datagram->ip_header.len)
        return false;
    uint64_t end = 0;
    for (const struct ids_early_piece *piece = datagram->pieces.first; piece && piece->at <= end;
         piece = piece->next)
        end = MAX(end, piece->at + piece->len);
    return end >= datagram->total;
}

static bool join(const struct datagram *datagram, struct ids_bytes *whole)
{
    bool ok = ids_bytes_add(whole, ids_bytes_span(&datagram->ip_header));
    size_t end = 0;
    for (const struct ids_early_piece *piece = datagram->pieces.first; ok && end < datagram->total;
         piece = piece->next) {
        struct span bytes = span_head(ids_piece_from(piece, end), datagram->total - end);
        ok = ids_bytes_add(whole, bytes);
        end += bytes.len;
    }
    return ok;
}

size_t ids_fragments_add(struct ids_fragments *fragments, uint64_t seed,
                         const struct ids_packet *packet, struct ids_fragment fragment,
                         struct ids_bytes *whole, uint64_t *lost)
{
    for (struct ids_lru_entry *oldest; (oldest = fragments->datagrams.oldest);) {
        if (fragments->bytes < IDS_MAX_FRAGMENT_BYTES &&
            ((struct datagram *)oldest->value)->last_us + TIMEOUT_US >= packet->time_us)
            break;
        *lost += drop(fragments, oldest);
    }
    size_t end = fragment.offset + packet->payload.len;
    struct ids_lru_entry *entry =
        end <= MAX_DATAGRAM_BYTES ? obtain(fragments, seed, packet, fragment.id) : NULL;
    struct datagram *datagram = entry ? entry->value : NULL;
    if (!datagram || datagram->pieces.count == MAX_PIECES) {
        ++*lost;
        return 0;
    }
    size_t before = bytes_of(datagram);
    bool first = !fragment.offset && !datagram->ip_header.len;
    *lost += (first && !ids_bytes_add(&datagram->ip_header, packet->ip_header)) ||
             !ids_pieces_add(&datagram->pieces, fragment.offset, packet->payload);
    fragments->bytes += bytes_of(datagram) - before;
    datagram->last_us = packet->time_us;
    datagram->received += packet->payload.len;
    if (!fragment.more && !datagram->total)
        datagram->total = end;
    if (!is_complete(datagram))
        return 0;
    size_t header = join(datagram, whole) ? datagram->ip_header.len : 0;
    size_t count = drop(fragments, entry);
    *lost += header ? 0 : count;
    return header;
}

uint64_t ids_fragments_clear(struct ids_fragments *fragments)
{
    uint64_t count = 0;
    while (fragments->datagrams.oldest)
        count += drop(fragments, fragments->datagrams.oldest);
    ids_lru_fini(&fragments->datagrams);
    *fragments = (struct ids_fragments){0};
    return count;
}
