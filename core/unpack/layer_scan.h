/* Runs the rules over one layer, in one piece or as a stream, and adds what they find to the job's
 * findings. Errors make the job fail, or leave a gap. */
#ifndef RIFFLE_UNPACK_LAYER_SCAN_H
#define RIFFLE_UNPACK_LAYER_SCAN_H
#include "core/unpack/base64_search.h"
#include "core/unpack/excerpts.h"

/* Scans a layer that is all in memory. If `search` is not NULL, it is extended over each stretch
 * that has just been scanned, while that is still in the cache. */
void layer_scan_whole(const struct unpack_layer *layer, struct span bytes,
                      struct base64_search *search);

struct unpack_layer_scan {
    /* The rules charge their memory to this, so that it can be refunded when the layer ends. */
    struct meter meter;
    _Atomic ptrdiff_t charged;

    const struct unpack_layer *layer;
    struct ruleset_stream *stream; /* NULL once it has ended or failed. */
    struct base64_search *search;
    uint64_t fed;
    unsigned shared_blocks; /* Blocks to split among the workers before one is timed again. */
    struct ruleset_result part;
    struct unpack_matches matches;

    /* For starts and excerpts: a copy of the last piece, and of some bytes before it. */
    bool keeps_text;
    struct excerpt_text text;
    uint8_t *copy;
    size_t copy_capacity;
};

/* The set has RULESET_STREAM. `scan` must not move until layer_scan_close(), which always follows.
 */
void layer_scan_open(struct unpack_layer_scan *scan, const struct unpack_layer *layer);
void layer_scan_feed(struct unpack_layer_scan *scan, struct span bytes);
void layer_scan_close(struct unpack_layer_scan *scan);
#endif
