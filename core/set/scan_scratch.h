/* Scan scratch is all that one worker writes while it scans with one set. It stays with its set
 * between scans, so that a scan of a packet allocates and clears nothing. */
#ifndef RIFFLE_SET_SCAN_SCRATCH_H
#define RIFFLE_SET_SCAN_SCRATCH_H
#include "core/base/keys.h"
#include "core/base/sparse_map.h"
#include "core/set/input.h"

enum {
    SCAN_SINK_HITS = 512,
    SCAN_WORKERS_MAX = 128, /* For one scan. */
};

struct scan_pass;

/* Idle scratch has no hits, keys or counted rules. */
struct scan_scratch {
    _Alignas(64) struct sink sink;
    const struct riffle_set *set;
    struct scan_scratch *next;
    void **stages;          /* By stage. */
    struct set_input input; /* For inputs that are not streams. Made on first use. */

    const struct scan_pass *pass;
    const uint32_t *map; /* Of the stage that is pushing. */
    struct keys keys;
    uint64_t key_limit;          /* Keys from this one on are not wanted. */
    struct sparse_map firsts;    /* The least end of each rule that is reported once. */
    struct sparse_map counts;    /* For the whole call. */
    struct sparse_map undecided; /* For the whole call. */
    struct riffle_result staged; /* The matches of a batch's items, until they are put in order. */
    struct hit hits[SCAN_SINK_HITS];
};

/* Fills `scratches` with idle or new scratch. False, with none taken, when out of memory. */
bool scan_scratch_take(struct riffle_set *set, struct scan_scratch **scratches, unsigned count);
void scan_scratch_return(struct riffle_set *set, struct scan_scratch *const *scratches,
                         unsigned count);

static inline bool scan_scratch_have_failed(struct scan_scratch *const *scratches, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (UNLIKELY(scratches[i]->sink.out_of_memory))
            return true;
    return false;
}

struct set_input *scan_scratch_make_input(struct scan_scratch *scratch);

/* The worker's input, at offset 0. NULL when out of memory. */
static inline struct set_input *scan_scratch_begin_input(struct scan_scratch *scratch)
{
    if (UNLIKELY(!scratch->input.states))
        return scan_scratch_make_input(scratch);
    if (scratch->set->stateful_count || scratch->input.reported_count)
        input_reset(&scratch->input, scratch->set);
    return &scratch->input;
}

/* Both follow `next`. */
size_t scan_scratch_bytes(const struct scan_scratch *scratch);
void scan_scratch_free(struct scan_scratch *scratch);
#endif
