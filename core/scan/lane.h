/* A lane is all that one worker writes while it scans with one set. Lanes stay with their set
 * between scans, so that a scan of a packet allocates and clears nothing. */
#ifndef RIFFLE_SCAN_LANE_H
#define RIFFLE_SCAN_LANE_H
#include "core/scan/input.h"
#include "core/scan/keys.h"
#include "core/scan/tally.h"

enum {
    LANE_HITS = 512,
    LANES_MAX = 128, /* For one scan. */
};

struct run;

/* An idle lane has no hits, keys or tallied rules. */
struct lane {
    _Alignas(64) struct sink sink;
    const struct riffle_set *set;
    struct lane *next;
    void **scratch;     /* By stage. */
    struct input input; /* For inputs that are not streams. Made on first use. */

    const struct run *run;
    const uint32_t *map; /* Of the stage that is pushing. */
    struct keys keys;
    uint64_t key_limit;          /* Keys from this one on are not wanted. */
    struct tally firsts;         /* The least end of each rule that is reported once. */
    struct tally counts;         /* For the whole call. */
    struct tally undecided;      /* For the whole call. */
    struct riffle_result staged; /* The matches of a batch's items, until they are put in order. */
    struct hit hits[LANE_HITS];
};

/* Fills `lanes` with idle or new ones. False, with none taken, when out of memory. */
bool lanes_take(struct riffle_set *set, struct lane **lanes, unsigned count);
void lanes_return(struct riffle_set *set, struct lane *const *lanes, unsigned count);

static inline bool lanes_have_failed(struct lane *const *lanes, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (UNLIKELY(lanes[i]->sink.out_of_memory))
            return true;
    return false;
}

struct input *lane_make_input(struct lane *lane);

/* The lane's input, at offset 0. NULL when out of memory. */
static inline struct input *lane_begin_input(struct lane *lane)
{
    if (UNLIKELY(!lane->input.states))
        return lane_make_input(lane);
    if (lane->set->stateful_count || lane->input.reported_count)
        input_reset(&lane->input, lane->set);
    return &lane->input;
}

/* Both follow `next`. */
size_t lanes_bytes(const struct lane *lane);
void lanes_free(struct lane *lane);
#endif
