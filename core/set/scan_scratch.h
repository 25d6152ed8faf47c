/* A lane is all that one worker writes while it scans with one set. Lanes stay with their set
 * between scans, so that a scan of a packet allocates and clears nothing. */
#ifndef RIFFLE_SET_SCAN_SCRATCH_H
#define RIFFLE_SET_SCAN_SCRATCH_H
#include "core/base/keys.h"
#include "core/base/sparse_map.h"
#include "core/set/input.h"

enum {
    LANE_HITS = 512,
    LANES_MAX = 128, /* For one scan. */
};

struct run;

/* An idle lane has no hits, keys or tallied rules. */
struct scan_scratch {
    _Alignas(64) struct sink sink;
    const struct riffle_set *set;
    struct scan_scratch *next;
    void **scratch;     /* By stage. */
    struct input input; /* For inputs that are not streams. Made on first use. */

    const struct run *run;
    const uint32_t *map; /* Of the stage that is pushing. */
    struct keys keys;
    uint64_t key_limit;          /* Keys from this one on are not wanted. */
    struct sparse_map firsts;    /* The least end of each rule that is reported once. */
    struct sparse_map counts;    /* For the whole call. */
    struct sparse_map undecided; /* For the whole call. */
    struct riffle_result staged; /* The matches of a batch's items, until they are put in order. */
    struct hit hits[LANE_HITS];
};

/* Fills `lanes` with idle or new ones. False, with none taken, when out of memory. */
bool lanes_take(struct riffle_set *set, struct scan_scratch **lanes, unsigned count);
void lanes_return(struct riffle_set *set, struct scan_scratch *const *lanes, unsigned count);

static inline bool lanes_have_failed(struct scan_scratch *const *lanes, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (UNLIKELY(lanes[i]->sink.out_of_memory))
            return true;
    return false;
}

struct input *lane_make_input(struct scan_scratch *lane);

/* The lane's input, at offset 0. NULL when out of memory. */
static inline struct input *lane_begin_input(struct scan_scratch *lane)
{
    if (UNLIKELY(!lane->input.states))
        return lane_make_input(lane);
    if (lane->set->stateful_count || lane->input.reported_count)
        input_reset(&lane->input, lane->set);
    return &lane->input;
}

/* Both follow `next`. */
size_t lanes_bytes(const struct scan_scratch *lane);
void lanes_free(struct scan_scratch *lane);
#endif
