/* Gathers the matches and gaps of all layers, which threads deliver in any order, and puts them in
 * the order of their paths. */
#ifndef RIFFLE_UNPACK_FINDINGS_H
#define RIFFLE_UNPACK_FINDINGS_H
#include "core/unpack/job.h"

/* The matches of one layer. All zero is empty. */
struct unpack_matches {
    struct ruleset_result result;
    struct unpack_place *places; /* For each match if there are excerpts, and otherwise NULL. */
    size_t place_count, place_capacity;
    struct arena excerpts;
};

void unpack_matches_fini(struct unpack_matches *matches);

struct unpack_findings {
    struct ruleset_result *found;
    struct unpack_result *inside;
    size_t max_matches;
    uint32_t item; /* The item of a batch that is being unpacked. */
    bool only_one; /* One match is enough for an item. */

    pthread_mutex_t lock; /* Guards everything below, and both results. */
    struct layer_record *records;
    size_t record_count, record_capacity;
    size_t match_count, weight;          /* Of the records. */
    size_t total_weight;                 /* Of the matches that are in `found`. */
    size_t first_gap;                    /* The first of this item's gaps. */
    const struct unpack_path *last_kept; /* Its names are shared by the next path that is kept. */
    /* Once there are matches enough, no layer after `cutoff` can add to the result. */
    atomic_bool has_cutoff;
    const struct unpack_path *cutoff;
};

/* Empties both results. */
void findings_init(struct unpack_findings *findings, const struct unpack_options *options,
                   struct ruleset_result *found, struct unpack_result *inside);
void findings_fini(struct unpack_findings *findings);

/* The most bytes of paths and excerpts that the matches may carry together. */
size_t findings_max_weight(const struct unpack_findings *findings);

/* Whether the layer, or anything inside it, could still add to the result. */
bool findings_want(const struct unpack_layer *layer);

/* The same for the layers directly inside it, from the one with this number on. */
static inline bool findings_want_inside(const struct unpack_layer *layer, uint64_t number)
{
    const struct unpack_layer first = layer_inside(layer, "", number);
    return findings_want(first.depth > UNPACK_MAX_DEPTH ? layer : &first);
}

/* These two make the job fail when memory runs out. The first takes the matches, and leaves them
 * empty. */
void findings_add(const struct unpack_layer *layer, struct unpack_matches *matches);
void findings_add_gap(const struct unpack_layer *layer, enum unpack_reason reason,
                      const char *text);

/* Moves what has been gathered to the results, and makes ready for the next item. No other thread
 * may be at work. False when out of memory. */
bool findings_flush(struct unpack_findings *findings);
#endif
