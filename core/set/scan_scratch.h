/* Scan scratch is all that one worker writes while it scans with one set. It stays with its set
 * between scans, so that a scan of a packet allocates and clears nothing.
 *
 * There is no lock. A set has a list of scratch that only grows, up to the most workers that have
 * scanned at once, and a worker takes one by setting its flag. The set also remembers which one
 * each thread had last, so a call usually costs one atomic exchange on a cache line that no other
 * core uses. */
#ifndef RIFFLE_SET_SCAN_SCRATCH_H
#define RIFFLE_SET_SCAN_SCRATCH_H
#include <pthread.h>
#include <stdatomic.h>

#include "core/base/keys.h"
#include "core/base/meter.h"
#include "core/base/sparse_map.h"
#include "core/set/input.h"

enum {
    SCAN_SINK_HITS = 512,
    SCAN_WORKERS_MAX = 128, /* For one scan. */
    SCAN_JOINED_BYTES = 6 << 10,
};

struct scan_pass;

/* Idle scratch has no hits, keys or counted rules. */
struct scan_scratch {
    _Alignas(64) struct sink sink;
    atomic_bool taken; /* Whoever sets it, with acquire order, owns the rest of the struct. */
    const struct riffle_set *set;
    struct scan_scratch *next; /* Fixed once the scratch is in the list. */
    void **stages;             /* By stage. NULL when the scratch is empty. */
    uint8_t *joined;           /* Where a stream joins its history to a write. Made on first use. */
    struct set_input input;    /* For inputs that are not streams. Made on first use. */

    bool collected;      /* The call has put something in one of the lists below. */
    struct meter *meter; /* The calling thread's, in a call with several workers. */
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

/* Makes them idle, and gives them back. */
void scan_scratch_return(struct scan_scratch *const *scratches, unsigned count);

static inline bool scan_scratch_try_take(struct scan_scratch *scratch)
{
    return !atomic_load_explicit(&scratch->taken, memory_order_relaxed) &&
           !atomic_exchange_explicit(&scratch->taken, true, memory_order_acquire);
}

/* Gives back scratch that is idle already. */
static inline void scan_scratch_release(struct scan_scratch *scratch)
{
    atomic_store_explicit(&scratch->taken, false, memory_order_release);
}

/* Where the set remembers the calling thread's last scratch. Threads may share a place. */
static inline _Atomic(struct scan_scratch *) *scan_scratch_recent(struct riffle_set *set)
{
    uint64_t hash = (uint64_t)(uintptr_t)pthread_self() * UINT64_C(0x9e3779b97f4a7c15);
    return &set->recent_scratch[hash >> (64 - SET_RECENT_BITS)];
}

/* Does what scan_scratch_take() does for one worker, with the usual case inline. NULL when out of
 * memory. */
static inline struct scan_scratch *scan_scratch_take_one(struct riffle_set *set)
{
    struct scan_scratch *recent =
        atomic_load_explicit(scan_scratch_recent(set), memory_order_acquire);
    if (LIKELY(recent && scan_scratch_try_take(recent))) {
        if (LIKELY(recent->stages))
            return recent;
        scan_scratch_release(recent);
    }
    struct scan_scratch *other;
    return scan_scratch_take(set, &other, 1) ? other : NULL;
}

static inline bool scan_scratch_have_failed(struct scan_scratch *const *scratches, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        if (UNLIKELY(scratches[i]->sink.out_of_memory))
            return true;
    return false;
}

/* Charges the request's meter for growing an array of matches to `need` elements of `size`
 * bytes. False when the request may not have that much. */
static inline bool scan_scratch_charge(const struct scan_scratch *scratch, size_t capacity,
                                       size_t need, size_t size)
{
    return LIKELY(need <= capacity) || meter_charge(scratch->meter ? scratch->meter : meter_current,
                                                    MAX(need - capacity, capacity / 2) * size);
}

/* Makes room for more keys, and counts as much again for sorting them. */
static inline bool scan_scratch_reserve_keys(struct scan_scratch *scratch, size_t more)
{
    struct keys *keys = &scratch->keys;
    return scan_scratch_charge(scratch, keys->capacity, keys->count + more,
                               2 * sizeof *keys->items) &&
           keys_reserve(keys, more);
}

static inline bool scan_scratch_reserve_matches(const struct scan_scratch *scratch,
                                                struct riffle_result *result, size_t need)
{
    return scan_scratch_charge(scratch, result->match_capacity, need, sizeof *result->matches) &&
           ARRAY_RESERVE(result->matches, result->match_capacity, need);
}

struct set_input *scan_scratch_make_input(struct scan_scratch *scratch);

/* The worker's input, at offset 0. NULL when out of memory. */
static inline struct set_input *scan_scratch_begin_input(struct scan_scratch *scratch)
{
    if (UNLIKELY(!scratch->input.states))
        return scan_scratch_make_input(scratch);
    input_reset(&scratch->input, scratch->set);
    return &scratch->input;
}

/* The memory of the set's idle scratch. */
size_t scan_scratch_bytes(struct riffle_set *set);

/* Frees all of the set's scratch, which must be idle. */
void scan_scratch_free(struct riffle_set *set);
#endif
