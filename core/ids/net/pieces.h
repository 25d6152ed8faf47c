/* Bytes that came before their turn: TCP segments past a hole, or the fragments of a datagram.
 *
 * They are kept by position, and equal positions in the order of arrival. Reading them from the
 * front, and leaving out what is already covered, therefore settles overlaps as BSD and Windows do,
 * which is Suricata's default: the piece that starts first wins, and otherwise the older. */
#ifndef RIFFLE_IDS_NET_PIECES_H
#define RIFFLE_IDS_NET_PIECES_H
#include "core/base/span.h"

struct ids_early_piece {
    struct ids_early_piece *next;
    uint64_t at;
    size_t len;
    uint8_t data[];
};

/* All zero is empty. */
struct ids_pieces {
    struct ids_early_piece *first, *last;
    size_t count, bytes; /* The bytes include what it takes to keep them. */
};

/* False when out of memory. */
static inline bool ids_pieces_add(struct ids_pieces *pieces, uint64_t at, struct span bytes)
{
    struct ids_early_piece *piece = malloc(sizeof *piece + bytes.len);
    if (!piece)
        return false;
    struct ids_early_piece **link =
        pieces->last && pieces->last->at <= at ? &pieces->last->next : &pieces->first;
    while (*link && (*link)->at <= at)
        link = &(*link)->next;
    *piece = (struct ids_early_piece){*link, at, bytes.len};
    memcpy(piece->data, bytes.data, bytes.len);
    *link = piece;
    pieces->last = piece->next ? pieces->last : piece;
    pieces->count++;
    pieces->bytes += 2 * sizeof *piece + bytes.len;
    return true;
}

/* What the piece holds from position `at` on, which must not be before its start. */
static inline struct span ids_piece_from(const struct ids_early_piece *piece, uint64_t at)
{
    assert(piece->at <= at);
    return span_from((struct span){piece->data, piece->len}, (size_t)(at - piece->at));
}

static inline void ids_pieces_drop_first(struct ids_pieces *pieces)
{
    struct ids_early_piece *piece = pieces->first;
    pieces->first = piece->next;
    pieces->last = piece->next ? pieces->last : NULL;
    pieces->count--;
    pieces->bytes -= 2 * sizeof *piece + piece->len;
    free(piece);
}

static inline void ids_pieces_fini(struct ids_pieces *pieces)
{
    while (pieces->first)
        ids_pieces_drop_first(pieces);
}
#endif
